"""A comparison as CSV files."""

from policyopt.io.csv_file import Cell, csv_text
from policyopt.report.many_results import rows_csv
from policyopt.report.result.tables import Rows, schedule_rows, trajectory_rows
from policyopt.results.result import Result
from policyopt.studies.compare.comparison import Comparison, Standing

Record = dict[str, Cell]
"""A row, by its column headings."""


def comparison_csv(comparison: Comparison) -> str:
    """A row for each policy, best first, then for each that has no result."""
    records = {
        result.policy: _record(result, standing)
        for result, standing in zip(comparison.results, comparison.standings, strict=True)
    }
    for failure in comparison.failures:
        record = records.setdefault(failure.policy, {"policy": failure.policy})
        record |= {"status": "failed", "failure": failure.message}
    return rows_csv(list(records.values()))


def schedules_csv(comparison: Comparison) -> str:
    results = [*comparison.results, *comparison.free_forms]
    return _stack([(result.policy, schedule_rows(result)) for result in results])


def trajectories_csv(comparison: Comparison) -> str:
    """The trajectories of every policy and free-form schedule, one below another."""
    tables = [
        (result.policy, trajectory_rows(result.trajectory, result.problem.calendar))
        for result in (*comparison.results, *comparison.free_forms)
        if result.trajectory is not None
    ]
    return _stack(tables)


def _record(result: Result, standing: Standing) -> Record:
    """One policy's standing and figures, with the columns named as in the JSON."""
    price = standing.price_of_simplicity
    record: Record = {
        "policy": result.policy,
        "rank": standing.rank,
        "status": result.status,
        "objective": result.objective,
        **{f"costs.{name}": result.costs.get(name) for name in result.problem.costs},
        "peak": result.peak.value if result.peak else None,
        "days_under_measures": standing.days_under_measures,
        "switch_count": standing.switch_count,
        "price_of_simplicity": price.excess,
        "price_share": price.share,
        "free_form": price.free_form,
        "price_withheld": price.withheld,
        "not_charged": ", ".join(standing.not_charged),
    }
    if risk := result.risk:
        record |= {"risk.statistic": risk.statistic, "risk.value": risk.value, "risk.error": risk.error}
        record |= {f"risk.constraints.{name}.chance": chance.chance for name, chance in risk.constraints.items()}
    for name, constraint in result.constraints.items():
        record |= {f"constraints.{name}": constraint.value, f"constraints.{name}.met": constraint.met}
    return record | {f"outputs.{name}": value for name, value in result.outputs.items()}


def _stack(tables: list[tuple[str, Rows]]) -> str:
    """Each policy's table, one below another, after a column that names the policy."""
    # Not by `rows_csv`, since a model may have a series that is itself called "policy".
    records = [(policy, dict(zip(headings, row, strict=True))) for policy, (headings, *rows) in tables for row in rows]
    columns = list(dict.fromkeys(column for _, record in records for column in record))
    return csv_text([["policy", *columns], *([policy, *map(record.get, columns)] for policy, record in records)])
