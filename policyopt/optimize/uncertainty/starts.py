"""Plans from which to improve an ensemble's outcome, and the search over what is discrete."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, product
from random import Random

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.decisions import study_name
from policyopt.optimize.strategies.global_search import Decisions, search
from policyopt.optimize.strategies.initial_guesses import first_guesses
from policyopt.optimize.strategies.mixed_integer.annealing import Search
from policyopt.optimize.strategies.mixed_integer.dwell import Dwell
from policyopt.optimize.strategies.mixed_integer.grid import control_grid
from policyopt.optimize.strategies.mixed_integer.polish import on_steps
from policyopt.optimize.strategies.mixed_integer.relaxation import relaxed_case
from policyopt.optimize.strategies.mixed_integer.rounding import rounded
from policyopt.optimize.strategies.selection import optimise
from policyopt.optimize.workers import in_workers
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.simulation.base import COARSE, Evaluation, best_of
from policyopt.simulation.ensemble import Brief, Ensemble, scaled_residuals
from policyopt.simulation.sample_models import with_sample

FREE_PIECES = 30
"""Of a control without a step."""

_APART = 0.2
_ORDINARY_WORK = 3e6
_WALK, _JUDGED, _ENUMERATED = 1_500, 20, 1_000
_HEATS = (0.04, 0.15, 0.04)


def _thrift(ensemble: Ensemble, plan: Plan) -> float:
    return max(min(1.0, _ORDINARY_WORK / ensemble.work(ensemble.evaluate(plan, COARSE, trace=True))), 0.1)


def _evaluate_all(compiled: CompiledProblem, brief: Brief, plans: Sequence[Plan]) -> list[Evaluation]:
    ensemble = Ensemble(compiled, brief)
    return [ensemble.evaluate(plan, COARSE) for plan in plans]


def searched(ensemble: Ensemble, controls: dict[str, Schedule], settings: SolveOptions) -> list[Evaluation]:
    """The best few decisions found with these schedules, far apart, best first."""
    compiled, brief = ensemble.compiled, ensemble.brief
    space = Space(compiled.decisions, compiled.free_decisions)

    def evaluate(choices: Sequence[Decisions]) -> list[Evaluation]:
        plans = [compiled.plan(decisions, controls) for decisions in choices]
        if settings.jobs == 1 or len(plans) < settings.jobs:
            return [ensemble.evaluate(plan, COARSE) for plan in plans]
        size = -(-len(plans) // settings.jobs)
        tasks = (partial(_evaluate_all, compiled, brief, plans[at : at + size]) for at in range(0, len(plans), size))
        return [evaluation for share in in_workers(tasks, settings.jobs) for evaluation in share]

    thrift = _thrift(ensemble, compiled.plan(space.decisions(np.full(len(space), 0.5)), controls))
    scan, trials = (32, 8) if len(space) == 1 else (min(96 * len(space), 768), min(24 * len(space), 480))
    name = study_name(compiled, controls, settings.seed, brief)
    met = search(evaluate, space, round(scan * thrift), settings.trials or round(trials * thrift), settings, name)
    chosen = met[:1]
    for evaluation in met[: len(met) // 3]:
        points = np.array([space.point(own.plan.decisions) for own in chosen])
        if evaluation.ran and np.abs(points - space.point(evaluation.plan.decisions)).max(axis=1).min() > _APART:
            chosen.append(evaluation)
    return chosen[: min(1 + len(space), 4)]


def certain_optima(ensemble: Ensemble, compiled: CompiledProblem, settings: SolveOptions) -> list[Plan]:
    """The best plans of a case at the nominal values, and in a sample about as hard as a plan must cope with."""
    quick = replace(settings, tolerance=max(settings.tolerance, 1e-2), trials=None, storage=None)
    plans = [optimise(compiled, quick).evaluation.plan]
    runs = ensemble.runs(plans[0], COARSE)
    if runs[-1].ran and compiled.free_controls:
        harm = scaled_residuals(runs)[:, : len(ensemble.compiled.constraints)].max(axis=1, initial=0)
        order = np.lexsort(([run.objective for run in runs], harm))
        hard = ensemble.brief.samples[order[min(int(ensemble.brief.probability * len(runs)), len(runs) - 1)]]
        with suppress(ProblemError, SolverError):  # a start that cannot be had is only one start fewer
            plans.append(optimise(with_sample(compiled, hard), quick).evaluation.plan)
    return plans


def start_schedules(ensemble: Ensemble, dwells: Sequence[Dwell], settings: SolveOptions) -> list[Plan]:
    """The certain optima and the best simple guess, with any value between the levels allowed.

    The optima may break a constraint by far, and yet lead to much better plans than a guess that meets it.
    """
    plans = certain_optima(ensemble, relaxed_case(ensemble.compiled, dwells), settings)
    guesses = first_guesses(ensemble, plans[0].decisions, np.random.default_rng(settings.seed))
    guess = best_of(*guesses)
    return [_on_grids(ensemble.compiled, plan, guess.end) for plan in (*plans, guess.plan)]


def _on_grids(compiled: CompiledProblem, plan: Plan, end: float) -> Plan:
    """Without a step, half of the pieces are spread evenly, and half where the schedule changes."""
    controls = {}
    for name in compiled.free_controls:
        bounds, own = compiled.control_bounds(name, plan.decisions), plan.controls[name]
        own = schedules.ending_at(own, compiled.horizon)
        if bounds.step:
            grid = np.array(bounds.grid(compiled.horizon))
        else:
            times = np.linspace(bounds.start, end if bounds.start < end < compiled.horizon else compiled.horizon, 301)
            change = np.abs(np.diff(schedules.resampled(own, times).values, prepend=own.values[0]))
            near = np.convolve(np.sqrt(change), np.ones(31), mode="same")
            weight = np.append(0, np.cumsum(near / (near.mean() or 1) + 1))
            grid = np.interp(np.linspace(0, weight[-1], FREE_PIECES + 1), weight, times)
            grid[-1] = compiled.horizon
        controls[name] = schedules.resampled(own, grid)
    return compiled.plan(plan.decisions, controls)


def annealed(
    ensemble: Ensemble, dwells: Sequence[Dwell], around: Evaluation, settings: SolveOptions, *, again: bool = False
) -> Evaluation:
    """The best stretches found, with the rest of the plan as it is. `again` is for a plan that has had its search.

    Long walks are affordable only over a few samples. The whole ensemble then judges the best that they met.
    """
    settings.progress("searching the stretches")
    boards = [control_grid(dwell, min(around.end or dwell.horizon, dwell.horizon)) for dwell in dwells]
    judge, random = Search(ensemble, boards, around, settings.tolerance), Random(settings.seed)
    targets = [around.plan.controls[dwell.name] for dwell in dwells]
    starts = [
        tuple(rounded(board, own, cumulative=way) for board, own in zip(boards, targets, strict=True))
        for way in (True, False)
    ]
    for courses in (*starts, *islice(product(*(board.constants() for board in boards)), 16)):
        judge.score(courses)
    thrift = _thrift(ensemble, around.plan)
    if not judge.try_all(round(_ENUMERATED * thrift)):
        for start, heat in list(zip([*starts, None], _HEATS, strict=True))[-1 if again else 0 :]:
            walker = Search(_sketch(ensemble, judge.plan(judge.best)), boards, around, settings.tolerance)
            walker.walk(start or judge.best, round(_WALK * thrift), heat, random)
            for courses in sorted(walker.scores, key=lambda own: walker.scores[own][::-1])[:_JUDGED]:
                judge.score(courses)
    plan = judge.plan(judge.best)
    stepped = {dwell.name: on_steps(dwell, plan.controls[dwell.name]) for dwell in dwells}
    return ensemble.evaluate(plan.with_controls(stepped))


def _sketch(ensemble: Ensemble, plan: Plan) -> Ensemble:
    """Two samples that stand for this plan's cost, and the two on which each constraint presses most."""
    runs, brief, own = ensemble.runs(plan, COARSE), ensemble.brief, len(ensemble.compiled.constraints)
    if not math.isfinite(runs[-1].violation):
        return ensemble
    dearest = np.argsort([-run.objective for run in runs[: brief.costed]])
    costed = list(dict.fromkeys(dearest[(np.array([0.2, 0.8]) * ensemble.tail * brief.costed).astype(int)]))
    binding = ensemble.binding(residuals := scaled_residuals(runs))[:, :own]
    hardest = np.argsort(-np.where(binding, residuals[:, :own], -np.inf), axis=0)[:2].ravel()
    kept = list(dict.fromkeys([*costed, *hardest]))
    samples = [brief.samples[place] for place in kept]
    return Ensemble(
        ensemble.compiled, replace(brief, statistic="mean", samples=samples, costed=len(costed), held=binding[kept])
    )
