"""The briefing on one plan, from `solve` or `simulate`."""

from collections.abc import Iterator

from policyopt.problem.expressions.parser import parse
from policyopt.problem.words import figure, listed, percent
from policyopt.report.actions import label, worded
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.checks import checks, comes_back, warned
from policyopt.report.briefing.outline import Briefing, Section, lines, listing, sentence
from policyopt.report.briefing.schedule import in_brief, schedule
from policyopt.report.past import incurred, peak_ahead
from policyopt.report.plan import PlanWords
from policyopt.report.result.figure import unit_of
from policyopt.report.result.goal import Goal, price_lines
from policyopt.report.result.text import (
    cell,
    cost_rows,
    peak_rows,
    price_of_the_rules,
    reached,
    rule_words,
    verdict_cell,
)
from policyopt.report.reviews import review_lines
from policyopt.report.risk import chance_words, risk_lines, statistic_name
from policyopt.report.terminal import CAUTION, table
from policyopt.results.result import Figures, Result

RECOMMENDATION, FAILED, INFEASIBLE = "Recommendation", "This answer failed its check", "No plan found meets the limits"


def brief(result: Result) -> Briefing:
    plan = PlanWords(result)
    heading, opening = _opening(plan)
    notices = [notice.message for notice in result.warnings]
    findings = [] if result.status == "failed" else effects(plan)
    return Briefing(
        title=result.problem.title or f"The policy {named(result)}",
        verdict=heading,
        lead=[*opening, *findings, *warned(len(notices), [result])],
        bad=result.status in ("failed", "infeasible") or bool(_broken(result)) or comes_back(result),
        caption=f"The course of the epidemic{', and below it what the plan does' * (result.policy != 'none')}.",
        before=[schedule_section(plan)],
        after=[
            *outcome_sections(plan),
            Section("Warnings", lines(notices, CAUTION)),
            assumptions([result.problem], [result.policy]),
            checks([result]),
        ],
    )


def named(result: Result) -> str:
    policy = result.problem.policies.get(result.policy)
    return "“do nothing”" if policy is None else f"“{policy.title or result.policy}”"


def recommendation(result: Result) -> str:
    return RECOMMENDATION + ", for the period studied only" * comes_back(result)


def _opening(plan: PlanWords) -> tuple[str, list[str]]:
    result = plan.result
    if result.status == "failed":
        return FAILED, [f"The answer for the policy {named(result)} could not be verified. Do not rely on it."]
    if result.reviews:
        trial = f"The policy {named(result)} was tried on a simulated epidemic, planning afresh at each review."
        return "What re-planning would have done", [trial, "The schedule is one such run, and not a recommendation."]
    if result.status == "infeasible":
        shown = "the plan that comes closest" if plan.optimised else "its only plan"
        advice = "Ease a limit, or allow stronger or earlier measures."
        return INFEASIBLE, [f"For the policy {named(result)}, this shows {shown}. It is not a recommendation. {advice}"]
    if plan.optimised:
        best = f"This is the best plan found for the policy {named(result)}."
        return recommendation(result), [*in_brief(plan), best]
    if result.policy == "none":
        return "What happens if nothing is done", ["This is a simulation, not a recommendation."]
    given = f"The plan {named(result)} was given and simulated. It was not optimised, and is not a recommendation."
    return "What this plan would do", [given, f"The plan: {' '.join(in_brief(plan))}"]


def schedule_section(plan: PlanWords, whose: str = "") -> Section:
    trouble = {"failed": ", not verified", "infeasible": ", which breaks a limit"}.get(plan.result.status, "")
    return Section(f"The schedule{whose}{trouble}", schedule(plan))


def effects(plan: PlanWords) -> list[str]:
    """What the plan achieves, and whether it keeps its limits. A broken limit comes first."""
    result = plan.result
    gains, limits = " ".join([*_peak(plan), *_cost(result)]), " ".join(_limits(plan))
    return list(filter(None, [limits, gains] if _broken(result) else [gains, limits]))


def _idle(result: Result) -> Figures | None:
    return None if result.policy == "none" else result.baseline


