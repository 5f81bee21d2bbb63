"""Matching the names that users type with those in their tables."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from policyopt.problem.errors import ProblemError, shown, unknown

_TOTAL = re.compile(r"(grand |sub ?)?(totals?|totale|totaal|sum|summe|(ins)?gesamt|all|all ages|overall|итого|всего):?")


@lru_cache(maxsize=2**16)
def folded(name: str) -> str:
    """A name without regard to case, spacing, underscores, or how its accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").replace("’", "'").split())


def is_total(label: str) -> bool:
    """Whether a label means a total, in one of several languages."""
    return bool(_TOTAL.fullmatch(folded(label)))


def find(name: str, headings: Sequence[str]) -> int | None:
    """The index of a name among the headings, matched exactly or else when folded. None if it is not there."""
    columns = [column for column, heading in enumerate(headings) if heading == name]
    columns = columns or [column for column, heading in enumerate(headings) if folded(heading) == folded(name)]
    if columns[1:]:
        raise ProblemError(f"columns {columns[0] + 1} and {columns[1] + 1} are both named {shown(name)}; rename one")
    return columns[0] if columns else None


def column_index(name: str, headings: Sequence[str]) -> int:
    """The index of a name among the headings, which must hold it."""
    column = find(name, headings)
    if column is None:
        raise ProblemError(unknown("column", name, filter(None, headings)))
    return column


def some(items: Sequence[str], most: int = 4) -> str:
    """The first few items, and how many more there are."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")
