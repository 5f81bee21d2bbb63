"""Choosing the briefing for an answer, and writing it as HTML."""

from collections.abc import Callable, Iterable
from typing import Any

from policyopt.report.briefing import comparison, fit, frontier, general, result, sweep
from policyopt.report.document import Briefing, Document
from policyopt.report.render.html import briefing_html

_BRIEFINGS: dict[str, Callable[[Any, Document], Briefing]] = {
    "result": result.brief,
    "comparison": comparison.brief,
    "sweep": sweep.brief,
    "frontier": frontier.brief,
    "fit": fit.brief,
}
"""The kinds of answer that have a briefing written for them. Any other gets the general one."""


def page(answer: Any, status: str, document: Document, images: Iterable[bytes]) -> str:
    """The text of `report.html`, from an answer with its status, its document and its PNG figures."""
    brief = _BRIEFINGS.get(getattr(answer, "kind", "result"))
    briefing = brief(answer, document) if brief else general.brief(answer, status, document)
    return briefing_html(briefing, images)
