"""The briefing on a frontier: the choice that it leaves to the reader."""

from collections.abc import Iterator

from policyopt.problem.problem import Problem
from policyopt.problem.words import counted, figure
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.checks import checks, warned
from policyopt.report.briefing.general import findings_and_warnings
from policyopt.report.briefing.outline import Briefing, Section, listing
from policyopt.report.briefing.result import FAILED, INFEASIBLE, named
from policyopt.report.briefing.schedule import gist
from policyopt.report.frontier.costs import formulas_of
from policyopt.report.frontier.text import text
from policyopt.report.plan import PlanWords
from policyopt.report.sweep.columns import verdict
from policyopt.results.result import MINIMIZED
from policyopt.studies.frontier.answer import Frontier, Tradeoff


def brief(frontier: Frontier) -> Briefing:
    first, second, problem = frontier.first, frontier.second, frontier.results[0].problem
    findings, warnings = findings_and_warnings(frontier, text(frontier))
    trouble = {"failed": FAILED, "infeasible": INFEASIBLE}.get(frontier.status)
    plans = ([own.policy, figure(own.first), figure(own.second), gist(PlanWords(own))] for own in frontier.results)
    return Briefing(
        title=problem.title or f"The trade-off between {first} and {second}",
        verdict=trouble or "The choice to be made",
        lead=[*_lead(frontier), *warned(len(warnings.parts), frontier.results)],
        bad=bool(trouble or frontier.failures),
        caption=f"Each point is a plan. Lower means less of “{second}”, and further left less of “{first}”.",
        after=[
            *findings,
            Section("The plan at each point", listing("", ["Policy", first, second, "Plan"], plans)),
            warnings,
            assumptions([_as_stated(frontier)], list(frontier.fronts())),
            checks(frontier.results),
        ],
    )


def _as_stated(frontier: Frontier) -> Problem:
    """A point's problem, with the two costs in place of the cap and the tie-break by which the point was found."""
    problem, costs = frontier.results[0].problem, formulas_of(frontier)
    parameters, constraints = list(problem.model.parameters.items()), list(problem.constraints.items())
    if list(problem.costs) != [MINIMIZED]:
        parameters, constraints = parameters[:-1], constraints[:-1]
    return problem.replace(
        model=problem.model.replace(parameters=dict(parameters)),
        constraints=dict(constraints),
        costs=costs,
        outputs={name: formula for name, formula in problem.outputs.items() if formula not in costs.values()},
    )


def _lead(frontier: Frontier) -> Iterator[str]:
    if frontier.failures:
        yield f"There is no verified answer for {counted(len(frontier.failures), 'point')}, so the picture has gaps."
    sound = [own for own in frontier.results if not verdict(own) and not own.beaten_by]
    if not sound:
        yield "No plan shown here is both verified and within the limits, so none is recommended."
        return
    first, second = f"“{frontier.first}”", f"“{frontier.second}”"
    strict, lax = min(sound, key=lambda own: own.first), min(sound, key=lambda own: own.second)
    if strict is lax:
        yield f"No trade-off was found: one plan has the least of both costs, {_both(frontier, strict)}."
        return
    yield (
        f"Less of {first} means more of {second}. How to weigh the two is a judgement that the model cannot make, "
        "so no single plan is recommended."
    )
    yield f"At one end is {_both(frontier, strict)}. At the other is {_both(frontier, lax)}."
    if steps := [own.incremental_cost for own in sound if own.incremental_cost]:
        low, high = figure(min(steps), 3), figure(max(steps), 3)
        yield f"In between, each unit of {first} averted adds {low}{f' to {high}' * (low != high)} to {second}."


def _both(frontier: Frontier, point: Tradeoff) -> str:
    costs = f"{frontier.first} {figure(point.first, 4)} with {frontier.second} {figure(point.second, 4)}"
    return f"{costs}, under the policy {named(point)}"
