"""The reproduction index as a document."""

from collections.abc import Iterator
from datetime import date

from policyopt.problem.words import counted, figure, percent
from policyopt.report.document import (
    Block,
    Document,
    Paragraph,
    Section,
    Table,
    Title,
    WarningItem,
    headline_paragraph,
    paragraphs,
    warnings_section,
)
from policyopt.studies.reproduction_index.answer import ReproductionIndex, Time, Window

_MOST_ROWS = 14


def document(answer: ReproductionIndex) -> Document:
    """The index over the chosen window, what it means, and the moving index."""
    sources = [f"{role}: {name}" for role, name in answer.sources.items()]
    # The headline gives the reason for withholding the index, so it is not repeated.
    notices = [notice for notice in answer.warnings if notice.message != answer.withheld]
    return Document.of(
        Title(answer.title),
        headline_paragraph(headline(answer), bad=answer.index is None),
        *paragraphs(_meaning(answer)),
        Section(f"Over the {counted(answer.window, answer.unit)} up to each time", list(_moving_index(answer))),
        Section("Read", paragraphs([*sources, *(note.message for note in answer.notes)])),
        warnings_section(WarningItem(notice, show_code=False) for notice in notices),
    )


def headline(answer: ReproductionIndex) -> str:
    """The index over the chosen window, or why it is withheld."""
    span = f"from {_when(answer.first, answer.unit)} to {_when(answer.last, answer.unit)}"
    if answer.index is None:
        return f"NO INDEX {span}. {answer.withheld}"
    return f"The reproduction index {span} is {figure(answer.index, 4)}."


def _meaning(answer: ReproductionIndex) -> Iterator[str]:
    """The share of cases that must be isolated, and the changes in the counts behind the index."""
    if answer.face_value is not None:
        yield (
            f"At face value the counts give {figure(answer.face_value, 3)}, which is not to be relied on. "
            "Choose a window without a correction, with --first and --last."
        )
    if answer.critical_isolation is None:
        return
    if not answer.critical_isolation:
        isolation = "isolation" if answer.isolated else "further isolation"
        yield f"Active cases are not growing, so no {isolation} is needed."
    else:
        whom = f"in all, against {percent(answer.isolated)} now" if answer.isolated else "of those not yet isolated"
        yield f"The critical isolation share is {percent(answer.critical_isolation)} {whom}."
    active, recovered, dead = (
        figure(change or 0) for change in (answer.change_in_active, answer.change_in_recovered, answer.change_in_dead)
    )
    yield f"Active cases changed by {active}, while {recovered} recovered and {dead} died."


def _moving_index(answer: ReproductionIndex) -> Iterator[Block]:
    """The last few windows up to the end of the chosen one."""
    windows = [window for window in answer.moving if ordinal(window.last) <= ordinal(answer.last)][-_MOST_ROWS:]
    if any(window.index is not None for window in windows):
        yield Table.of(["up to", "index", "critical isolation"], (_row(window, answer.unit) for window in windows))
    elif windows:
        yield Paragraph(f"None of the last {len(windows)} windows has an index.")
    if len(windows) < len(answer.moving):
        yield Paragraph(f"--out or --json gives all {len(answer.moving):,}.")


def _row(window: Window, unit: str) -> list[str]:
    if window.index is None or window.critical_isolation is None:
        return [_when(window.last, unit), "withheld", ""]
    return [_when(window.last, unit), f"{window.index:.3f}", percent(window.critical_isolation)]


def _when(time: Time, unit: str) -> str:
    return time.isoformat() if isinstance(time, date) else f"{unit} {time:.10g}"


def ordinal(time: Time) -> float:
    """A date or a time as a number."""
    return time.toordinal() if isinstance(time, date) else time
