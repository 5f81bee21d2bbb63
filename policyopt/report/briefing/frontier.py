"""The briefing on a frontier: the choice that it leaves to the reader."""

from collections.abc import Iterator

from policyopt.problem.problem import Problem
from policyopt.problem.words import counted, figure
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.blocks import BAD_VERDICTS, listing, policy_name, sections_except, warnings_without_codes
from policyopt.report.briefing.checks import checks, warning_reminder
from policyopt.report.briefing.schedule import plan_summary
from policyopt.report.document import Briefing, Document, Section
from policyopt.report.frontier.costs import formulas_of
from policyopt.report.many_results import is_sound
from policyopt.report.plan import PlanWords
from policyopt.results.result import MINIMIZED
from policyopt.studies.frontier.answer import Frontier, Tradeoff


def brief(frontier: Frontier, document: Document) -> Briefing:
    """State the trade-off and the plan at each point, and recommend none of them."""
    first, second = frontier.first, frontier.second
    warnings = warnings_without_codes(document)
    plans = (
        [point.policy, figure(point.first), figure(point.second), plan_summary(PlanWords(point))]
        for point in frontier.results
    )
    return Briefing(
        title=frontier.results[0].problem.title or f"The trade-off between {first} and {second}",
        verdict=BAD_VERDICTS.get(frontier.status, "The choice to be made"),
        lead=[*_lead(frontier), *warning_reminder(warnings, frontier.results)],
        bad=frontier.status in BAD_VERDICTS or bool(frontier.failures),
        caption=f"Each point is a plan. Lower means less of “{second}”, and further left less of “{first}”.",
        after=[
            *sections_except(document),
            Section("The plan at each point", listing("", ["Policy", first, second, "Plan"], plans)),
            warnings,
            assumptions([_original_problem(frontier)], list(frontier.fronts())),
            checks(frontier.results),
        ],
    )


def _original_problem(frontier: Frontier) -> Problem:
    """A point's problem, with the two costs in place of the cap and the tie-break by which the point was found."""
    problem = frontier.results[0].problem
    costs = formulas_of(frontier)
    parameters, constraints = list(problem.model.parameters.items()), list(problem.constraints.items())
    if list(problem.costs) != [MINIMIZED]:
        # Between the ends of the front, the cap is the last constraint and its level the last parameter.
        parameters, constraints = parameters[:-1], constraints[:-1]
    return problem.replace(
        model=problem.model.replace(parameters=dict(parameters)),
        constraints=dict(constraints),
        costs=costs,
        outputs={name: formula for name, formula in problem.outputs.items() if formula not in costs.values()},
    )


def _lead(frontier: Frontier) -> Iterator[str]:
    """The two ends of the front, and the range of its slope between them."""
    if frontier.failures:
        yield f"There is no verified answer for {counted(len(frontier.failures), 'point')}, so the picture has gaps."
    sound = [point for point in frontier.results if is_sound(point) and not point.beaten_by]
    if not sound:
        yield "No plan shown here is both verified and within the limits, so none is recommended."
        return
    first, second = f"“{frontier.first}”", f"“{frontier.second}”"
    strict, lax = min(sound, key=lambda point: point.first), min(sound, key=lambda point: point.second)
    if strict is lax:
        yield f"No trade-off was found: one plan has the least of both costs, {_costs_and_policy(frontier, strict)}."
        return
    yield (
        f"Less of {first} means more of {second}. How to weigh the two is a judgement that the model cannot make, "
        "so no single plan is recommended."
    )
    yield f"At one end is {_costs_and_policy(frontier, strict)}. At the other is {_costs_and_policy(frontier, lax)}."
    if steps := [point.incremental_cost for point in sound if point.incremental_cost]:
        low, high = figure(min(steps), 3), figure(max(steps), 3)
        added = low if low == high else f"{low} to {high}"
        yield f"In between, each unit of {first} averted adds {added} to {second}."


def _costs_and_policy(frontier: Frontier, point: Tradeoff) -> str:
    costs = f"{frontier.first} {figure(point.first, 4)} with {frontier.second} {figure(point.second, 4)}"
    return f"{costs}, under the policy {policy_name(point)}"
