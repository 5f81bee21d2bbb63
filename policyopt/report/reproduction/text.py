"""A reproduction in the terminal."""

from rich.console import Group, RenderableType
from rich.table import Table

from policyopt.report.reproduction import cells
from policyopt.report.terminal import BAD, CAUTION, line, section, table
from policyopt.studies.reproduce.reproduction import Contest, Paper, Reproduction


def text(reproduction: Reproduction) -> RenderableType:
    faults = [line(notice.message, BAD) for notice in reproduction.warnings]
    heading = line("The papers' values beside those computed here", "bold")
    return Group(heading, section("FAILED, and left out below", faults), *map(_paper, reproduction.papers))


def _paper(paper: Paper) -> RenderableType:
    reasons = dict.fromkeys(row.why for row in paper.rows if row.why)
    notes = {why: number for number, why in enumerate(reasons, 1)}
    parts = [
        *map(line, [paper.source, *paper.remarks, ""]),
        _values(paper, notes),
        *(line(f"({number}) {why}") for why, number in notes.items()),
        *map(_contest, paper.contests),
    ]
    return section(f"{paper.title} ({paper.model})", parts)


def _values(paper: Paper, notes: dict[str, int]) -> Table:
    rows = [
        (
            row.quantity,
            row.printed or "",
            cells.numbers(row.computed),
            line(cells.verdict(row) + (f" ({notes[row.why]})" if row.why else ""), "" if row.agrees else CAUTION),
        )
        for row in paper.rows
    ]
    return table(("", "Printed", "Computed", ""), rows)


def _contest(contest: Contest) -> RenderableType:
    figures = table(cells.CONTEST_HEADINGS, cells.contest_rows(contest))
    said = [cells.outcome(contest), *cells.plan_lines(contest)]
    return section(contest.title, [line(contest.note), figures, *map(line, said)])
