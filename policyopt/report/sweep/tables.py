"""A sweep as CSV files."""

from policyopt.io.csv_file import Cell
from policyopt.report.sweep.columns import figures, rows_csv, schedules_csv
from policyopt.studies.sweep.answer import Sweep, Varied


def _varied(varied: Varied) -> dict[str, Cell]:
    return {f"varied.{name}": value for name, value in varied.items()}


def _points(sweep: Sweep) -> str:
    rows = [_varied(point.varied) | figures(point) for point in sweep.results]
    lost = (own for own in sweep.failures if all(own.varied != point.varied for point in sweep.results))
    return rows_csv(rows + [_varied(own.varied) | {"status": "failed", "failure": own.message} for own in lost])


def _schedules(sweep: Sweep) -> str:
    labelled = [(list(point.varied.values()), point) for point in sweep.results]
    return schedules_csv(list(_varied(sweep.results[0].varied)), labelled)


TABLES = {"sweep.csv": _points, "schedule.csv": _schedules}
