"""A frontier as CSV files."""

from policyopt.report.sweep.columns import figures, rows_csv, schedules_csv
from policyopt.studies.frontier.answer import Frontier

_KEYS = ("policy", "first", "second", "marginal_cost", "incremental_cost", "beaten_by")


def _points(frontier: Frontier) -> str:
    return rows_csv([{key: getattr(own, key) for key in _KEYS} | figures(own) for own in frontier.results])


def _schedules(frontier: Frontier) -> str:
    return schedules_csv(_KEYS[:3], [((own.policy, own.first, own.second), own) for own in frontier.results])


TABLES = {"frontier.csv": _points, "schedule.csv": _schedules}
