"""Many results side by side: their figures and their schedules as rows."""

from collections.abc import Sequence
from itertools import pairwise

from rich.table import Table
from rich.text import Text

from policyopt.io.csv_file import Cell, csv_text
from policyopt.report.terminal import table
from policyopt.results.result import Result


def figures(result: Result) -> dict[str, Cell]:
    """Named as in the JSON."""
    cells: dict[str, Cell] = {"status": result.status, "objective": result.objective}
    if result.risk:
        cells["risk.value"] = result.risk.value
    for group in ("costs", "decisions", "outputs"):
        cells |= {f"{group}.{name}": value for name, value in getattr(result, group).items()}
    for name, own in result.constraints.items():
        entries: dict[str, Cell] = {"value": own.value, "met": str(own.met).lower(), "shadow_price": own.shadow_price}
        cells |= {f"constraints.{name}.{key}": value for key, value in entries.items()}
    return cells | {"warnings": " ".join(dict.fromkeys(notice.code for notice in result.warnings))}


def rows_csv(rows: Sequence[dict[str, Cell]]) -> str:
    headings = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text([headings, *([row.get(key) for key in headings] for row in rows)])


def schedules_csv(headings: Sequence[str], labelled: Sequence[tuple[Sequence[Cell], Result]]) -> str:
    rows: list[list[Cell]] = [[*headings, "kind", "name", "start", "end", "value"]]
    for labels, result in labelled:
        for name, own in result.controls.items():
            spans = zip(pairwise(own.times), own.values, strict=True)
            rows += ([*labels, "control", name, *span, value] for span, value in spans)
        rows += ([*labels, "measure", own.measure, own.on, own.off, None] for own in result.switches)
    return csv_text(rows)


def broken(result: Result) -> list[str]:
    if result.risk:
        return [name for name, chance in result.risk.constraints.items() if not chance.met]
    return [name for name, own in result.constraints.items() if not own.met]


def noted_table(headings: Sequence[str], rows: Sequence[Sequence[str | Text]]) -> Table:
    """Each row ends with a note, whose column is left out if they are all empty."""
    if any(len(row[-1]) for row in rows):
        return table([*headings, "note"], rows)
    return table(headings, [row[:-1] for row in rows])


def verdict(result: Result) -> str:
    """Nothing for a result that can be relied on and meets its constraints."""
    if result.status in ("failed", "infeasible"):
        return result.status.upper()
    return f"breaks {', '.join(names)}" if (names := broken(result)) else ""


def warned(labelled: Sequence[tuple[str, Result]]) -> list[str]:
    """Each kind of warning once, in the words of the first result that has it."""
    seen: dict[str, dict[str, str]] = {}
    for label, result in labelled:
        for notice in result.warnings:
            seen.setdefault(notice.code, {}).setdefault(label, notice.message)
    return [
        f"{code}, at {len(own)} of {len(labelled)} points. At {label}: {message}"
        for code, own in seen.items()
        for label, message in list(own.items())[:1]
    ]
