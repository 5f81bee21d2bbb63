"""A descent over the patterns of a plan that jumps: exchange the values on both sides of a jump, and solve again.

A beam's best plans share their beginnings, since it merges runs that come to one state. This mends those too.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, on_cells, pattern
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import Evaluation, best_of, objective_scale

_JUMP = 0.2
"""The least share of a control's range that is a jump."""
_MAX_SOLVES = 45
_LEADERS, _CLOSE = 3, 2e-3


def exchange_descent(
    grids: Sequence[ControlGrid],
    optima: Sequence[Evaluation],
    solve: Callable[[Plan], Evaluation],
    options: LocalOptions,
) -> Evaluation:
    """Solve from the neighbours of the best few optima, best first, as these change. The grids have no dwell rules."""
    known = {pattern(grids, optimum.plan): optimum for optimum in optima}
    for _ in range(_MAX_SOLVES):
        neighbours = (plan for leader in _leaders(grids, known.values()) for plan in _neighbours(grids, leader.plan))
        if (plan := next((plan for plan in neighbours if pattern(grids, plan) not in known), None)) is None:
            break
        options.progress("moving the jumps")
        known[pattern(grids, plan)] = solve(plan)
    return best_of(*optima, *known.values())


def _leaders(grids: Sequence[ControlGrid], optima: Iterable[Evaluation]) -> list[Evaluation]:
    """The best optimum, and those close behind it that are more than one exchange from it and from each other."""
    best, *others = sorted(optima, key=lambda optimum: optimum.rank)
    leaders = [best]
    for other in others:
        if (
            len(leaders) == _LEADERS
            or not other.feasible
            or other.objective - best.objective > _CLOSE * objective_scale(best)
        ):
            break
        if all(_distance(grids, other.plan, leader.plan) > 2 for leader in leaders):
            leaders.append(other)
    return leaders


def _distance(grids: Sequence[ControlGrid], one: Plan, other: Plan) -> int:
    return sum(a != b for a, b in zip(pattern(grids, one), pattern(grids, other), strict=True))


def _neighbours(grids: Sequence[ControlGrid], plan: Plan) -> Iterator[Plan]:
    """The plans in which the two cells at one jump have exchanged their values, in order of time."""
    plan = on_cells(grids, plan)
    for grid in grids:
        values, bounds = np.array(plan.controls[grid.rule.name].values), grid.rule.bounds
        for cell in np.flatnonzero(np.abs(np.diff(values)) > _JUMP * (bounds.high - bounds.low)):
            changed = values.copy()
            changed[[cell, cell + 1]] = values[[cell + 1, cell]]
            yield plan.with_controls({grid.rule.name: schedules.schedule(np.array(grid.times), changed)})
