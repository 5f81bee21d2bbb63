"""A reproduction of the papers as a document."""

from policyopt.report.document import (
    BlankLine,
    Block,
    Document,
    Paragraph,
    Section,
    Table,
    Title,
    Tone,
    WarningItem,
    paragraphs,
    warnings_section,
)
from policyopt.report.reproduction import cells
from policyopt.results.warnings import Code
from policyopt.studies.reproduce.reproduction import Contest, Paper, Reproduction, Row


def document(reproduction: Reproduction) -> Document:
    """What failed, then a section for each paper."""
    failed = [notice for notice in reproduction.warnings if notice.code == Code.FAILED]
    failures = [WarningItem(notice, show_code=False, tone=Tone.BAD) for notice in failed]
    return Document.of(
        Title("The papers' values beside those computed here"),
        Section("FAILED, and left out below", failures),
        *map(_paper, reproduction.papers),
        warnings_section(WarningItem(notice) for notice in reproduction.warnings if notice not in failed),
    )


def _paper(paper: Paper) -> Section:
    """A paper's values, footnotes on those that differ, and its policies beside the optimised ones."""
    reasons = dict.fromkeys(row.why for row in paper.rows if row.why)
    footnotes = {reason: number for number, reason in enumerate(reasons, 1)}
    rows = (
        (row.quantity, row.printed or "", cells.numbers(row.computed), _verdict(row, footnotes)) for row in paper.rows
    )
    blocks: list[Block] = [
        *paragraphs([paper.source, *paper.remarks]),
        BlankLine(),
        Table.of(("", "Printed", "Computed", ""), rows),
        *paragraphs(f"({number}) {reason}" for reason, number in footnotes.items()),
        *map(_contest, paper.contests),
    ]
    return Section(f"{paper.title} ({paper.model})", blocks)


def _verdict(row: Row, footnotes: dict[str, int]) -> Paragraph:
    mark = f" ({footnotes[row.why]})" if row.why else ""
    return Paragraph(cells.verdict(row) + mark, Tone.PLAIN if row.agrees else Tone.CAUTION)


def _contest(contest: Contest) -> Section:
    figures = Table.of(cells.CONTEST_HEADINGS, cells.contest_rows(contest))
    findings = paragraphs([cells.outcome(contest), *cells.plan_lines(contest)])
    refusals = [WarningItem(notice) for notice in contest.optimised.warnings if notice.code == Code.NO_BOUND]
    return Section(contest.title, [Paragraph(contest.note), figures, *findings, *refusals])
