"""Post-processing: making an optimum fit to read and to act on, at no cost that the tolerance would notice."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.space import bound_near, continuous_space
from policyopt.optimize.structure import has_state_events
from policyopt.problem.compiled import ControlBounds, Plan, Schedule
from policyopt.simulation.base import Evaluation, Simulator, Status, objective_scale

_ALLOWANCE = 0.03
"""The share of the tolerance that post-processing may use up."""
_PERTURBATION = 1e-7
"""A plan must survive this relative change in a decision, so that any accurate simulator sees the same rounds."""
_STEPS_BACK = (3, 1, 0.3)
"""In perturbations. The shorter ones are for a plan that has another threshold just behind it."""
_MAX_PASSES = 4


def postprocess(simulator: Simulator, optimum: Evaluation, tolerance: float) -> Evaluation:
    """An optimum with its values rounded or on their bounds, and with its controls at rest where they do nothing."""
    if not optimum.ran:
        return optimum
    editor = _Editor(simulator, optimum, tolerance)
    for name in simulator.compiled.free_controls:
        editor.simplify_control(name)
    for name in continuous_space(simulator.compiled.decisions).ranges:
        editor.round_decision(name)
    best = editor.current
    if has_state_events(simulator.compiled):
        best = _away_from_discontinuities(simulator, best, tolerance)
    return replace(best, multipliers=optimum.multipliers)


class _Editor:
    """Applies each edit to a plan that leaves it feasible and within the allowance."""

    def __init__(self, simulator: Simulator, optimum: Evaluation, tolerance: float) -> None:
        self._simulator, self._compiled = simulator, simulator.compiled
        self._max_objective = optimum.objective + _ALLOWANCE * tolerance * objective_scale(optimum)
        self._max_violation = optimum.violation * (1 + _ALLOWANCE * tolerance)
        self.current = optimum

    def round_decision(self, name: str) -> None:
        """Move a decision onto a bound nearby, or else round it."""
        plan, bounds = self.current.plan, self._compiled.decisions[name]
        value = plan.decisions[name]
        rounded = (min(max(float(f"{value:.{digits}g}"), bounds.low), bounds.high) for digits in (6, 8, 10))
        values = (new for new in (bound_near(bounds, value, 1e-3), *rounded) if new is not None)
        self._accept_first(self._compiled.plan(plan.decisions | {name: new}, plan.controls) for new in values)

    def simplify_control(self, name: str) -> None:
        """Snap a control's values, rest it at both ends, merge its pieces, and end it with the run."""
        bounds = self._compiled.control_bounds(name, self.current.plan.decisions)
        if bounds.levels or bounds.min_hold or bounds.max_changes is not None:
            return
        base = min(max(self._compiled.constants[name], bounds.low), bounds.high)
        self._accept_schedule(name, _snapped(self.current.plan.controls[name], bounds, base))
        self._rest(name, base, at_end=True)
        self._rest(name, base, at_end=False)
        if bounds.step is None:
            schedule, span = self.current.plan.controls[name], bounds.high - bounds.low
            self._accept_schedule(name, (schedules.merged(schedule, share * span) for share in (1e-3, 1e-5, 0)))
        if self.current.status == Status.STOPPED:
            # It outlasts the stop a little, so that the stop cannot come to depend on rounding.
            schedule, end = self.current.plan.controls[name], self.current.end * (1 + 1e-6)
            if bounds.step is not None:
                end = next((time for time in schedule.times[1:] if time >= end), end)
            self._accept_schedule(name, [schedules.ending_at(schedule, min(end, self._compiled.horizon))])

    def _rest(self, name: str, base: float, *, at_end: bool) -> None:
        """Return to the base value for as much of the end, or the beginning, as makes no difference: by bisection."""
        schedule = self.current.plan.controls[name]
        acting = np.flatnonzero(np.array(schedule.values) != base)[:: -1 if at_end else 1]
        enough, too_many, count = 0, len(acting) + 1, 1
        while too_many - enough > 1:
            values = np.array(schedule.values)
            values[acting[:count]] = base
            if self._accept_schedule(name, [schedules.schedule(np.array(schedule.times), values)]):
                enough = count
            else:
                too_many = count
            count = min(4 * count, (enough + too_many + 1) // 2)

    def _accept_schedule(self, name: str, candidates: Iterable[Schedule]) -> bool:
        return self._accept_first(self.current.plan.with_controls({name: schedule}) for schedule in candidates)

    def _accept_first(self, plans: Iterable[Plan]) -> bool:
        for plan in plans:
            if plan == self.current.plan:
                return True
            trial = self._simulator.evaluate(plan)
            is_as_safe = trial.feasible if self.current.feasible else trial.violation <= self._max_violation
            if is_as_safe and trial.objective <= self._max_objective:
                self.current = trial
                return True
        return False


def _snapped(schedule: Schedule, bounds: ControlBounds, base: float) -> Iterator[Schedule]:
    """Ever more cautious snappings to the bounds and the base value, which an interior-point method only nears."""
    values, targets = np.array(schedule.values), np.array([base, bounds.low, bounds.high])
    nearest = targets[np.abs(values[:, None] - targets).argmin(axis=1)]
    for share in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
        close = np.abs(values - nearest) <= share * (bounds.high - bounds.low)
        yield schedules.schedule(np.array(schedule.times), np.where(close, nearest, values))


def _away_from_discontinuities(simulator: Simulator, best: Evaluation, tolerance: float) -> Evaluation:
    """Step back from any threshold at which rounding error would decide the rounds."""
    compiled = simulator.compiled

    def moved(name: str, share: float) -> Evaluation:
        bounds, value = compiled.decisions[name], best.plan.decisions[name]
        value = min(max(value + share * (abs(value) or bounds.high - bounds.low), bounds.low), bounds.high)
        return simulator.evaluate(compiled.plan(best.plan.decisions | {name: value}, best.plan.controls))

    def jumps(other: Evaluation) -> bool:
        cost_jumps = abs(other.objective - best.objective) > max(1e-4, tolerance) * objective_scale(best)
        return cost_jumps or other.violation > best.violation + 1e-3

    def is_as_good(other: Evaluation) -> bool:
        return not jumps(other) and (other.feasible or not best.feasible)

    # In a corner between two thresholds, a step in one decision makes room for a step in another.
    for _ in range(_MAX_PASSES):
        before = best
        for name, side in product(continuous_space(compiled.decisions).ranges, (1, -1)):
            if jumps(moved(name, side * _PERTURBATION)):
                steps = (moved(name, -side * length * _PERTURBATION) for length in _STEPS_BACK)
                best = next(filter(is_as_good, steps), best)
        if best is before:
            break
    return best
