"""What the briefings share: their verdicts, and helpers that make sentences and tables."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from policyopt.report.document import (
    Block,
    Document,
    Role,
    Row,
    Section,
    Table,
    WarningItem,
    as_paragraph,
    warnings_section,
)
from policyopt.results.result import Result

FAILED = "This answer failed its check"
INFEASIBLE = "No plan found meets the limits"
BAD_VERDICTS = {"failed": FAILED, "infeasible": INFEASIBLE}
"""The verdict for each status that is no answer to act on."""


def policy_name(result: Result) -> str:
    """The title or name of a result's policy, in quotation marks."""
    policy = result.problem.policies.get(result.policy)
    return "“do nothing”" if policy is None else f"“{policy.title or result.policy}”"


def sentence(words: str) -> str:
    """The words with a capital and a full stop. They must not begin with a user's name, which a capital changes."""
    return f"{words[:1].upper()}{words[1:]}."


def listing(title: str, headings: Sequence[str], rows: Iterable[Row], text_columns: int | None = None) -> list[Block]:
    """A table without its empty columns, or nothing if it has no rows. By default, no column holds figures."""
    cells = [[as_paragraph(cell) for cell in row] for row in rows]
    if not cells:
        return []
    kept = [column for column in range(len(headings)) if any(row[column].text for row in cells)]
    kept_text = [column for column in kept if text_columns is None or column < text_columns]
    table = Table.of([headings[column] for column in kept], ([row[column] for column in kept] for row in cells))
    return [replace(table, title=title, text_columns=len(kept_text))]


def sections_except(document: Document, *roles: Role) -> list[Section]:
    """The document's sections, less its warnings and those with these roles."""
    return [section for section in document.sections if section.role not in (Role.WARNINGS, *roles)]


def warnings_without_codes(document: Document) -> Section:
    """The document's warnings, less the codes by which programs tell them apart."""
    return warnings_section(
        replace(block, show_code=False) if isinstance(block, WarningItem) else block
        for block in document.blocks_of(Role.WARNINGS)
    )
