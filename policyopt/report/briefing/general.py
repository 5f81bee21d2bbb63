"""The briefing on any answer, from its document, its figure and its problem."""

from collections.abc import Iterator
from itertools import takewhile
from typing import TypeVar

from policyopt.problem.problem import Problem
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.blocks import BAD_VERDICTS, sections_except, warnings_without_codes
from policyopt.report.briefing.checks import checks, warning_reminder
from policyopt.report.document import Briefing, Document, Paragraph, Section, Title, Tone
from policyopt.results.result import Part, Result, Risk

Wanted = TypeVar("Wanted")


def brief(answer: Part, status: str, document: Document) -> Briefing:
    """Lead with the document's first paragraphs, and follow its sections with the assumptions and checks."""
    first_lines = list(takewhile(lambda block: isinstance(block, Title | Paragraph), document.opening))
    titles = [block.text for block in first_lines if isinstance(block, Title)]
    lead = [block for block in first_lines if isinstance(block, Paragraph)]
    sentences = [paragraph.text for paragraph in lead] or ["The findings are set out below."]
    subject = getattr(answer, "result", answer)
    problem = getattr(subject, "problem", None)
    problems = [problem] if isinstance(problem, Problem) else []
    results = list(_instances_in(answer, Result))
    warnings = warnings_without_codes(document)
    return Briefing(
        title=titles[0] if titles else str(getattr(answer, "kind", "")).replace("_", " ").capitalize(),
        verdict=BAD_VERDICTS.get(status, "In brief"),
        lead=[*sentences, *warning_reminder(warnings, results)],
        bad=status in BAD_VERDICTS or any(paragraph.tone is Tone.BAD for paragraph in lead),
        caption="The main findings.",
        after=[
            Section("Findings", document.opening[len(first_lines) :]),
            *sections_except(document),
            warnings,
            assumptions(problems, [subject.policy] if isinstance(subject, Result) else []),
            checks(results, sampled=any(_instances_in(answer, Risk))),
        ],
    )


def _instances_in(value: object, wanted: type[Wanted]) -> Iterator[Wanted]:
    """Everything of one type in an answer, however deep."""
    if isinstance(value, wanted):
        yield value
    elif isinstance(value, Part):
        yield from _instances_in(list(vars(value).values()), wanted)
    elif isinstance(value, list):
        for item in value:
            yield from _instances_in(item, wanted)