def _broken(result: Result) -> list[str]:
    verdicts = [*result.constraints.items(), *(result.risk.constraints.items() if result.risk else ())]
    return list(dict.fromkeys(name for name, own in verdicts if not own.met))


def _peak(plan: PlanWords) -> Iterator[str]:
    result, idle = plan.result, _idle(plan.result)
    if peak := peak_ahead(result, result):
        is_share, unchecked = unit_of(plan, parse(peak.of)).startswith("share"), idle and peak_ahead(result, idle)
        shown = percent if is_share else lambda value: figure(value, 3)
        against = f", against {shown(unchecked.value)} if nothing is done" if unchecked else ""
        ahead = " from today" * bool(plan.clock.calendar.today)
        opening = "at the nominal values, the" if plan.result.risk else "the"
        yield sentence(
            f"{opening} peak of {label(peak.of, worded(result.problem))}{ahead} is {shown(peak.value)}"
            f"{' of the population' * is_share}, on {plan.clock.at(peak.time)}{against}"
        )


def _cost(result: Result) -> Iterator[str]:
    goal, idle = Goal.of(result.problem), _idle(result)
    subject = f"The goal, {goal.noun}," if goal.restated else "The total cost"
    if result.costs:
        against = f", against {figure(goal.sign * idle.objective, 4)} for doing nothing" if idle and idle.costs else ""
        if against and idle and (broken := [name for name, own in idle.constraints.items() if not own.met]):
            against += f", which would break {_limits_named(broken)}"
        yield f"{subject} comes to {figure(goal.sign * result.objective, 4)}{against}."
        if spent := sum(incurred(result.problem).values()):
            yield f"Whatever is done, {figure(goal.sign * spent, 4)} of it dates from before today."
    if result.costs and (risk := result.risk) and risk.statistic != "nominal":
        yield f"Allowing for what is uncertain, its {statistic_name(risk)} is {figure(goal.sign * risk.value, 4)}."


def _limits_named(names: list[str]) -> str:
    return f"the limit{'s' * (len(names) > 1)} {listed([f'“{name}”' for name in names])}"


def _limits(plan: PlanWords) -> Iterator[str]:
    result = plan.result
    for name, own in result.constraints.items():
        if not own.met:
            limit = plan.compiled.constraints[name]
            needed = f"{'at most' if limit.upper else 'at least'} {figure(own.limit)}"
            yield f"It breaks the limit “{name}”: {limit.value} comes to {reached(own)}, and must be {needed}."
    if result.risk:
        for name, chance in result.risk.constraints.items():
            too_high = ", which is more than is allowed" * (not chance.met)
            yield f"The chance of breaking the limit “{name}” is {chance_words(chance)}{too_high}."
    elif result.constraints and not _broken(result):
        yield f"The plan keeps within {_limits_named(list(result.constraints))}."


def outcome_sections(plan: PlanWords) -> list[Section]:
    result, idle = plan.result, _idle(plan.result)
    runs: dict[str, Figures] = {"Doing nothing" if result.policy == "none" else "This plan": result}
    runs |= {"Doing nothing": idle} if idle else {}
    figures, nominal = list(runs.values()), ", at the nominal values" * bool(result.problem.uncertainty)
    rows = [*cost_rows(result.problem, figures), *peak_rows(plan, figures)]
    rows += ([name, *(cell(run.outputs.get(name)) for run in figures)] for name in result.outputs)
    outcome = [table(["", *runs], rows), *lines(price_of_the_rules(result))] if rows else []
    limits = (
        [
            name,
            rule_words(plan.compiled.constraints[name], own),
            *(verdict_cell(r.constraints.get(name)) for r in figures),
        ]
        for name, own in result.constraints.items()
    )
    prices = list(price_lines(result))
    prices += ["A shadow price is the change in the best result for each unit added to a limit."] * bool(prices)
    return [
        Section(("Compared with doing nothing" if idle else "The outcome") + nominal, outcome),
        Section(
            f"The limits{', and what they cost' * bool(prices)}{nominal}",
            [*listing("", ["Limit", "Rule", *runs], limits, words=2), *lines(prices)],
        ),
        Section("What the planner believed", review_lines(plan)),
        Section("Risk", risk_lines(result, result.risk)),
    ]
