"""Solving a case from the optima of a neighbouring one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.refinement import refine
from policyopt.optimize.local.solve import feel_around
from policyopt.optimize.options import OptimizeResult, SolveOptions
from policyopt.optimize.postprocess import postprocess
from policyopt.optimize.schedules import coarser
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.controls import first_look
from policyopt.optimize.strategies.decisions import best_neighbour, polish, promising
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.strategies.mixed_integer.dwell import dwells_of
from policyopt.optimize.strategies.selection import outer_decisions
from policyopt.optimize.thresholds import COARSE_PIECES
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan, Range, Schedule
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.simulation.base import Evaluation, best_of, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

METHOD = "a local solve from the optima of neighbouring points"
MAX_OTHER_OPTIMA = 3

_CONTENDS = 0.02
"""A rough optimum within this share of the best may still win once it is refined."""

_APART = 0.15
"""Plans are on different branches if they differ by this share of a decision's range, or of their controls' effort."""

_ASTRAY = 0.4
"""A solve that ends this far from its start, by the same measure, may have passed a better optimum on its way."""

_FAR = 0.3
"""A start that breaks a constraint by more than this share gets a rough solve first."""


def can_warm_start(compiled: CompiledProblem) -> bool:
    """A local solve cannot reorder stretches, nor change the decisions that shape a control."""
    return (
        bool(compiled.free_controls or compiled.free_decisions)
        and not outer_decisions(compiled)
        and not dwells_of(compiled)
    )


def project(compiled: CompiledProblem, plan: Plan) -> Plan:
    """The nearest plan that this case allows."""
    decisions = {name: _nearest(own, plan.decisions[name]) for name, own in compiled.decisions.items()}
    controls = {}
    for name in compiled.free_controls:
        bounds, old = compiled.control_bounds(name, decisions), plan.controls[name]
        if bounds.step is None:
            inner = [time for time in old.times if bounds.start < time < compiled.horizon]
            times = np.array([bounds.start, *inner, compiled.horizon])
        else:
            times = np.array(bounds.grid(compiled.horizon))
        values = _values_at(old, (times[:-1] + times[1:]) / 2)
        controls[name] = schedules.schedule(times, np.clip(values, bounds.low, bounds.high))
    return compiled.plan(decisions, controls)


def _nearest(allowed: Range, value: float) -> float:
    if allowed.options:
        return min(allowed.options, key=lambda option: abs(option - value))
    return min(max(value, allowed.low), allowed.high)


def _values_at(schedule: Schedule, times: Array) -> Array:
    return np.asarray(np.array(schedule.values)[np.searchsorted(schedule.times[1:-1], times)])


def alike(compiled: CompiledProblem, one: Plan, other: Plan, apart: float = _APART) -> bool:
    """Whether two plans look like the same local optimum."""
    one, other = project(compiled, one), project(compiled, other)
    space = Space(compiled.decisions, compiled.free_decisions)
    room = [apart * allowed.continuous for allowed in space.ranges.values()]
    if (np.abs(space.point(one.decisions) - space.point(other.decisions)) > room).any():
        return False
    times = (np.arange(512) + 0.5) / 512 * compiled.horizon
    for name in compiled.free_controls:
        low, high, *_ = compiled.control_bounds(name, one.decisions)
        a, b = (_values_at(plan.controls[name], times) - compiled.constants[name] for plan in (one, other))
        if np.abs(a - b).mean() > apart * (np.abs(a) + np.abs(b)).mean() + 1e-3 * (high - low):
            return False
    return True


def warm_start(
    compiled: CompiledProblem,
    starts: Sequence[Plan],
    settings: SolveOptions,
    known: OptimizeResult | None = None,
    *,
    scan: bool = False,
) -> OptimizeResult | None:
    """The best of what is `known` and of the optima near `starts`, of which the first is the likeliest.

    None where nothing is known and the first leads to no feasible optimum nearby: that takes a search from scratch.
    """
    simulator, aim = CasadiSimulator(replace(compiled, outputs={})), LocalOptions(settings.tolerance)
    starts = [project(compiled, plan) for plan in starts]
    best, other_optima = (known.evaluation, list(known.other_optima)) if known else (None, [])
    if scan and compiled.free_decisions:
        # Decisions make rugged landscapes, where optima appear between anchors, and a scan is cheap.
        controls = starts[0].controls if compiled.free_controls else {}
        starts.append(promising(simulator, controls, replace(settings, trials=1))[0].plan)
    for plan in starts:
        found, converged = _glance(simulator, plan, aim) if best else _settle(simulator, plan, aim, settings)
        if best and compiled.free_controls:
            if not _contends(found, best) or (best.feasible and _same(compiled, found, best)):
                other_optima += [found] * converged
                continue
            found, converged = _settle(simulator, found.plan, aim, settings)
        sound = found.feasible and converged
        if best is None and not (sound and alike(compiled, plan, found.plan, _ASTRAY)):
            return None
        if not sound:
            continue
        if best is None or _beats(found, best, aim):
            best, found = found, best or found
        other_optima.append(found)
    if best is None or not best.feasible:
        return known
    if known and best is known.evaluation:
        return replace(known, other_optima=_others(compiled, best, other_optima, aim))
    while aim.improved(best, better := best_neighbour(simulator, best, aim)):
        other_optima, best = [best, *other_optima], better
    return OptimizeResult(
        postprocess(simulator, best, settings.tolerance), METHOD, _others(compiled, best, other_optima, aim)
    )


def _beats(found: Evaluation, best: Evaluation, aim: LocalOptions) -> bool:
    """By more than two solves of the same optimum may differ."""
    return not best.feasible or aim.gain(best, found) > 1


def _contends(coarse: Evaluation, best: Evaluation) -> bool:
    near = coarse.objective <= best.objective + _CONTENDS * objective_scale(best)
    return coarse.violation < 0.1 and (near or not best.feasible)


def _same(compiled: CompiledProblem, one: Evaluation, other: Evaluation) -> bool:
    beats = one.objective < other.objective - _CONTENDS * objective_scale(other)
    return not beats and one.rounds == other.rounds and alike(compiled, one.plan, other.plan)


def _others(
    compiled: CompiledProblem, best: Evaluation, other_optima: Sequence[Evaluation], aim: LocalOptions
) -> list[Evaluation]:
    kept = [best]
    for rival in sorted((own for own in other_optima if own.violation < 0.1), key=merit):
        # Plans that differ at no cost are one plateau, not rivals.
        level = any(abs(rival.objective - own.objective) <= 10 * aim.allowed_error(own) for own in kept)
        if not level and not any(_same(compiled, rival, own) for own in kept):
            kept.append(rival)
    return kept[1 : 1 + MAX_OTHER_OPTIMA]


def _glance(simulator: CasadiSimulator, plan: Plan, aim: LocalOptions) -> LocalResult:
    if simulator.compiled.free_controls:
        start = simulator.evaluate(coarser(simulator.compiled, plan, COARSE_PIECES))
        return first_look(simulator, start, aim) if start.ran else LocalResult(start, False)
    found, converged = polish(simulator, plan, aim)
    return LocalResult(found if converged else best_of(found, feel_around(simulator, found, aim)), True)


def _settle(simulator: CasadiSimulator, plan: Plan, aim: LocalOptions, settings: SolveOptions) -> LocalResult:
    """A local optimum within the tolerance."""
    if not simulator.compiled.free_controls:
        return _glance(simulator, plan, aim)
    start = simulator.evaluate(coarser(simulator.compiled, plan))
    if start.violation > _FAR:
        start, converged = _glance(simulator, plan, aim)
        if not converged and not start.feasible:
            return LocalResult(start, False)
    refined = refine(simulator, start.plan, aim, settings.progress)
    return LocalResult(refined.evaluation, refined.converged and refined.error <= 1)
