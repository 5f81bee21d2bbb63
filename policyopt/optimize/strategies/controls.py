"""Free controls: several coarse solves from different starts, then the best refined."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policyopt.optimize.local.base import Aim, Attempt, best_of
from policyopt.optimize.local.refinement import MOST_PIECES, Refined, refine
from policyopt.optimize.local.solve import has_moving_events, improve
from policyopt.optimize.options import UNSETTLED, Found, Settings, distinct
from policyopt.optimize.schedules import resampled
from policyopt.optimize.strategies.initial_guesses import COARSE_PIECES, is_large, merit
from policyopt.results.result import Notice
from policyopt.simulation.casadi.simulator import Evaluator, Outcome

_FEWEST_STARTS, _MOST_STARTS = 4, 10

_CONTENDS = 0.02
"""A coarse optimum within this share of the best may still win once both are refined."""


class _Effort(NamedTuple):
    fewest_starts: int
    most_starts: int
    patience: int
    """Starts in a row that find nothing new."""
    same_optimum: float
    """The share by which two first looks at one optimum may differ."""
    contenders: int


_SMALL, _LARGE = _Effort(_FEWEST_STARTS, _MOST_STARTS, 3, 2e-3, 3), _Effort(2, 4, 1, 1e-2, 1)


def best_schedule(
    evaluator: Evaluator, starts: Sequence[Outcome], settings: Settings, fewest: int = _FEWEST_STARTS
) -> Found:
    aim = Aim(settings.tolerance)
    if not any(start.feasible for start in starts):
        closest, untried = _closest(evaluator, starts, settings)
        if not closest.outcome.feasible:
            return _found(closest, [])
        # On a large model every start is first brought inside the constraints, so these would only lead here again.
        starts = [closest.outcome, *(untried if is_large(evaluator) else starts)]
    effort = _LARGE if is_large(evaluator) else _SMALL._replace(fewest_starts=fewest)
    optima = _coarse_optima(evaluator, starts, settings, effort)
    leader = optima[0].objective
    contenders = [own for own in optima[: effort.contenders] if abs(own.objective - leader) <= _CONTENDS * abs(leader)]
    refined = [refine(evaluator, own.plan, aim, settings.progress) for own in contenders]
    best = min(refined, key=lambda own: own.outcome.rank)
    plain = evaluator(best_of(*starts).plan)
    if plain.rank < best.outcome.rank:
        best = refine(evaluator, plain.plan, aim, settings.progress)
    # Two first looks that differ may still lead to one optimum.
    rivals = distinct([best.outcome, *(own.outcome for own in refined)], 10 * settings.tolerance)[1:]
    return _found(best, [*rivals, *optima[len(contenders) :]])


def first_look(evaluator: Evaluator, start: Outcome, aim: Aim) -> Attempt:
    """A rough solve on few pieces, which stretch with the events around them. The outcome is back on its steps."""
    case, plan = evaluator.case, start.plan
    floating = has_moving_events(case) and not evaluator.system.delays
    coarse, grids = {}, {}
    for name in case.free_controls:
        own, freedom = plan.controls[name], case.freedom(name, plan.decisions)
        if freedom.step is not None and (floating or len(own.values) > 1.5 * COARSE_PIECES):
            grids[name] = np.array(freedom.grid(case.horizon))
            used = int(np.clip(np.searchsorted(grids[name], start.end), 1, len(grids[name]) - 1))
            kept = np.unique(np.linspace(0, used, COARSE_PIECES + 1).round().astype(int))
            coarse[name] = resampled(own, grids[name][[*kept[:-1], -1]])
    jumps = dict.fromkeys(case.free_controls, ()) if floating else {}
    found, settled = improve(evaluator, plan.with_controls(coarse), aim.but(rough=True, jumps=jumps))
    if not grids:
        return Attempt(found, settled)
    stepped = {name: resampled(found.plan.controls[name], grid) for name, grid in grids.items()}
    return Attempt(evaluator(found.plan.with_controls(stepped)), settled)


def _closest(evaluator: Evaluator, starts: Sequence[Outcome], settings: Settings) -> tuple[Refined, Sequence[Outcome]]:
    """A plan that meets the constraints, or else the one that comes closest; and the starts that are left."""
    settings.progress("looking for a plan that meets the constraints")
    aim, reached = Aim(settings.tolerance, closest=True), []
    for start in starts[:_MOST_STARTS]:
        reached.append(first_look(evaluator, start, aim).outcome)
        if reached[-1].feasible:
            return Refined(reached[-1], True), starts[len(reached) :]
        violations = [outcome.violation for outcome in reached]
        if len(reached) >= _FEWEST_STARTS and np.ptp(violations) <= _CONTENDS * min(violations):
            break
    return refine(evaluator, best_of(*reached).plan, aim, settings.progress), starts[len(reached) :]


def _coarse_optima(
    evaluator: Evaluator, starts: Sequence[Outcome], settings: Settings, effort: _Effort
) -> list[Outcome]:
    attempts: list[Attempt] = []
    optima: list[Outcome] = []
    news, likeliest = 0, best_of(*starts)
    for count, start in enumerate(starts[: effort.most_starts], 1):
        settings.progress(f"solving from start {count}")
        attempts.append(first_look(evaluator, start, Aim(settings.tolerance, roaming=start is not likeliest)))
        usable = [outcome for outcome, settled in attempts if outcome.feasible or (settled and outcome.ran)]
        known, optima = len(optima), distinct(sorted(usable, key=_coarse_merit), effort.same_optimum)
        news = count if len(optima) > known or not optima else news
        if count >= effort.fewest_starts and count - news >= effort.patience:
            break
    return optima or [best_of(*(outcome for outcome, _ in attempts))]


def _coarse_merit(outcome: Outcome) -> float:
    """A coarse mesh lets a cap be passed slightly, which says nothing against the optimum."""
    return outcome.objective if outcome.violation < 0.1 else merit(outcome)


def _found(best: Refined, rivals: list[Outcome]) -> Found:
    warnings = [] if best.settled or best.outcome.end == 0 else [UNSETTLED]
    if best.error > 1:
        message = (
            f"Refinement stopped at its limit ({MOST_PIECES} pieces, or ten passes). Finer pieces might still gain "
            f"{best.error:.2g} times the tolerance; give the control a step, or loosen the tolerance."
        )
        warnings.append(Notice(code="mesh_cap", message=message))
    return Found(best.outcome, "direct collocation from several starts", rivals, warnings)
