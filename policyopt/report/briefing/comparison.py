"""The briefing on a comparison: which policy to choose, and its plan."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import dropwhile

from policyopt.problem.words import figure, listed
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.blocks import (
    FAILED,
    INFEASIBLE,
    listing,
    policy_name,
    sections_except,
    warnings_without_codes,
)
from policyopt.report.briefing.checks import checks, has_rebound, warning_reminder
from policyopt.report.briefing.result import effects, outcome_sections, recommendation
from policyopt.report.briefing.schedule import lead_sentences, schedule_section
from policyopt.report.comparison.text import price_section
from policyopt.report.document import Briefing, Document, Role, Section, Table
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal
from policyopt.studies.compare.comparison import Comparison
from policyopt.studies.sweep.answer import score


def brief(comparison: Comparison, document: Document) -> Briefing:
    """Recommend the best policy, give its schedule, and then the ranking and that policy's outcome."""
    best = comparison.results[0]
    plan = PlanWords(best)
    policies = [result.policy for result in comparison.results]
    verdict, lead = _opening(comparison, plan)
    recommends = comparison.status == "solved" and comparison.standings[0].rank
    warnings = warnings_without_codes(document)
    ranking = dropwhile(lambda block: not isinstance(block, Table), document.opening)
    titles = (
        [name, policy.title] for name, policy in best.problem.policies.items() if policy.title and name in policies
    )
    findings = [
        price_section(comparison, generated_names=False) if section.role is Role.PRICE_OF_SIMPLICITY else section
        for section in sections_except(document, Role.DECISIONS)
    ]
    outcome = [
        replace(section, heading=f"{policy_name(best)}: {section.heading[0].lower()}{section.heading[1:]}")
        for section in outcome_sections(plan)
    ]
    return Briefing(
        title=best.problem.title or "Policies compared",
        verdict=verdict,
        lead=[*lead, *warning_reminder(warnings, [best])],
        bad=not recommends or has_rebound(best) or bool(comparison.failures),
        caption="The epidemic under each policy. The strips below show when each acts, and how strongly.",
        before=[schedule_section(plan, f" of {policy_name(best)}")],
        after=[
            Section("The policies, best first", [*ranking, *listing("", ["Policy", "What it is"], titles)]),
            *findings,
            *outcome,
            warnings,
            assumptions([best.problem], policies),
            checks([*comparison.results, *comparison.free_forms]),
        ],
    )


def _opening(comparison: Comparison, plan: PlanWords) -> tuple[str, list[str]]:
    """The verdict and the sentences of the lead. `plan` is that of the first policy."""
    best = plan.result
    lead = []
    if comparison.failures:
        failed = listed([f"“{failure.policy}”" for failure in comparison.failures])
        lead.append(f"There is no verified answer for {failed}, so the comparison is incomplete.")
    if comparison.status == "failed":
        return FAILED, [*lead, "Do not rely on it."]
    if comparison.status == "infeasible":
        closest = f"Every policy breaks a limit, so none is recommended. The closest is {policy_name(best)}."
        return INFEASIBLE, [*lead, closest, *effects(plan)]
    if not comparison.standings[0].rank:
        return "No policy could be ranked", [*lead, "None is recommended. The reasons are below."]
    choice = f"Of the {len(comparison.results)} options compared, the best found is {policy_name(best)}."
    lead.append(" ".join([choice, *_alternatives(comparison)]))
    if best.reviews:
        lead.append("It plans afresh at each review, so its schedule is only one run.")
    else:
        lead += lead_sentences(plan)
    return recommendation(best), [*lead, *effects(plan)]


def _alternatives(comparison: Comparison) -> Iterator[str]:
    """The runner-up, with enough digits to tell it from the best, and the policies that break a limit."""
    pairs = zip(comparison.results, comparison.standings, strict=True)
    best, *others = (result for result, standing in pairs if standing.rank)
    if others and best.costs:
        goal = Goal.of(best.problem)
        first, second = (goal.sign * score(result) for result in (best, others[0]))
        digits = next((digits for digits in (4, 5) if figure(first, digits) != figure(second, digits)), 6)
        figures = f"{figure(second, digits)} against {figure(first, digits)}"
        yield f"Next is {policy_name(others[0])} ({goal.of_score(best)}: {figures})."
    if broken := [policy_name(result) for result in comparison.results if result.status == "infeasible"]:
        yield f"Ruled out for breaking a limit: {listed(broken)}."
