"""A sensitivity study as CSV files."""

from policyopt.io.csv_file import Cell, csv_text
from policyopt.report.many_results import figure_columns, rows_csv
from policyopt.studies.sensitivity.answer import Sensitivity

_SIDES = ("lower", "higher")
_KEYS = ("value", "status", "objective")


def _parameters(study: Sensitivity) -> str:
    """The objective with each parameter lower and higher, and its slope and elasticity."""
    rows: list[list[Cell]] = [
        ["parameter", "value", *(f"{side}.{key}" for side in _SIDES for key in _KEYS), "slope", "elasticity"]
    ]
    for effect in study.parameters:
        sides = [getattr(getattr(effect, side), key) for side in _SIDES for key in _KEYS]
        rows.append([effect.parameter, effect.value, *sides, effect.slope, effect.elasticity])
    return csv_text(rows)


def _prices(study: Sensitivity) -> str | None:
    rows: list[list[Cell]] = [
        [name, constraint.value, constraint.limit, constraint.shadow_price]
        for name, constraint in study.result.constraints.items()
    ]
    return csv_text([["constraint", "value", "limit", "shadow_price"], *rows]) if rows else None


def _late_start(study: Sensitivity) -> str | None:
    """The figures of the plan on time, and of each late one."""
    if (late := study.late_start) is None:
        return None
    runs = {"on time": study.result, "reoptimized": late.reoptimized, "shifted": late.shifted}
    return rows_csv([{"plan": name, **figure_columns(run)} for name, run in runs.items() if run])


TABLES = {"sensitivity.csv": _parameters, "shadow_prices.csv": _prices, "late_start.csv": _late_start}
