"""Free controls: several coarse solves from different starts, then the best refined."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.refinement import MOST_PIECES, Refined, refine
from policyopt.optimize.local.solve import has_moving_events, improve
from policyopt.optimize.options import UNSETTLED, OptimizeResult, SolveOptions, distinct
from policyopt.optimize.schedules import resampled
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.thresholds import COARSE_PIECES, is_large
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation, best_of
from policyopt.simulation.casadi.simulator import CasadiSimulator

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
    simulator: CasadiSimulator, starts: Sequence[Evaluation], settings: SolveOptions, fewest: int = _FEWEST_STARTS
) -> OptimizeResult:
    aim = LocalOptions(settings.tolerance)
    if not any(start.feasible for start in starts):
        feasibility, untried = _closest(simulator, starts, settings)
        if not feasibility.evaluation.feasible:
            return _found(feasibility, [])
        # On a large model every start is first brought inside the constraints, so these would only lead here again.
        starts = [feasibility.evaluation, *(untried if is_large(simulator) else starts)]
    effort = _LARGE if is_large(simulator) else _SMALL._replace(fewest_starts=fewest)
    optima = _coarse_optima(simulator, starts, settings, effort)
    leader = optima[0].objective
    contenders = [own for own in optima[: effort.contenders] if abs(own.objective - leader) <= _CONTENDS * abs(leader)]
    refined = [refine(simulator, own.plan, aim, settings.progress) for own in contenders]
    best = min(refined, key=lambda own: own.evaluation.rank)
    plain = simulator.evaluate(best_of(*starts).plan)
    if plain.rank < best.evaluation.rank:
        best = refine(simulator, plain.plan, aim, settings.progress)
    # Two first looks that differ may still lead to one optimum.
    other_optima = distinct([best.evaluation, *(own.evaluation for own in refined)], 10 * settings.tolerance)[1:]
    return _found(best, [*other_optima, *optima[len(contenders) :]])


def first_look(simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions) -> LocalResult:
    """A rough solve on few pieces, which stretch with the events around them. The outcome is back on its steps."""
    compiled, plan = simulator.compiled, start.plan
    floating = has_moving_events(compiled) and not simulator.system.delays
    coarse, grids = {}, {}
    for name in compiled.free_controls:
        own, bounds = plan.controls[name], compiled.control_bounds(name, plan.decisions)
        if bounds.step is not None and (floating or len(own.values) > 1.5 * COARSE_PIECES):
            grids[name] = np.array(bounds.grid(compiled.horizon))
            used = int(np.clip(np.searchsorted(grids[name], start.end), 1, len(grids[name]) - 1))
            kept = np.unique(np.linspace(0, used, COARSE_PIECES + 1).round().astype(int))
            coarse[name] = resampled(own, grids[name][[*kept[:-1], -1]])
    jumps = dict.fromkeys(compiled.free_controls, ()) if floating else {}
    found, converged = improve(simulator, plan.with_controls(coarse), replace(aim, coarse=True, free_times=jumps))
    if not grids:
        return LocalResult(found, converged)
    stepped = {name: resampled(found.plan.controls[name], grid) for name, grid in grids.items()}
    return LocalResult(simulator.evaluate(found.plan.with_controls(stepped)), converged)


def _closest(
    simulator: CasadiSimulator, starts: Sequence[Evaluation], settings: SolveOptions
) -> tuple[Refined, Sequence[Evaluation]]:
    """A plan that meets the constraints, or else the one that comes closest; and the starts that are left."""
    settings.progress("looking for a plan that meets the constraints")
    aim, reached = LocalOptions(settings.tolerance, feasibility=True), []
    for start in starts[:_MOST_STARTS]:
        reached.append(first_look(simulator, start, aim).evaluation)
        if reached[-1].feasible:
            return Refined(reached[-1], True), starts[len(reached) :]
        violations = [evaluation.violation for evaluation in reached]
        if len(reached) >= _FEWEST_STARTS and np.ptp(violations) <= _CONTENDS * min(violations):
            break
    return refine(simulator, best_of(*reached).plan, aim, settings.progress), starts[len(reached) :]


def _coarse_optima(
    simulator: CasadiSimulator, starts: Sequence[Evaluation], settings: SolveOptions, effort: _Effort
) -> list[Evaluation]:
    attempts: list[LocalResult] = []
    optima: list[Evaluation] = []
    news, likeliest = 0, best_of(*starts)
    for count, start in enumerate(starts[: effort.most_starts], 1):
        settings.progress(f"solving from start {count}")
        attempts.append(
            first_look(simulator, start, LocalOptions(settings.tolerance, exploratory=start is not likeliest))
        )
        usable = [
            evaluation for evaluation, converged in attempts if evaluation.feasible or (converged and evaluation.ran)
        ]
        known, optima = len(optima), distinct(sorted(usable, key=_coarse_merit), effort.same_optimum)
        news = count if len(optima) > known or not optima else news
        if count >= effort.fewest_starts and count - news >= effort.patience:
            break
    return optima or [best_of(*(evaluation for evaluation, _ in attempts))]


def _coarse_merit(evaluation: Evaluation) -> float:
    """A coarse mesh lets a cap be passed slightly, which says nothing against the optimum."""
    return evaluation.objective if evaluation.violation < 0.1 else merit(evaluation)


def _found(best: Refined, other_optima: list[Evaluation]) -> OptimizeResult:
    warnings = [] if best.converged or best.evaluation.end == 0 else [UNSETTLED]
    if best.error > 1:
        message = (
            f"Refinement stopped at its limit ({MOST_PIECES} pieces, or ten passes). Finer pieces might still gain "
            f"{best.error:.2g} times the tolerance; give the control a step, or loosen the tolerance."
        )
        warnings.append(Notice(code=Code.MESH_CAP, message=message))
    return OptimizeResult(best.evaluation, "direct collocation from several starts", other_optima, warnings)
