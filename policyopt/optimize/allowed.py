"""The plans that a policy allows: a test for any plan, and the allowed plans nearest to one that fails it."""

from collections.abc import Mapping, Sequence

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule, dwell_rules
from policyopt.optimize.strategies.mixed_integer.grid import control_grid
from policyopt.optimize.strategies.mixed_integer.rounding import rounded
from policyopt.optimize.strategies.warm_start import project
from policyopt.problem.compiled import CompiledProblem, Plan, Range, Schedule


class AllowedPlans:
    """The bounds, levels, steps and dwell rules of a problem that has no outer decisions left.

    Args:
        rules: The dwell rules, where they are not the problem's own.
    """

    def __init__(self, compiled: CompiledProblem, rules: Sequence[DwellRule] = ()) -> None:
        self.compiled = compiled
        self.rules = {rule.name: rule for rule in rules or dwell_rules(compiled)}
        decisions = compiled.plan().decisions
        self._bounds = {name: compiled.control_bounds(name, decisions) for name in compiled.free_controls}
        self._grids = {name: bounds.grid(compiled.horizon) for name, bounds in self._bounds.items()}

    def __contains__(self, plan: Plan) -> bool:
        in_range = all(_is_in(bounds, plan.decisions[name]) for name, bounds in self.compiled.decisions.items())
        return in_range and all(self._allows(name, plan.controls[name]) for name in self._bounds)

    def nearest(self, plan: Plan) -> list[Plan]:
        """The plan itself, if it is allowed; or else one or two roundings of it. Every step is a piece of its own."""
        plans = []
        for cumulative in (True, False):
            controls = {name: self._nearest(name, plan.controls[name], cumulative) for name in self._bounds}
            plans.append(project(self.compiled, plan.with_controls(controls)))
        return plans[:1] if plans[0] == plans[1] else plans

    def constant(self, decisions: Mapping[str, float], strength: float) -> Plan:
        """A plan whose controls stay this share of the way from their base values to their farther bounds.

        It may lie between levels.
        """
        controls = {}
        for name, bounds in self._bounds.items():
            base = min(max(self.compiled.constants[name], bounds.low), bounds.high)
            far = bounds.high if bounds.high - base >= base - bounds.low else bounds.low
            controls[name] = Schedule((bounds.start, self.compiled.horizon), (base + strength * (far - base),))
        return self.compiled.plan(decisions, controls)

    def _allows(self, name: str, schedule: Schedule) -> bool:
        bounds, grid = self._bounds[name], self._grids[name]
        if (schedule.times[0], schedule.times[-1]) != (grid[0], grid[-1]):
            return False
        if min(schedule.values) < bounds.low or max(schedule.values) > bounds.high:
            return False
        if bounds.levels and not set(schedule.values) <= set(bounds.levels):
            return False
        if bounds.step and not set(schedule.times) <= set(grid):
            return False
        return name not in self.rules or self.rules[name].allows(schedules.merged(schedule))

    def _nearest(self, name: str, schedule: Schedule, cumulative: bool) -> Schedule:
        bounds, horizon = self._bounds[name], self.compiled.horizon
        schedule = schedules.ending_at(schedule, horizon)
        if self._allows(name, schedule):
            return schedule
        rule = self.rules.get(name)
        if rule and rule.piecewise_constant:
            grid = control_grid(rule, horizon)
            return grid.stretches(rounded(grid, schedule, cumulative=cumulative))
        return schedules.resampled(schedule, np.array(self._grids[name])) if bounds.step else schedule


def _is_in(bounds: Range, value: float) -> bool:
    if bounds.options:
        return value in bounds.options
    return bounds.low <= value <= bounds.high and (not bounds.integer or value == round(value))
