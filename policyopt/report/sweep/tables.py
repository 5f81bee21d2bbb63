"""A sweep as CSV files."""

from policyopt.io.csv_file import Cell
from policyopt.report.many_results import figure_columns, rows_csv, schedules_csv
from policyopt.studies.sweep.answer import Sweep, Varied


def _varied(varied: Varied) -> dict[str, Cell]:
    return {f"varied.{name}": value for name, value in varied.items()}


def _points(sweep: Sweep) -> str:
    """A row for each point, then for each failure that has no result."""
    rows = [_varied(point.varied) | figure_columns(point) for point in sweep.results]
    without_result = (
        failure for failure in sweep.failures if all(failure.varied != point.varied for point in sweep.results)
    )
    return rows_csv(
        rows
        + [_varied(failure.varied) | {"status": "failed", "failure": failure.message} for failure in without_result]
    )


def _schedules(sweep: Sweep) -> str:
    labelled = [(list(point.varied.values()), point) for point in sweep.results]
    return schedules_csv(list(_varied(sweep.results[0].varied)), labelled)


TABLES = {"sweep.csv": _points, "schedule.csv": _schedules}
