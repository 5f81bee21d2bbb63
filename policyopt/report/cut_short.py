"""What a headline says of a search that was cut short."""

from collections.abc import Iterable

from policyopt.results.result import Notice, search_was_cut_short


def cut_short_remark(warnings: Iterable[Notice]) -> str:
    """A sentence to follow a verdict, after a space; or nothing, if these warnings tell of no such search."""
    return " The search was cut short, so a longer one may do better." if search_was_cut_short(warnings) else ""
