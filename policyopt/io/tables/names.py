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
    return bool(_TOTAL.fullmatch(folded(label)))


def find(name: str, headings: Sequence[str]) -> int | None:
    places = [place for place, heading in enumerate(headings) if heading == name]
    places = places or [place for place, heading in enumerate(headings) if folded(heading) == folded(name)]
    if places[1:]:
        raise ProblemError(f"columns {places[0] + 1} and {places[1] + 1} are both named {shown(name)}; rename one")
    return places[0] if places else None


def place_of(name: str, headings: Sequence[str]) -> int:
    place = find(name, headings)
    if place is None:
        raise ProblemError(unknown("column", name, filter(None, headings)))
    return place


def option(key: str, value: str = "") -> str:
    """An option as the command line spells it. Files and Python use the same word."""
    return f"--{key.replace('_', '-')} {value}".strip()


def some(items: Sequence[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")
