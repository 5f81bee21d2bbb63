"""The Nelder-Mead simplex method over the continuous decisions (Nelder and Mead, Computer Journal, 1965)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from policyopt.optimize.local.base import LocalOptions, LocalResult, LocalSolver
from policyopt.optimize.space import Space, continuous_space
from policyopt.optimize.thresholds import budget_scale
from policyopt.problem.arrays import Array
from policyopt.simulation.base import Evaluation, Simulator, best_of, objective_scale

_SIMPLEX_SIZES = (0.05, 0.002)
"""As shares of each range. The second, small simplex recovers from a collapse of the first."""
_EVALUATIONS = 60
"""For each simplex and decision."""


class NelderMead(LocalSolver):
    """Improves the decisions without derivatives. Used where the objective has steps, so gradients say nothing."""

    name = "Nelder-Mead"

    def supports(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> bool:
        return start.ran and len(continuous_space(simulator.compiled.decisions)) > 0

    def solve(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> LocalResult:
        compiled, best = simulator.compiled, start
        evaluations = round(_EVALUATIONS * budget_scale(simulator, start, floor=0.5))

        def evaluate(decisions: dict[str, float]) -> Evaluation:
            return simulator.evaluate(compiled.plan(decisions, start.plan.controls))

        for size in _SIMPLEX_SIZES:
            best = nelder_mead(
                evaluate, continuous_space(compiled.decisions), best, options.tolerance, size, evaluations
            )
        # Free controls stay as they are, so nothing is known of their convergence.
        return LocalResult(best, not compiled.free_controls)


def nelder_mead(
    evaluate: Callable[[dict[str, float]], Evaluation],
    space: Space,
    start: Evaluation,
    tolerance: float,
    size: float,
    evaluations: int,
) -> Evaluation:
    """The best evaluation met from a simplex of this size. A barrier ranks infeasible plans by their violation."""
    best = start
    barrier = abs(start.objective) + start.objective_size + 1

    def merit(point: Array) -> float:
        nonlocal best
        evaluation = evaluate(start.plan.decisions | space.decisions(point))
        best = best_of(best, evaluation)
        return evaluation.objective if evaluation.feasible else barrier * (2 + min(evaluation.violation, 1e9))

    origin = space.point(start.plan.decisions)
    options: Any = {
        "initial_simplex": np.vstack([origin, origin + size * np.diag(np.where(origin > 0.5, -1, 1))]),
        "maxfev": evaluations * min(len(space), 4),
        "xatol": size / 1000,
        "fatol": tolerance * objective_scale(start) / 30,
    }
    minimize(merit, origin, method="Nelder-Mead", bounds=[(0, 1)] * len(space), options=options)
    return best
