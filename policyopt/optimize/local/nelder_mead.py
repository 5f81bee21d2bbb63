"""The Nelder-Mead simplex method over the continuous decisions (Nelder and Mead, Computer Journal, 1965)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from policyopt.optimize.local.base import LocalOptions, LocalResult, LocalSolver
from policyopt.optimize.space import Space, continuous_space
from policyopt.problem.arrays import Array
from policyopt.simulation.base import Evaluation, Simulator, best_of, objective_scale
from policyopt.simulation.ensemble import Ensemble

_SIMPLICES = ((0.05, 60), (0.002, 60))
"""Each simplex's size, as a share of the ranges, and its evaluations for each decision. The second is a restart."""
_ON_AN_ENSEMBLE = ((0.03, 30),)


class NelderMead(LocalSolver):
    """Improves the decisions without derivatives. Used where the objective has steps, so gradients say nothing."""

    name = "Nelder-Mead"

    def supports(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> bool:
        can_start = start.feasible or (start.ran and options.feasibility)
        return can_start and len(continuous_space(simulator.compiled.decisions)) > 0

    def solve(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> LocalResult:
        compiled, best = simulator.compiled, start
        space = continuous_space(compiled.decisions)

        def evaluate(decisions: dict[str, float]) -> Evaluation:
            return simulator.evaluate(compiled.plan(decisions, start.plan.controls))

        for size, evaluations in _ON_AN_ENSEMBLE if isinstance(simulator, Ensemble) else _SIMPLICES:
            best = nelder_mead(evaluate, space, best, options.tolerance, size, evaluations)
        # Free controls stay as they are, so nothing is known of their convergence.
        return LocalResult(best, not compiled.free_controls)


def barrier_merit(evaluation: Evaluation, like: Evaluation) -> float:
    """The objective of a feasible plan. The others rank by their violation, above any cost `like` this one."""
    barrier = abs(like.objective) + like.objective_size + 1
    return evaluation.objective if evaluation.feasible else barrier * (2 + min(evaluation.violation, 1e9))


def nelder_mead(
    evaluate: Callable[[dict[str, float]], Evaluation],
    space: Space,
    start: Evaluation,
    tolerance: float,
    size: float,
    evaluations: int,
    enough: float = -math.inf,
) -> Evaluation:
    """The best evaluation met from a simplex of this size. It stops early at a feasible plan that is cheap `enough`."""
    best = start

    def merit(point: Array) -> float:
        nonlocal best
        evaluation = evaluate(start.plan.decisions | space.decisions(point))
        best = best_of(best, evaluation)
        return barrier_merit(evaluation, start)

    def stop_early(_: Array) -> None:
        if best.feasible and best.objective <= enough:
            raise StopIteration

    origin = space.point(start.plan.decisions)
    options: Any = {
        "initial_simplex": np.vstack([origin, origin + size * np.diag(np.where(origin > 0.5, -1, 1))]),
        "maxfev": evaluations * min(len(space), 4),
        "xatol": size / 1000,
        "fatol": tolerance * objective_scale(start) / 30,
    }
    arguments: dict[str, Any] = {"bounds": [(0, 1)] * len(space), "callback": stop_early, "options": options}
    minimize(merit, origin, method="Nelder-Mead", **arguments)
    return best
