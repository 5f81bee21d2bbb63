"""Many results side by side, as sweeps and frontiers have them: their figures, schedules, verdicts and warnings."""

from collections.abc import Sequence
from itertools import pairwise

from policyopt.io.csv_file import Cell, csv_text
from policyopt.report.document import WarningItem
from policyopt.report.risk import broken_constraints
from policyopt.results.result import Notice, Result


def figure_columns(result: Result) -> dict[str, Cell]:
    """A result's figures as one row of a CSV file, with the columns named as in the JSON."""
    cells: dict[str, Cell] = {"status": result.status, "objective": result.objective}
    if result.lower_bound is not None:
        cells["lower_bound"] = result.lower_bound
    if result.risk:
        cells["risk.value"] = result.risk.value
    for group in ("costs", "decisions", "outputs"):
        cells |= {f"{group}.{name}": value for name, value in getattr(result, group).items()}
    for name, constraint in result.constraints.items():
        cells[f"constraints.{name}.value"] = constraint.value
        cells[f"constraints.{name}.met"] = str(constraint.met).lower()
        cells[f"constraints.{name}.shadow_price"] = constraint.shadow_price
    return cells | {"warnings": " ".join(dict.fromkeys(notice.code for notice in result.warnings))}


def rows_csv(rows: Sequence[dict[str, Cell]]) -> str:
    """A CSV file with a column for every key that any row has."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text([headings, *([row.get(key) for key in headings] for row in rows)])


def schedules_csv(headings: Sequence[str], labelled: Sequence[tuple[Sequence[Cell], Result]]) -> str:
    """Each result's pieces of controls and rounds of measures, after its labels, which stand under `headings`."""
    rows: list[list[Cell]] = [[*headings, "kind", "name", "start", "end", "value"]]
    for labels, result in labelled:
        for name, schedule in result.controls.items():
            spans = zip(pairwise(schedule.times), schedule.values, strict=True)
            rows += ([*labels, "control", name, *span, value] for span, value in spans)
        rows += ([*labels, "measure", switch.measure, switch.on, switch.off, None] for switch in result.switches)
    return csv_text(rows)


def is_sound(result: Result) -> bool:
    """Whether a result can be relied on and meets its constraints."""
    return result.status not in ("failed", "infeasible") and not broken_constraints(result)


def trouble_words(result: Result) -> str:
    """What is wrong with a result, in a word or two. Nothing for a sound one."""
    if result.status in ("failed", "infeasible"):
        return result.status.upper()
    names = broken_constraints(result)
    return f"breaks {', '.join(names)}" if names else ""


def warnings_by_code(labelled: Sequence[tuple[str, Result]]) -> list[WarningItem]:
    """Each kind of warning once, in the words of the first result that has it."""
    by_code: dict[str, dict[str, Notice]] = {}
    for label, result in labelled:
        for notice in result.warnings:
            by_code.setdefault(notice.code, {}).setdefault(label, notice)
    items = []
    for by_label in by_code.values():
        label, notice = next(iter(by_label.items()))
        items.append(WarningItem(notice, extent=f"{len(by_label)} of {len(labelled)} points. At {label}"))
    return items
