"""The briefing on a comparison: which policy to choose, and its plan."""

from collections.abc import Iterator

from rich.text import Text

from policyopt.problem.words import figure, listed
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.checks import checks, warned
from policyopt.report.briefing.general import findings_and_warnings
from policyopt.report.briefing.outline import Briefing, Section, listing, sections_of, tables_on
from policyopt.report.briefing.result import (
    FAILED,
    INFEASIBLE,
    RECOMMENDATION,
    effects,
    named,
    outcome_sections,
    recommendation,
    schedule_section,
)
from policyopt.report.briefing.schedule import in_brief
from policyopt.report.comparison.text import text
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal
from policyopt.report.terminal import line
from policyopt.studies.compare.comparison import Comparison
from policyopt.studies.sweep.answer import score


def brief(comparison: Comparison) -> Briefing:
    best, shown = comparison.results[0], text(comparison)
    plan, problem = PlanWords(best), best.problem
    findings, warnings = findings_and_warnings(comparison, shown)
    verdict, lead = _opening(comparison, plan)
    titles = ([name, own.title] for name, own in problem.policies.items() if own.title and name in _names(comparison))
    ranking = [*tables_on(sections_of(shown)[0]), *listing("", ["Policy", "What it is"], titles)]
    return Briefing(
        title=problem.title or "Policies compared",
        verdict=verdict,
        lead=[*lead, *warned(len(warnings.parts), [best])],
        bad=verdict != RECOMMENDATION or bool(comparison.failures),
        caption="The epidemic under each policy. The strips below show when each acts, and how strongly.",
        before=[schedule_section(plan, f" of {named(best)}")],
        after=[
            Section("The policies, best first", ranking),
            *(_unnamed(own, comparison) for own in findings if not own.heading.startswith("Decisions")),
            *(Section(f"{named(best)}: {head[0].lower()}{head[1:]}", parts) for head, parts in outcome_sections(plan)),
            warnings,
            assumptions([problem], _names(comparison)),
            checks([*comparison.results, *comparison.free_forms]),
        ],
    )


def _names(comparison: Comparison) -> list[str]:
    return [result.policy for result in comparison.results]


def _unnamed(section: Section, comparison: Comparison) -> Section:
    """The schedules that prices refer to have names that no user gave them."""
    parts = list(section.parts)
    for result in comparison.free_forms:
        name, plain = f"against {result.policy} (", "measured against a schedule free to change at any time ("
        parts = [
            line(own.plain.replace(name, plain), str(own.style)) if isinstance(own, Text) else own for own in parts
        ]
    return Section(section.heading, parts)


def _opening(comparison: Comparison, plan: PlanWords) -> tuple[str, list[str]]:
    best, failed = plan.result, listed([f"“{own.policy}”" for own in comparison.failures])
    failures = [f"There is no verified answer for {failed}, so the comparison is incomplete."] * bool(failed)
    if comparison.status == "failed":
        return FAILED, [*failures, "Do not rely on it."]
    if comparison.status == "infeasible":
        closest = f"Every policy breaks a limit, so none is recommended. The closest is {named(best)}."
        return INFEASIBLE, [*failures, closest, *effects(plan)]
    if not comparison.standings[0].rank:
        return "No policy could be ranked", [*failures, "None is recommended. The reasons are below."]
    choice = f"Of the {len(comparison.results)} options compared, the best found is {named(best)}."
    actions = ["It plans afresh at each review, so its schedule is only one run."] if best.reviews else in_brief(plan)
    return recommendation(best), [*failures, " ".join([choice, *_rivals(comparison)]), *actions, *effects(plan)]


def _rivals(comparison: Comparison) -> Iterator[str]:
    best, *others = (own for own, place in zip(comparison.results, comparison.standings, strict=True) if place.rank)
    if others and best.costs:
        goal = Goal.of(best.problem)
        first, second = (goal.sign * score(own) for own in (best, others[0]))
        digits = next((digits for digits in (4, 5) if figure(first, digits) != figure(second, digits)), 6)
        figures = f"{figure(second, digits)} against {figure(first, digits)}"
        yield f"Next is {named(others[0])} ({goal.of_score(best)}: {figures})."
    if broken := [named(own) for own in comparison.results if own.status == "infeasible"]:
        yield f"Ruled out for breaking a limit: {listed(broken)}."
