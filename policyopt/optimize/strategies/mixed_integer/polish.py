"""The polish: given the order of the modes, solve for their free times and values, other controls and decisions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.refinement import refine
from policyopt.optimize.local.solve import improve
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule
from policyopt.optimize.strategies.mixed_integer.grid import CELLS
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Plan, Schedule
from policyopt.simulation.base import Evaluation, Simulator, best_of, objective_scale

_MAX_PASSES = 4
_SLIVER = 1e-5
"""A stretch shorter than this share of the horizon is one that the solver wanted gone."""
_ON_BOUND = 1e-6
"""A value within this share of the range from a bound is on it."""
_TIE = 1e-9
"""A relative change in the cost that counts as none."""


class Polisher:
    """Local solves whose results obey the dwell rules, and never rank below their starts.

    Attributes:
        continuous: The free controls that have no dwell rule.
        needed: Whether anything in the problem is continuous.
    """

    def __init__(self, simulator: Simulator, rules: Sequence[DwellRule], options: LocalOptions) -> None:
        self._simulator, self._rules, self._options = simulator, rules, options
        compiled, discrete = simulator.compiled, {rule.name for rule in rules}
        self.continuous = [name for name in compiled.free_controls if name not in discrete]
        inexact = any(not (rule.bounds.levels and rule.bounds.step) for rule in rules)
        self.needed = bool(inexact or self.continuous or compiled.free_decisions)

    def polish(self, plan: Plan, passes: int = _MAX_PASSES) -> Evaluation:
        """Solve and drop the stretches that vanish, for as long as that gains."""
        best = self._simulator.evaluate(plan)
        if not self.needed or not best.ran:
            return best
        for _ in range(passes):
            before, best = best, self._solve(best)
            if not self._options.improved(before, best):
                break
        return best

    def refine(self, best: Evaluation) -> Evaluation:
        """Give finer pieces to the controls that vary freely."""
        varying = [rule for rule in self._rules if not rule.piecewise_constant and not rule.bounds.step]
        for _ in range(_MAX_PASSES):
            if not varying or not best.feasible:
                break
            halved = {rule.name: _split_where_active(rule, best.plan.controls[rule.name], 2) for rule in varying}
            coarser, best = best, best_of(best, self.polish(best.plan.with_controls(halved), 1))
            if coarser.objective - best.objective <= self._options.allowed_error(best):
                break
        if self.continuous and best.ran:
            fixed = self._options_for(best.plan).fixed_pieces
            options = replace(self._options, feasibility=not best.feasible, fixed_pieces=fixed)
            best = self._better(best, refine(self._simulator, best.plan, options).evaluation)
        return best

    def simplify(self, best: Evaluation) -> Evaluation:
        """Drop the stretches that make no difference, such as those after a stop."""
        max_objective = best.objective + _TIE * objective_scale(best)
        max_violation = best.rank[0] * (1 + _TIE)
        for rule in (rule for rule in self._rules if rule.piecewise_constant and best.ran):
            for piece in reversed(range(len(best.plan.controls[rule.name].values))):
                for simpler in filter(rule.allows, _without(rule, best.plan.controls[rule.name], piece)):
                    trial = self._simulator.evaluate(best.plan.with_controls({rule.name: simpler}))
                    if trial.rank[0] <= max_violation and trial.objective <= max_objective:
                        best = trial
                        break
        return best

    def _solve(self, start: Evaluation) -> Evaluation:
        opened = {rule.name: _opened(rule, start.plan.controls[rule.name]) for rule in self._rules}
        plan = start.plan.with_controls(opened)
        options = self._options_for(plan)
        if options.min_lengths and self.continuous:
            # Only shooting can keep a hold, and it is slow on many values: so the other controls take their turn after.
            still = {name: range(len(plan.controls[name].values)) for name in self.continuous}
            options = replace(options, fixed_pieces={**options.fixed_pieces, **still})
            start = self._better(start, improve(self._simulator, plan, options).evaluation)
            plan, options = start.plan, replace(self._options_for(start.plan), free_times={}, min_lengths={})
        return self._better(start, improve(self._simulator, plan, options).evaluation)

    def _options_for(self, plan: Plan) -> LocalOptions:
        """Options that free the switch times and the values as far as the rules allow."""
        fixed, free_times, min_lengths = {}, {}, {}
        for rule in self._rules:
            values = plan.controls[rule.name].values
            resting = np.array(values) == rule.opening
            low, high = _regimes_of(rule, values).T
            fixed[rule.name] = np.flatnonzero(resting | (low == high) | bool(rule.bounds.levels)).tolist()
            jumps = np.flatnonzero((resting[1:] != resting[:-1]) | (low[1:] != low[:-1]) | rule.piecewise_constant) + 1
            if not rule.bounds.step and len(jumps):
                free_times[rule.name] = jumps.tolist()
                if rule.bounds.min_hold:
                    min_lengths[rule.name] = rule.min_lengths(values)
        regimes = {rule.name: [_inside(*regime) for regime in rule.regimes] for rule in self._rules if rule.jumps}
        return replace(
            self._options, fixed_pieces=fixed, free_times=free_times, min_lengths=min_lengths, regimes=regimes
        )

    def _better(self, old: Evaluation, new: Evaluation) -> Evaluation:
        """The new plan if it is better, without its slivers if it can spare them."""
        for shortest in (_SLIVER * self._simulator.compiled.horizon, 0.0):
            cleaned = {rule.name: _cleaned(rule, new.plan.controls[rule.name], shortest) for rule in self._rules}
            if all(rule.allows(cleaned[rule.name]) for rule in self._rules):
                trial = self._simulator.evaluate(new.plan.with_controls(cleaned))
                if trial.rank < old.rank and (trial.feasible or not new.feasible):
                    return trial
        return old


def on_steps(rule: DwellRule, schedule: Schedule) -> Schedule:
    """A schedule with every step as a piece of its own."""
    return schedules.sampled(schedule, np.array(rule.bounds.grid(rule.horizon))) if rule.bounds.step else schedule


def on_steps_of(rules: Sequence[DwellRule], plan: Plan) -> Plan:
    """A plan with `on_steps` applied to each control that has a rule."""
    return plan.with_controls({rule.name: on_steps(rule, plan.controls[rule.name]) for rule in rules})


def _regimes_of(rule: DwellRule, values: Sequence[float]) -> Array:
    """For each value, the two ends of its regime."""
    regimes = np.array(rule.regimes)
    borders = (regimes[:-1, 1] + regimes[1:, 0]) / 2
    return np.asarray(regimes[np.searchsorted(borders, values)])


def _inside(low: float, high: float) -> tuple[float, float]:
    """A regime without its very ends, since IPOPT may pass a bound slightly."""
    margin = _ON_BOUND / 2 * (high - low)
    return low + margin, high - margin


def _opened(rule: DwellRule, schedule: Schedule) -> Schedule:
    """A schedule with the pieces that a control needs to vary while it is active, if it may."""
    if rule.piecewise_constant:
        return schedule
    if rule.bounds.step:
        return on_steps(rule, schedule)
    counts = np.maximum(np.round(np.diff(schedule.times) / rule.horizon * CELLS), 1).astype(int)
    return _split_where_active(rule, schedule, counts)


def _split_where_active(rule: DwellRule, schedule: Schedule, counts: Array | int) -> Schedule:
    return schedules.split(schedule, np.where(np.array(schedule.values) == rule.opening, 1, counts))


def _cleaned(rule: DwellRule, schedule: Schedule, shortest: float) -> Schedule:
    """A schedule without slivers. Unless `shortest` is 0, values all but on the base value or a bound are put there."""
    bounds = rule.bounds
    if shortest and not bounds.levels:
        values = np.array(schedule.values)
        for target in (*_regimes_of(rule, schedule.values).T, rule.resting_value):
            values = np.where(np.abs(values - target) <= _ON_BOUND * (bounds.high - bounds.low), target, values)
        schedule = schedules.schedule(np.array(schedule.times), values)
    return schedules.merged(schedules.without_slivers(schedule, 0.0 if bounds.step else shortest))


def _without(rule: DwellRule, schedule: Schedule, piece: int) -> Iterator[Schedule]:
    """The schedule with one stretch at the base value, or at the value of the stretch before."""
    values, bounds = schedule.values, rule.bounds
    if piece >= len(values) or values[piece] == rule.base:
        return
    base = [] if rule.base is None else [rule.base]
    for value in (*base, *values[max(piece - 1, 0) : piece]):
        is_allowed = value in bounds.levels if bounds.levels else bounds.low <= value <= bounds.high
        if is_allowed:
            yield schedules.merged(Schedule(schedule.times, (*values[:piece], value, *values[piece + 1 :])))
