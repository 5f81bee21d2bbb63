"""Lay a path through the points of a sweep, solve along it, and put the results in order."""

import math
from collections.abc import Sequence
from itertools import pairwise, product

from policyopt.optimize import schedules
from policyopt.optimize.options import SolveOptions
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Notice, Result, plan_of
from policyopt.results.warnings import Code
from policyopt.studies.continuation.solver import Solver, Spot, Stop
from policyopt.studies.executor import UNVERIFIED
from policyopt.studies.question import in_scenario
from policyopt.studies.sweep.answer import SCENARIO, Failure, Point, Sweep, Varied, label, status_of
from policyopt.studies.sweep.axes import Axes, is_scenario

_LONGEST_CHAIN = 12
"""The most steps from one solve from scratch to the next."""

NOMINAL = Notice(
    code=Code.NOMINAL,
    message="These figures are for the stated values alone, not for the uncertainty around them; see stress.",
)


def sweep(problem: Problem, policy: str | None, axes: Axes, settings: SolveOptions, *, hold: bool) -> Sweep:
    policy, solver = compiled_problem(problem, policy).policy, Solver(settings)
    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    problems, refused = {}, {}
    for varied in grid:
        try:
            problems[label(varied)] = _at(problem, varied)
        except ProblemError as error:
            refused[label(varied)] = error
    if not problems:
        first = next(iter(refused.values()))
        raise ProblemError(first.cause, first.key or "--vary")
    held = solved_first(solver, Stop(problem, policy)) if hold else None
    stops = {
        name: Stop(own, policy, _held(plan_of(held), compiled_problem(own, policy)) if held else None)
        for name, own in problems.items()
    }
    path, corners = _path(axes)
    chains = chains_along([name for name in path if name in stops], _LONGEST_CHAIN, corners)
    # Scenarios may differ in anything, so each is an anchor, and chains only pass optima between them.
    anchors = stops if any(is_scenario(problem, name) for name in axes) else ends_of(chains)
    solver.solve(stops, chains, anchors)

    spots = solver.spots | {name: Spot(failure=str(error)) for name, error in refused.items()}
    results, failures = [], []
    for varied in grid:
        spot = spots[label(varied)]
        if spot.result:
            results.append(Point(**dict(spot.result), varied=varied))
        if spot.result is None or spot.result.status == "failed":
            failures.append(Failure(varied=varied, message=spot.failure or UNVERIFIED))
    if not results:
        raise SolverError(f"every point failed; at {label(failures[0].varied)}: {failures[0].message}")
    warnings = [NOMINAL] if hold and problem.uncertainty else []
    return Sweep(status=status_of(results), axes=axes, failures=failures, warnings=warnings, results=results, held=held)


def solved_first(solver: Solver, stop: Stop, name: str = "as stated") -> Result:
    """The result that the rest of a study sets out from."""
    solver.solve({name: stop})
    spot = solver.spots[name]
    if spot.result is None or spot.result.status == "failed":
        raise SolverError(f"the problem as stated could not be solved: {spot.failure or UNVERIFIED}")
    return spot.result


def _at(problem: Problem, varied: Varied) -> Problem:
    if SCENARIO in varied and is_scenario(problem, SCENARIO):
        problem = in_scenario(problem, str(varied[SCENARIO]))
    return problem.with_values({name: value for name, value in varied.items() if not is_scenario(problem, name)})


def _held(plan: Plan, compiled: CompiledProblem) -> Plan:
    """The same plan, but for a decision that the point itself fixes, and cut at a nearer horizon."""
    fixed = {name: own.low for name, own in compiled.decisions.items() if name not in compiled.free_decisions}
    controls = {
        name: schedules.ending_at(own, min(own.times[-1], compiled.horizon)) for name, own in plan.controls.items()
    }
    return compiled.plan(plan.decisions | fixed, controls)


def _path(axes: Axes) -> tuple[list[str], list[str]]:
    """Every point, each next to the one before it; and the corners."""
    *outer, (name, values) = ((name, sorted(values)) for name, values in axes.items())
    rows = [{key: value} for key, own in outer for value in own] or [{}]
    path = [label(row | {name: value}) for turn, row in enumerate(rows) for value in values[:: (-1) ** turn]]
    return path, [label(row | {name: value}) for row in (rows[0], rows[-1]) for value in (values[0], values[-1])]


def chains_along(path: Sequence[str], longest: int, breaks: Sequence[str] = ()) -> list[list[str]]:
    """The path in chains of at most `longest` steps, each beginning where the last ended."""
    firm = sorted({0, len(path) - 1, *(index for index, name in enumerate(path) if name in breaks)})
    cuts = [0]
    for first, last in pairwise(firm):
        count = math.ceil((last - first) / longest)
        count += count % 2 * (last - first >= 8)  # so that two workers share them evenly
        cuts += (first + (last - first) * part // count for part in range(1, count + 1))
    return [list(path[first : last + 1]) for first, last in pairwise(cuts)]


def ends_of(chains: Sequence[Sequence[str]]) -> set[str]:
    return {name for chain in chains for name in (chain[0], chain[-1])}
