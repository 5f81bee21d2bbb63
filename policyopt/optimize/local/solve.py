"""Improving one plan, by whichever local method suits it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from policyopt.optimize.local.base import LocalOptions, LocalResult, best_of, objective_scale
from policyopt.optimize.local.collocation.solver import applies, collocate
from policyopt.optimize.local.shooting import shoot
from policyopt.optimize.schedules import schedule
from policyopt.optimize.space import Space, continuous_space
from policyopt.optimize.strategies.initial_guesses import is_large
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.expressions.tree import names
from policyopt.simulation.casadi.simulator import CasadiSimulator, Evaluation

_MESHES = 10


def improve(simulator: CasadiSimulator, plan: Plan, aim: LocalOptions) -> LocalResult:
    """A local optimum near the plan. Unless the aim is rough, it is never worse than the plan itself."""
    best, compiled = simulator(plan, trace=True), simulator.compiled
    if aim.coarse and has_moving_events(compiled) and any(name not in aim.jumps for name in compiled.free_controls):
        return shoot(simulator, best, aim)  # in collocation, an event passes only one fixed step a solve
    if best.violation > 0.1 and not aim.feasibility and (has_moving_events(compiled) or is_large(simulator)):
        # Phases may grow only so far in one solve, which can leave the constraints out of its reach. And on a large
        # model, IPOPT's own way back to the constraints takes minutes.
        best = _by_collocation(simulator, best, aim.but(feasibility=True, coarse=True)).evaluation
    for _ in range(3):
        attempt = _by_collocation(simulator, best, aim)
        if attempt.converged or ((aim.coarse or aim.optional) and applies(simulator, best)):
            return attempt
        best, converged = shoot(simulator, attempt.evaluation, aim)
        # Collocation can still add to a settled shot on many pieces, and at the edge of a trigger.
        adds = applies(simulator, best) and (compiled.free_controls or _is_triggered(compiled))
        if aim.coarse or not gained(attempt.evaluation, best, aim) or (converged and not adds):
            break
    return LocalResult(best, converged)


def has_moving_events(compiled: CompiledProblem) -> bool:
    timed = {name for rule in compiled.measures for node in rule.numbers.values() for name in names(node)}
    return _is_triggered(compiled) or bool(timed.intersection(compiled.free_decisions))


def _is_triggered(compiled: CompiledProblem) -> bool:
    return bool(compiled.stop_when) or any(rule.when or rule.until for rule in compiled.measures)


def gained(before: Evaluation, after: Evaluation, aim: LocalOptions) -> bool:
    """Whether `after` is better by enough to matter."""
    if before.feasible != after.feasible or not before.ran:
        return after.rank < before.rank
    aim = aim.but(feasibility=not before.feasible)
    return aim.gain(before, after) > 0.1


def _by_collocation(simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions) -> LocalResult:
    """Each solve is on a mesh fitted to the plan that the last one found."""
    best, latest, idle, wary = start, start, 0, False
    for count in range(_MESHES):
        loose = count == 0 and is_large(simulator)
        if (attempt := collocate(simulator, latest, aim.but(wary=wary), loose=loose)) is None:
            break
        found = attempt.evaluation
        moved = gained(best, found, aim) or (found.violation < 0.1 and aim.gain(latest, found) > 1)
        if not wary and (not attempt.exact if attempt.sound else attempt.fickle):
            best, latest, wary = best_of(best, found), found if attempt.sound else latest, True
            continue
        if attempt.sound and not (attempt.cramped and (moved or not simulator.compiled.free_controls)):
            return LocalResult(found if aim.coarse else best_of(found, best), True)
        idle += not moved
        best = best_of(best, found)
        if idle > (0 < found.violation < 0.1) or (aim.feasibility and found.feasible):
            break
        latest = _a_little_further(simulator, latest.plan, found) if attempt.cramped else found
    return LocalResult(best, aim.feasibility and best.feasible)


def _a_little_further(simulator: CasadiSimulator, before: Plan, after: Evaluation) -> Evaluation:
    """Carry on in the same direction, so that two events which have met change their order."""
    compiled, plan = simulator.compiled, after.plan

    def onward(old: ArrayLike, new: ArrayLike, low: float, high: float) -> Array:
        return np.asarray(np.clip(np.add(new, 0.01 * np.subtract(new, old)), low, high))

    decisions = {
        n: float(onward(before.decisions[n], plan.decisions[n], *compiled.decisions[n][:2])) for n in plan.decisions
    }
    controls = {}
    for name in compiled.free_controls:
        old, new, (low, high, *_) = (
            before.controls[name],
            plan.controls[name],
            compiled.control_bounds(name, plan.decisions),
        )
        times = np.maximum.accumulate(onward(old.times, new.times, new.times[0], new.times[-1]))
        controls[name] = schedule(times, onward(old.values, new.values, low, high))
    further = simulator(compiled.plan(decisions, controls), trace=True)
    return further if further.ran and (further.rounds == after.rounds or further.rank < after.rank) else after


def feel_around(simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions) -> Evaluation:
    """The way on where the objective has steps or edges, which gradients cannot see."""
    compiled = simulator.compiled
    space = continuous_space(compiled.decisions)
    return simplex(lambda decisions: simulator(compiled.plan(decisions, start.plan.controls)), space, start, aim)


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
