"""A sensitivity study as CSV files."""

from policyopt.io.csv_file import Cell, csv_text
from policyopt.report.sweep.columns import figures, rows_csv
from policyopt.studies.sensitivity.answer import Sensitivity

_SIDES, _KEYS = ("lower", "higher"), ("value", "status", "objective")


def _parameters(study: Sensitivity) -> str:
    rows: list[list[Cell]] = [
        ["parameter", "value", *(f"{side}.{key}" for side in _SIDES for key in _KEYS), "slope", "elasticity"]
    ]
    for own in study.parameters:
        sides = [getattr(getattr(own, side), key) for side in _SIDES for key in _KEYS]
        rows.append([own.parameter, own.value, *sides, own.slope, own.elasticity])
    return csv_text(rows)


def _prices(study: Sensitivity) -> str | None:
    rows: list[list[Cell]] = [
        [name, own.value, own.limit, own.shadow_price] for name, own in study.result.constraints.items()
    ]
    return csv_text([["constraint", "value", "limit", "shadow_price"], *rows]) if rows else None


def _late_start(study: Sensitivity) -> str | None:
    if (late := study.late_start) is None:
        return None
    runs = {"on time": study.result, "reoptimized": late.reoptimized, "shifted": late.shifted}
    return rows_csv([{"plan": name, **figures(own)} for name, own in runs.items() if own])


TABLES = {"sensitivity.csv": _parameters, "shadow_prices.csv": _prices, "late_start.csv": _late_start}
