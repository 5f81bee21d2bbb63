"""A reproduction as a Markdown index page, and its values as CSV."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

from policyopt.io.csv_file import Cell, csv_text
from policyopt.report.kind import FIGURE_FILE
from policyopt.report.reproduction import cells
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.reproduce.reproduction import Contest, Paper, Reproduction, Row

_KEY = (
    "*Printed* is the paper's number or claim, and every other number is computed. A printed number agrees if ours "
    'rounds to it; "close" and "about" allow a tenth. Where a simulated value also has a formula, *closed form* gives '
    "that as a check. The figures are redrawn from the papers' text and captions, not compared with their plots. "
    "Shading marks the times when a measure is on. `values.csv` and `result.json` hold every digit."
)


def page(reproduction: Reproduction) -> str:
    """The index page: a summary of the papers, then each one's values and optimised policies."""
    papers = reproduction.papers
    model = [papers[0].model] if len(papers) == 1 else []
    options = [f"--{name}" if value is True else f"--{name} {value}" for name, value in reproduction.options.items()]
    blocks = [
        "# The papers, reproduced",
        "This command writes the page and its figures again, with this folder as `DIR`:",
        "    " + " ".join(["policyopt reproduce", *model, *options, "--out DIR"]),
        _KEY,
        *map(_warning, reproduction.warnings),
        _table(("Paper", "Agree", "Differ", "Objective once optimised"), map(_summary, papers)),
        f"![Each paper's policy beside the optimised one]({FIGURE_FILE})",
        *(block for paper in papers for block in _paper(paper)),
    ]
    return "\n\n".join(blocks) + "\n"


def _warning(notice: Notice) -> str:
    return f"**{'Failed, and left out' if notice.code == Code.FAILED else 'Warning'}:** {_escape(notice.message)}"


def values_csv(reproduction: Reproduction) -> str:
    """A line for each computed number. `place` counts those of one quantity."""
    lines: list[Sequence[Cell]] = [("model", "quantity", "place", "computed", "closed_form", "printed", "verdict")]
    for paper in reproduction.papers:
        for row in paper.rows:
            for place, pair in enumerate(zip_longest(row.computed, row.closed_form or ()), 1):
                lines.append((paper.model, row.quantity, place, *pair, row.printed, cells.verdict(row)))
    return csv_text(lines)


def _summary(paper: Paper) -> list[str]:
    verdicts = [row.agrees for row in paper.rows]
    changes = "; ".join(f"{contest.title}: {cells.change(contest)}" for contest in paper.contests)
    return [paper.title, str(verdicts.count(True)), str(verdicts.count(False)), changes]


def _paper(paper: Paper) -> Iterator[str]:
    """The blocks of Markdown on one paper."""
    yield f"## {paper.title}"
    yield from map(_escape, [paper.source, *paper.remarks])
    if paper.panels:
        yield f"![The paper's figures, redrawn]({paper.model}.png)"
    yield _table(("Quantity", "Printed", "Computed", "Closed form", "Verdict"), map(_row, paper.rows))
    for contest in paper.contests:
        yield from _contest(contest)


def _row(row: Row) -> list[str]:
    verdict = f"{cells.verdict(row)}. {row.why}" if row.why else cells.verdict(row)
    return [row.quantity, row.printed or "", cells.numbers(row.computed), cells.numbers(row.closed_form), verdict]


def _contest(contest: Contest) -> Iterator[str]:
    yield f"### Optimised: {contest.title[0].lower()}{contest.title[1:]}"
    yield _escape(contest.note)
    yield _table(cells.CONTEST_HEADINGS, cells.contest_rows(contest))
    yield cells.outcome(contest)
    yield "\n".join(f"- {_escape(line)}" for line in cells.plan_lines(contest))


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(_escape, line))} |" for line in lines)


def _escape(text: str) -> str:
    """The text with a backslash before each sign that Markdown would obey."""
    return re.sub(r"([\\`*|<\[])", r"\\\1", text)
