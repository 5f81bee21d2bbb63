"""Improving one plan, by whichever local method suits it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from policyopt.optimize.aim import Aim, Attempt, best_of, objective_scale
from policyopt.optimize.collocation import collocate
from policyopt.optimize.shooting import shoot
from policyopt.optimize.space import Space, continuous_space
from policyopt.problem.plan import Plan
from policyopt.problem.run import Array
from policyopt.symbolic.evaluator import Evaluator, Outcome

_MESHES = 4


def improve(evaluator: Evaluator, plan: Plan, aim: Aim) -> Attempt:
    """A local optimum near the plan. Unless the aim is rough, it is never worse than the plan itself."""
    best = evaluator(plan, trace=True)
    for _ in range(3):
        attempt = _by_collocation(evaluator, best, aim)
        if attempt.settled:
            return attempt
        shot = shoot(evaluator, attempt.outcome, aim)
        best = shot.outcome
        if attempt.outcome is best or aim.rough or not gained(attempt.outcome, best, aim) or evaluator.system.delays:
            break
    return Attempt(best, shot.settled)


def gained(before: Outcome, after: Outcome, aim: Aim) -> bool:
    """Whether `after` is better by enough to matter."""
    if before.feasible != after.feasible or not before.ran:
        return after.rank < before.rank
    aim = aim.but(closest=not before.feasible)
    return aim.score(before) - aim.score(after) > aim.slack(after) / 10


def _by_collocation(evaluator: Evaluator, start: Outcome, aim: Aim) -> Attempt:
    """Each solve is on a mesh fitted to the plan that the last one found."""
    best = latest = start
    for _ in range(_MESHES):
        if (attempt := collocate(evaluator, latest, aim)) is None:
            break
        if attempt.settled:
            return attempt if aim.rough else Attempt(best_of(attempt.outcome, best), True)
        nearly = attempt.outcome.violation < 0.1 and aim.score(attempt.outcome) != aim.score(latest)
        if not gained(best, attempt.outcome, aim) and (attempt.outcome.feasible or not nearly):
            best = best_of(best, attempt.outcome)
            break
        best, latest = best_of(best, attempt.outcome), attempt.outcome
    return Attempt(best, False)


def feel_around(evaluator: Evaluator, start: Outcome, aim: Aim) -> Outcome:
    """The way on where the objective has steps or edges, which gradients cannot see."""
    case = evaluator.case
    space = continuous_space(case.decisions)
    return simplex(lambda decisions: evaluator(case.plan(decisions, start.plan.controls)), space, start, aim)


def simplex(
    evaluate: Callable[[dict[str, float]], Outcome],
    space: Space,
    start: Outcome,
    aim: Aim,
    sizes: Sequence[float] = (0.05, 0.002),
    effort: int = 60,
) -> Outcome:
    """Nelder-Mead, once for each size of simplex, with `effort` evaluations a decision."""
    best, barrier = start, abs(start.objective) + start.objective_size + 1

    def merit(point: Array) -> float:
        nonlocal best
        best = best_of(best, outcome := evaluate(start.plan.decisions | space.decisions(point)))
        return outcome.objective if outcome.feasible else barrier * (2 + min(outcome.violation, 1e9))

    for size in sizes if len(space) and start.ran else ():
        origin = space.point(best.plan.decisions)
        options: Any = {
            "initial_simplex": np.vstack([origin, origin + size * np.diag(np.where(origin > 0.5, -1, 1))]),
            "maxfev": effort * len(space),
            "xatol": size / 1000,
            "fatol": aim.tolerance * objective_scale(best) / 30,
        }
        minimize(merit, origin, method="Nelder-Mead", bounds=[(0, 1)] * len(space), options=options)
    return best
