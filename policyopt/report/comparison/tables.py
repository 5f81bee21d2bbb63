"""A comparison as CSV files."""

import csv
from collections.abc import Callable
from io import StringIO

from policyopt.io.csv_file import Cell, csv_text
from policyopt.report.result import tables
from policyopt.results.result import Result
from policyopt.studies.compare.comparison import Comparison, Standing

Row = dict[str, Cell]


def comparison_csv(comparison: Comparison) -> str:
    faults = {failure.policy: failure.message for failure in comparison.failures}
    rows = {
        result.policy: _row(result, own) for result, own in zip(comparison.results, comparison.standings, strict=True)
    }
    for policy, message in faults.items():
        rows[policy] = rows.get(policy, {}) | {"status": "failed", "failure": message}
    return _by_policy(list(rows.items()))


def schedules_csv(comparison: Comparison) -> str:
    return _stacked(comparison, tables.schedule_csv)


def trajectories_csv(comparison: Comparison) -> str:
    return _stacked(comparison, tables.trajectories_csv)


def _row(result: Result, standing: Standing) -> Row:
    price = standing.price_of_simplicity
    row: Row = {"rank": standing.rank, "status": result.status, "objective": result.objective}
    row |= {f"costs.{name}": result.costs.get(name) for name in result.problem.costs}
    row |= {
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
        row |= {"risk.statistic": risk.statistic, "risk.value": risk.value, "risk.error": risk.error}
        row |= {f"risk.constraints.{name}.chance": own.chance for name, own in risk.constraints.items()}
    for name, constraint in result.constraints.items():
        row |= {f"constraints.{name}": constraint.value, f"constraints.{name}.met": constraint.met}
    return row | {f"outputs.{name}": value for name, value in result.outputs.items()}


def _stacked(comparison: Comparison, table: Callable[[Result], str | None]) -> str:
    """Each result's own table, one below another."""
    return _by_policy(
        [
            (result.policy, {column: _cell(text) for column, text in row.items()})
            for result in (*comparison.results, *comparison.free_forms)
            for row in csv.DictReader(StringIO((table(result) or "").removeprefix("\ufeff")))
        ]
    )


def _cell(text: str) -> Cell:
    """As text, a negative number would be guarded like a formula."""
    try:
        return float(text) if text.startswith("-") else text
    except ValueError:
        return text


def _by_policy(rows: list[tuple[str, Row]]) -> str:
    columns = list(dict.fromkeys(column for _, row in rows for column in row))
    return csv_text([["policy", *columns], *([policy, *map(row.get, columns)] for policy, row in rows)])
