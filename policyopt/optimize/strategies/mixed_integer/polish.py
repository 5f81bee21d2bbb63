"""Given the order of the stretches: their free times and values, the other controls, and the decisions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.refinement import refine
from policyopt.optimize.local.shooting import shoot
from policyopt.optimize.local.solve import improve
from policyopt.optimize.strategies.mixed_integer.dwell import Dwell
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.progress import silent
from policyopt.simulation.base import Evaluation, best_of, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_PASSES = 4
_SLIVER = 1e-5
"""A stretch shorter than this share of the horizon is one that the solver wanted gone."""

_FREE_PIECES = 60
_TIE = 1e-9


class Polisher:
    """Whatever it returns obeys the dwell rules, and is no worse than what it was given."""

    def __init__(self, simulator: CasadiSimulator, dwells: Sequence[Dwell], tolerance: float) -> None:
        self._simulator, self._dwells, self._aim = simulator, dwells, LocalOptions(tolerance)
        compiled, names = simulator.compiled, {dwell.name for dwell in dwells}
        self.others = [name for name in compiled.free_controls if name not in names]
        inexact = any(not (dwell.bounds.levels and dwell.bounds.step) for dwell in dwells)
        self.needed = bool(inexact or self.others or compiled.free_decisions)

    def __call__(self, plan: Plan, passes: int = _PASSES) -> Evaluation:
        best = self._simulator.evaluate(plan)
        if not self.needed or not best.ran:
            return best
        for _ in range(passes):
            before = best
            if not best.feasible:
                best = self._solve(best, replace(self._aim, feasibility=True))
            if best.feasible:
                best = self._solve(best, self._aim)
            if not self._aim.improved(before, best):
                break
        return best

    def refined(self, best: Evaluation) -> Evaluation:
        """Finer pieces for the controls that vary freely."""
        loose = [dwell for dwell in self._dwells if not dwell.flat and not dwell.bounds.step]
        for _ in range(_PASSES if loose and best.feasible else 0):
            halved = {dwell.name: _halved(dwell, best.plan.controls[dwell.name]) for dwell in loose}
            coarser, best = best, best_of(best, self(best.plan.with_controls(halved), 1))
            if coarser.objective - best.objective <= self._aim.allowed_error(best):
                break
        if self.others and best.ran:
            aim = replace(self._freeing(best.plan, replace(self._aim, feasibility=not best.feasible)), free_times={})
            best = self._better(best, refine(self._simulator, best.plan, aim, silent).evaluation)
        return best

    def simplified(self, best: Evaluation) -> Evaluation:
        """Without the stretches that make no difference, such as those after a stop."""
        ceiling, feasibility = best.objective + _TIE * objective_scale(best), best.rank[0] * (1 + _TIE)
        for dwell in (dwell for dwell in self._dwells if dwell.flat and best.ran):
            for piece in reversed(range(len(best.plan.controls[dwell.name].values))):
                for simpler in filter(dwell.allows, _without(dwell, best.plan.controls[dwell.name], piece)):
                    tried = self._simulator.evaluate(best.plan.with_controls({dwell.name: simpler}))
                    if tried.rank[0] <= feasibility and tried.objective <= ceiling:
                        best = tried
                        break
        return best

    def _solve(self, start: Evaluation, aim: LocalOptions) -> Evaluation:
        simulator = self._simulator
        plan = start.plan.with_controls({own.name: _opened(own, start.plan.controls[own.name]) for own in self._dwells})
        aim = self._freeing(plan, aim)
        timed = [dwell for dwell in self._dwells if dwell.name in aim.free_times and dwell.bounds.min_hold]
        if not timed:
            return self._better(start, improve(simulator, plan, aim).evaluation)
        # Only shooting can keep a hold, and it is slow on many values: so the other controls take their turn after it.
        shortest = {dwell.name: dwell.shortest(plan.controls[dwell.name].values) for dwell in timed}
        still = {name: range(len(plan.controls[name].values)) for name in self.others}
        shot = shoot(
            simulator,
            simulator.evaluate(plan, trace=True),
            replace(aim, fixed_pieces={**aim.fixed_pieces, **still}),
            shortest,
        )
        best = self._better(start, shot.evaluation)
        if not self.others:
            return best
        return self._better(
            best, improve(simulator, best.plan, replace(self._freeing(best.plan, aim), free_times={})).evaluation
        )

    def _freeing(self, plan: Plan, aim: LocalOptions) -> LocalOptions:
        held, jumps = {}, {}
        for dwell in self._dwells:
            values, own = np.array(plan.controls[dwell.name].values), dwell.bounds
            resting = values == dwell.opening
            held[dwell.name] = np.flatnonzero(resting | bool(own.levels)).tolist()
            sharp = np.flatnonzero((resting[1:] != resting[:-1]) | dwell.flat) + 1
            if not own.step and len(sharp):
                jumps[dwell.name] = sharp.tolist()
        return replace(aim, fixed_pieces=held, free_times=jumps)

    def _better(self, old: Evaluation, new: Evaluation) -> Evaluation:
        """The new plan, without its slivers if it can spare them."""
        for shortest in (_SLIVER * self._simulator.compiled.horizon, 0.0):
            own = {dwell.name: _cleaned(dwell, new.plan.controls[dwell.name], shortest) for dwell in self._dwells}
            if all(dwell.allows(own[dwell.name]) for dwell in self._dwells):
                tried = self._simulator.evaluate(new.plan.with_controls(own))
                if tried.rank < old.rank and tried.feasible >= new.feasible:
                    return tried
        return old


def on_steps(dwell: Dwell, schedule: Schedule) -> Schedule:
    """Every step as a piece of its own."""
    if not dwell.bounds.step:
        return schedule
    return _cut_at(schedule, dwell.bounds.grid(dwell.horizon))


def _cut_at(schedule: Schedule, times: Sequence[float]) -> Schedule:
    holding = np.searchsorted(schedule.times[1:-1], times[:-1], side="right")
    return schedules.schedule(np.array(times), np.array(schedule.values)[holding])


def _opened(dwell: Dwell, schedule: Schedule) -> Schedule:
    """A control that may vary while it is active gets the pieces to do so."""
    if dwell.flat:
        return schedule
    if dwell.bounds.step:
        return on_steps(dwell, schedule)
    counts = np.maximum(np.round(np.diff(schedule.times) / dwell.horizon * _FREE_PIECES), 1).astype(int)
    return schedules.split(schedule, np.where(np.array(schedule.values) == dwell.opening, 1, counts))


def _halved(dwell: Dwell, schedule: Schedule) -> Schedule:
    return schedules.split(schedule, np.where(np.array(schedule.values) == dwell.opening, 1, 2))


def _cleaned(dwell: Dwell, schedule: Schedule, shortest: float) -> Schedule:
    """Values that have all but reached the base value or a bound are put there, unless `shortest` is 0."""
    own = dwell.bounds
    if shortest and not own.levels:
        values = np.array(schedule.values)
        for mark in (own.low, own.high, min(max(dwell.opening or 0.0, own.low), own.high)):
            values[np.abs(values - mark) <= 1e-6 * (own.high - own.low)] = mark
        schedule = schedules.schedule(np.array(schedule.times), values)
    return schedules.merged(schedules.without_slivers(schedule, 0.0 if own.step else shortest))


def _without(dwell: Dwell, schedule: Schedule, piece: int) -> Iterator[Schedule]:
    """The schedule with one stretch at the base value, or at the value of the stretch before."""
    values, own = schedule.values, dwell.bounds
    if piece >= len(values) or values[piece] == dwell.base:
        return
    base = [] if dwell.base is None else [dwell.base]
    for value in (*base, *values[max(piece - 1, 0) : piece]):
        if value in own.levels if own.levels else own.low <= value <= own.high:
            yield schedules.merged(Schedule(schedule.times, (*values[:piece], value, *values[piece + 1 :])))
