"""The briefing on any answer, from its text, its figure and its problem. Those on studies build on it."""

from itertools import takewhile

from rich.console import RenderableType
from rich.text import Text

from policyopt.problem.problem import Problem
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.checks import checks, warned, without_codes
from policyopt.report.briefing.outline import Briefing, Section, sections_of, within
from policyopt.report.briefing.result import FAILED, INFEASIBLE
from policyopt.report.terminal import BAD
from policyopt.results.result import Notice, Part, Result, Risk

_WARNINGS = "Warnings"


def brief(answer: Part, status: str, text: RenderableType) -> Briefing:
    opening, *_ = sections_of(text)
    said = [part for part in takewhile(lambda part: isinstance(part, Text), opening.parts) if isinstance(part, Text)]
    titles = [part.plain for part in said if part.style == "bold"][:1]
    main = getattr(answer, "result", answer)
    problems = [problem] if isinstance(problem := getattr(main, "problem", None), Problem) else []
    results = list(within(answer, Result))
    findings, warnings = findings_and_warnings(answer, text)
    lead = [part.plain for part in said if part.plain and part.plain not in titles]
    return Briefing(
        title=titles[0] if titles else str(getattr(answer, "kind", "")).replace("_", " ").capitalize(),
        verdict={"failed": FAILED, "infeasible": INFEASIBLE}.get(status, "In brief"),
        lead=(lead or ["The findings are set out below."]) + warned(len(warnings.parts), results),
        bad=status in ("failed", "infeasible") or any(part.style == BAD for part in said),
        caption="The main findings.",
        after=[
            Section("Findings", opening.parts[len(said) :]),
            *findings,
            warnings,
            assumptions(problems, [main.policy] if isinstance(main, Result) else []),
            checks(results, sampled=any(within(answer, Risk))),
        ],
    )


def findings_and_warnings(answer: Part, text: RenderableType) -> tuple[list[Section], Section]:
    """The sections of the terminal's text that have a heading, with its warnings apart."""
    sections = sections_of(text)[1:]
    warnings = [part for own in sections if own.heading == _WARNINGS for part in own.parts]
    findings = [own for own in sections if own.heading != _WARNINGS]
    return findings, without_codes(Section(_WARNINGS, warnings), within(answer, Notice))
