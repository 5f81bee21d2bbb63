"""Improving one plan, by whichever local method suits it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.collocation.solver import Collocation, applies
from policyopt.optimize.local.shooting import shoot
from policyopt.optimize.space import Space, continuous_space
from policyopt.optimize.thresholds import is_large
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.expressions.tree import names
from policyopt.simulation.base import Evaluation, best_of, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator


def improve(simulator: CasadiSimulator, plan: Plan, aim: LocalOptions) -> LocalResult:
    """A local optimum near the plan. Unless the aim is rough, it is never worse than the plan itself."""
    best, compiled = simulator.evaluate(plan, trace=True), simulator.compiled
    if (
        aim.coarse
        and has_moving_events(compiled)
        and any(name not in aim.free_times for name in compiled.free_controls)
    ):
        return shoot(simulator, best, aim)  # in collocation, an event passes only one fixed step a solve
    if best.violation > 0.1 and not aim.feasibility and (has_moving_events(compiled) or is_large(simulator)):
        # Phases may grow only so far in one solve, which can leave the constraints out of its reach. And on a large
        # model, IPOPT's own way back to the constraints takes minutes.
        best = Collocation().solve(simulator, best, replace(aim, feasibility=True, coarse=True)).evaluation
    for _ in range(3):
        attempt = Collocation().solve(simulator, best, aim)
        if attempt.converged or ((aim.coarse or not aim.fallback) and applies(simulator, best)):
            return attempt
        best, converged = shoot(simulator, attempt.evaluation, aim)
        # Collocation can still add to a settled shot on many pieces, and at the edge of a trigger.
        adds = applies(simulator, best) and (compiled.free_controls or _is_triggered(compiled))
        if aim.coarse or not aim.improved(attempt.evaluation, best) or (converged and not adds):
            break
    return LocalResult(best, converged)


def has_moving_events(compiled: CompiledProblem) -> bool:
    timed = {name for rule in compiled.measures for node in rule.numbers.values() for name in names(node)}
    return _is_triggered(compiled) or bool(timed.intersection(compiled.free_decisions))


def _is_triggered(compiled: CompiledProblem) -> bool:
    return bool(compiled.stop_when) or any(rule.when or rule.until for rule in compiled.measures)


def feel_around(simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions) -> Evaluation:
    """The way on where the objective has steps or edges, which gradients cannot see."""
    compiled = simulator.compiled
    space = continuous_space(compiled.decisions)
    return simplex(
        lambda decisions: simulator.evaluate(compiled.plan(decisions, start.plan.controls)), space, start, aim
    )


def simplex(
    evaluate: Callable[[dict[str, float]], Evaluation],
    space: Space,
    start: Evaluation,
    aim: LocalOptions,
    sizes: Sequence[float] = (0.05, 0.002),
    effort: int = 60,
) -> Evaluation:
    """Nelder-Mead, once for each size of simplex, with `effort` evaluations a decision."""
    best, barrier = start, abs(start.objective) + start.objective_size + 1

    def merit(point: Array) -> float:
        nonlocal best
        best = best_of(best, evaluation := evaluate(start.plan.decisions | space.decisions(point)))
        return evaluation.objective if evaluation.feasible else barrier * (2 + min(evaluation.violation, 1e9))

    for size in sizes if len(space) and start.ran else ():
        origin = space.point(best.plan.decisions)
        options: Any = {
            "initial_simplex": np.vstack([origin, origin + size * np.diag(np.where(origin > 0.5, -1, 1))]),
            "maxfev": effort * min(len(space), 4),
            "xatol": size / 1000,
            "fatol": aim.tolerance * objective_scale(best) / 30,
        }
        minimize(merit, origin, method="Nelder-Mead", bounds=[(0, 1)] * len(space), options=options)
    return best
