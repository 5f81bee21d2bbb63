"""The reproduction index as the terminal shows it."""

from collections.abc import Iterator
from datetime import date

from rich.console import Group, RenderableType

from policyopt.problem.words import counted, figure, percent
from policyopt.report.terminal import BAD, CAUTION, line, section, table
from policyopt.studies.reproduction_index.answer import ReproductionIndex, Time, Window

_MOST_ROWS = 14


def text(answer: ReproductionIndex) -> RenderableType:
    sources = [line(f"{role}: {name}") for role, name in answer.sources.items()]
    warnings = [line(own.message, CAUTION) for own in answer.warnings if own.message != answer.withheld]
    return Group(
        *([line(answer.title, "bold")] if answer.title else []),
        line(headline(answer), BAD if answer.index is None else ""),
        *map(line, _meaning(answer)),
        section(f"Over the {counted(answer.window, answer.unit)} up to each time", list(_moving(answer))),
        section("Read", [*sources, *(line(note.message) for note in answer.notes)]),
        section("Warnings", warnings),
    )


def headline(answer: ReproductionIndex) -> str:
    span = f"from {_when(answer.first, answer.unit)} to {_when(answer.last, answer.unit)}"
    if answer.index is None:
        return f"NO INDEX {span}. {answer.withheld}"
    return f"The reproduction index {span} is {figure(answer.index, 4)}."


def _meaning(answer: ReproductionIndex) -> Iterator[str]:
    if answer.face_value is not None:
        yield (
            f"At face value the counts give {figure(answer.face_value, 3)}, which is not to be relied on. "
            "Choose a window without a correction, with --first and --last."
        )
    if answer.critical_isolation is None:
        return
    if not answer.critical_isolation:
        yield f"Active cases are not growing, so no {'further ' * (not answer.isolated)}isolation is needed."
    else:
        whom = f"in all, against {percent(answer.isolated)} now" if answer.isolated else "of those not yet isolated"
        yield f"The critical isolation share is {percent(answer.critical_isolation)} {whom}."
    active, recovered, dead = (
        figure(change or 0) for change in (answer.change_in_active, answer.change_in_recovered, answer.change_in_dead)
    )
    yield f"Active cases changed by {active}, while {recovered} recovered and {dead} died."


def _moving(answer: ReproductionIndex) -> Iterator[RenderableType]:
    windows = [window for window in answer.moving if ordinal(window.last) <= ordinal(answer.last)][-_MOST_ROWS:]
    if any(window.index is not None for window in windows):
        yield table(["up to", "index", "critical isolation"], (_row(window, answer.unit) for window in windows))
    elif windows:
        yield line(f"None of the last {len(windows)} windows has an index.")
    if len(windows) < len(answer.moving):
        yield line(f"--out or --json gives all {len(answer.moving):,}.")


def _row(window: Window, unit: str) -> list[str]:
    if window.index is None or window.critical_isolation is None:
        return [_when(window.last, unit), "withheld", ""]
    return [_when(window.last, unit), f"{window.index:.3f}", percent(window.critical_isolation)]


def _when(time: Time, unit: str) -> str:
    return time.isoformat() if isinstance(time, date) else f"{unit} {time:.10g}"


def ordinal(time: Time) -> float:
    return time.toordinal() if isinstance(time, date) else time
