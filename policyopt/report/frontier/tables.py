"""A frontier as CSV files."""

from policyopt.report.many_results import figure_columns, rows_csv, schedules_csv
from policyopt.studies.frontier.answer import Frontier

_KEYS = ("policy", "first", "second", "marginal_cost", "incremental_cost", "beaten_by")


def _points(frontier: Frontier) -> str:
    return rows_csv([{key: getattr(point, key) for key in _KEYS} | figure_columns(point) for point in frontier.results])


def _schedules(frontier: Frontier) -> str:
    return schedules_csv(_KEYS[:3], [((point.policy, point.first, point.second), point) for point in frontier.results])


TABLES = {"frontier.csv": _points, "schedule.csv": _schedules}
