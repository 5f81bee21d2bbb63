"""Solving a case from the optima of a neighbouring one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import Aim, Attempt, best_of, objective_scale
from policyopt.optimize.local.refinement import refine
from policyopt.optimize.local.solve import feel_around, gained
from policyopt.optimize.options import Found, Settings
from policyopt.optimize.postprocess import tidy
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.controls import first_look
from policyopt.optimize.strategies.decisions import best_neighbour, polish, promising
from policyopt.optimize.strategies.initial_guesses import COARSE_PIECES, merit
from policyopt.optimize.strategies.mixed_integer.dwell import dwells_of
from policyopt.optimize.strategies.selection import outer_decisions
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan, Range, Schedule
from policyopt.problem.compiled.problem import Case
from policyopt.simulation.casadi.simulator import Evaluator, Outcome

METHOD = "a local solve from the optima of neighbouring points"
MOST_RIVALS = 3

_CONTENDS = 0.02
"""A rough optimum within this share of the best may still win once it is refined."""

_APART = 0.15
"""Plans are on different branches if they differ by this share of a decision's range, or of their controls' effort."""

_ASTRAY = 0.4
"""A solve that ends this far from its start, by the same measure, may have passed a better optimum on its way."""

_FAR = 0.3
"""A start that breaks a constraint by more than this share gets a rough solve first."""


def restartable(case: Case) -> bool:
    """A local solve cannot reorder stretches, nor change the decisions that shape a control."""
    return bool(case.free_controls or case.free_decisions) and not outer_decisions(case) and not dwells_of(case)


def fitted(case: Case, plan: Plan) -> Plan:
    """The nearest plan that this case allows."""
    decisions = {name: _nearest(own, plan.decisions[name]) for name, own in case.decisions.items()}
    controls = {}
    for name in case.free_controls:
        freedom, old = case.freedom(name, decisions), plan.controls[name]
        if freedom.step is None:
            inner = [time for time in old.times if freedom.start < time < case.horizon]
            times = np.array([freedom.start, *inner, case.horizon])
        else:
            times = np.array(freedom.grid(case.horizon))
        values = _values_at(old, (times[:-1] + times[1:]) / 2)
        controls[name] = schedules.schedule(times, np.clip(values, freedom.low, freedom.high))
    return case.plan(decisions, controls)


def _nearest(allowed: Range, value: float) -> float:
    if allowed.options:
        return min(allowed.options, key=lambda option: abs(option - value))
    return min(max(value, allowed.low), allowed.high)


def _values_at(schedule: Schedule, times: Array) -> Array:
    return np.asarray(np.array(schedule.values)[np.searchsorted(schedule.times[1:-1], times)])


def alike(case: Case, one: Plan, other: Plan, apart: float = _APART) -> bool:
    """Whether two plans look like the same local optimum."""
    one, other = fitted(case, one), fitted(case, other)
    space = Space(case.decisions, case.free_decisions)
    room = [apart * allowed.continuous for allowed in space.ranges.values()]
    if (np.abs(space.point(one.decisions) - space.point(other.decisions)) > room).any():
        return False
    times = (np.arange(512) + 0.5) / 512 * case.horizon
    for name in case.free_controls:
        low, high, *_ = case.freedom(name, one.decisions)
        a, b = (_values_at(plan.controls[name], times) - case.constants[name] for plan in (one, other))
        if np.abs(a - b).mean() > apart * (np.abs(a) + np.abs(b)).mean() + 1e-3 * (high - low):
            return False
    return True


def restart(
    case: Case, starts: Sequence[Plan], settings: Settings, known: Found | None = None, *, scan: bool = False
) -> Found | None:
    """The best of what is `known` and of the optima near `starts`, of which the first is the likeliest.

    None where nothing is known and the first leads to no feasible optimum nearby: that takes a search from scratch.
    """
    evaluator, aim = Evaluator(replace(case, outputs={})), Aim(settings.tolerance)
    starts = [fitted(case, plan) for plan in starts]
    best, rivals = (known.outcome, list(known.rivals)) if known else (None, [])
    if scan and case.free_decisions:
        # Decisions make rugged landscapes, where optima appear between anchors, and a scan is cheap.
        controls = starts[0].controls if case.free_controls else {}
        starts.append(promising(evaluator, controls, replace(settings, trials=1))[0].plan)
    for plan in starts:
        found, settled = _glance(evaluator, plan, aim) if best else _settle(evaluator, plan, aim, settings)
        if best and case.free_controls:
            if not _contends(found, best) or (best.feasible and _same(case, found, best)):
                rivals += [found] * settled
                continue
            found, settled = _settle(evaluator, found.plan, aim, settings)
        sound = found.feasible and settled
        if best is None and not (sound and alike(case, plan, found.plan, _ASTRAY)):
            return None
        if not sound:
            continue
        if best is None or _beats(found, best, aim):
            best, found = found, best or found
        rivals.append(found)
    if best is None or not best.feasible:
        return known
    if known and best is known.outcome:
        return replace(known, rivals=_others(case, best, rivals, aim))
    while gained(best, better := best_neighbour(evaluator, best, aim), aim):
        rivals, best = [best, *rivals], better
    return Found(tidy(evaluator, best, settings.tolerance), METHOD, _others(case, best, rivals, aim))


def _beats(found: Outcome, best: Outcome, aim: Aim) -> bool:
    """By more than two solves of the same optimum may differ."""
    return not best.feasible or aim.gain(best, found) > 1


def _contends(rough: Outcome, best: Outcome) -> bool:
    near = rough.objective <= best.objective + _CONTENDS * objective_scale(best)
    return rough.violation < 0.1 and (near or not best.feasible)


def _same(case: Case, one: Outcome, other: Outcome) -> bool:
    beats = one.objective < other.objective - _CONTENDS * objective_scale(other)
    return not beats and one.rounds == other.rounds and alike(case, one.plan, other.plan)


def _others(case: Case, best: Outcome, rivals: Sequence[Outcome], aim: Aim) -> list[Outcome]:
    kept = [best]
    for rival in sorted((own for own in rivals if own.violation < 0.1), key=merit):
        # Plans that differ at no cost are one plateau, not rivals.
        level = any(abs(rival.objective - own.objective) <= 10 * aim.slack(own) for own in kept)
        if not level and not any(_same(case, rival, own) for own in kept):
            kept.append(rival)
    return kept[1 : 1 + MOST_RIVALS]


def _glance(evaluator: Evaluator, plan: Plan, aim: Aim) -> Attempt:
    if evaluator.case.free_controls:
        start = evaluator(coarser(evaluator.case, plan, COARSE_PIECES))
        return first_look(evaluator, start, aim) if start.ran else Attempt(start, False)
    found, settled = polish(evaluator, plan, aim)
    return Attempt(found if settled else best_of(found, feel_around(evaluator, found, aim)), True)


def _settle(evaluator: Evaluator, plan: Plan, aim: Aim, settings: Settings) -> Attempt:
    """A local optimum within the tolerance."""
    if not evaluator.case.free_controls:
        return _glance(evaluator, plan, aim)
    start = evaluator(coarser(evaluator.case, plan))
    if start.violation > _FAR:
        start, settled = _glance(evaluator, plan, aim)
        if not settled and not start.feasible:
            return Attempt(start, False)
    refined = refine(evaluator, start.plan, aim, settings.progress)
    return Attempt(refined.outcome, refined.settled and refined.error <= 1)


def coarser(case: Case, plan: Plan, most: int | None = None) -> Plan:
    """About a third of the pieces, from which one pass of refinement gets back. Jumps stay, and long rests are cut."""
    controls = {}
    for name in case.free_controls:
        freedom, old = case.freedom(name, plan.decisions), plan.controls[name]
        if freedom.step is None and freedom.low < freedom.high:
            stride = -(-len(old.values) // most) if most else 3 if len(old.values) > 1.5 * COARSE_PIECES else 1
            sharp = schedules.jumps(old, freedom.high - freedom.low)
            rests = np.flatnonzero(np.diff(old.times) > 2 * case.horizon / COARSE_PIECES)
            kept = np.unique([*range(0, len(old.values), stride), *sharp, *rests, *(rests + 1), len(old.values)])
            coarse = schedules.resampled(old, np.array(old.times)[kept])
            counts = np.ceil(np.diff(coarse.times) / case.horizon * COARSE_PIECES / 2).astype(int)
            controls[name] = schedules.split(coarse, counts)
    return plan.with_controls(controls)
