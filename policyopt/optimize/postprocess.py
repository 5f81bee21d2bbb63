"""Making an optimum fit to read and to act on, at no cost that the tolerance would notice."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from policyopt.optimize import schedules
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.casadi.simulator import CasadiSimulator

_SPARE = 0.03
"""The share of the tolerance that tidying may use up."""

_TREMOR = 1e-7
"""A plan must survive this relative change in a decision, so that any accurate simulator sees the same rounds."""


def postprocess(simulator: CasadiSimulator, evaluation: Evaluation, tolerance: float) -> Evaluation:
    if not evaluation.ran:
        return evaluation
    editor = _Editor(simulator, evaluation, tolerance)
    for name in simulator.compiled.free_controls:
        editor.tidy_control(name)
    for name, allowed in simulator.compiled.decisions.items():
        if allowed.continuous:
            editor.tidy_decision(name)
    return replace(_away_from_edges(simulator, editor.evaluation, tolerance), multipliers=evaluation.multipliers)


class _Editor:
    def __init__(self, simulator: CasadiSimulator, evaluation: Evaluation, tolerance: float) -> None:
        self._simulator, self._compiled, self.evaluation = simulator, simulator.compiled, evaluation
        self._ceiling = evaluation.objective + _SPARE * tolerance * objective_scale(evaluation)
        self._closest = evaluation.violation * (1 + _SPARE * tolerance)

    def _accept_first(self, plans: Iterable[Plan]) -> bool:
        for plan in plans:
            if plan == self.evaluation.plan:
                return True
            tried = self._simulator.evaluate(plan)
            fits = tried.feasible if self.evaluation.feasible else tried.violation <= self._closest
            if fits and tried.objective <= self._ceiling:
                self.evaluation = tried
                return True
        return False

    def _with(self, name: str, schedule: Schedule) -> Plan:
        return self.evaluation.plan.with_controls({name: schedule})

    def tidy_decision(self, name: str) -> None:
        plan, (low, high, *_) = self.evaluation.plan, self._compiled.decisions[name]
        value = plan.decisions[name]
        near = [
            bound for bound in (low, high) if abs(value - bound) <= 1e-3 * min(high - low, abs(bound) or high - low)
        ]
        rounded = (min(max(float(f"{value:.{digits}g}"), low), high) for digits in (6, 8, 10))
        self._accept_first(
            self._compiled.plan(plan.decisions | {name: new}, plan.controls) for new in (*near, *rounded)
        )

    def tidy_control(self, name: str) -> None:
        bounds = self._compiled.control_bounds(name, self.evaluation.plan.decisions)
        if bounds.levels or bounds.min_hold or bounds.max_changes is not None:
            return
        base = min(max(self._compiled.constants[name], bounds.low), bounds.high)
        self._accept_first(self._with(name, schedule) for schedule in self._snapped(name, base))
        for side in (1, -1):
            self._rest(name, base, side)
        if bounds.step is None:
            schedule, span = self.evaluation.plan.controls[name], bounds.high - bounds.low
            self._accept_first(self._with(name, schedules.merged(schedule, share * span)) for share in (1e-3, 1e-5, 0))
        if self.evaluation.status == Status.STOPPED:
            self._accept_first([self._with(name, self._until_the_stop(name))])

    def _snapped(self, name: str, base: float) -> Iterator[Schedule]:
        """An interior-point method leaves values just off the bounds that they belong on."""
        low, high, *_ = self._compiled.control_bounds(name, self.evaluation.plan.decisions)
        schedule, marks = self.evaluation.plan.controls[name], np.array([base, low, high])
        values = np.array(schedule.values)
        nearest = marks[np.abs(values[:, None] - marks).argmin(axis=1)]
        for share in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
            close = np.abs(values - nearest) <= share * (high - low)
            yield schedules.schedule(np.array(schedule.times), np.where(close, nearest, values))

    def _rest(self, name: str, base: float, side: int) -> None:
        """Return to the base value for as much of the end (or the beginning) as makes no difference."""
        schedule = self.evaluation.plan.controls[name]
        acting = np.flatnonzero(np.array(schedule.values) != base)[::-side]
        enough, too_many, count = 0, len(acting) + 1, 1
        while too_many - enough > 1:
            values = np.array(schedule.values)
            values[acting[:count]] = base
            if self._accept_first([self._with(name, schedules.schedule(np.array(schedule.times), values))]):
                enough = count
            else:
                too_many = count
            count = min(4 * count, (enough + too_many + 1) // 2)

    def _until_the_stop(self, name: str) -> Schedule:
        """It outlasts the stop a little, so that the stop cannot come to depend on rounding."""
        schedule, end = self.evaluation.plan.controls[name], self.evaluation.end * (1 + 1e-6)
        if self._compiled.control_bounds(name, self.evaluation.plan.decisions).step is not None:
            end = next((time for time in schedule.times[1:] if time >= end), end)
        return schedules.ending_at(schedule, min(end, self._compiled.horizon))


def _away_from_edges(simulator: CasadiSimulator, evaluation: Evaluation, tolerance: float) -> Evaluation:
    compiled = simulator.compiled

    def moved(start: Evaluation, name: str, share: float) -> Evaluation:
        low, high, *_ = compiled.decisions[name]
        value = start.plan.decisions[name]
        value = min(max(value + share * (abs(value) or high - low), low), high)
        return simulator.evaluate(compiled.plan(start.plan.decisions | {name: value}, start.plan.controls))

    def falls(start: Evaluation, end: Evaluation) -> bool:
        jumps = abs(end.objective - start.objective) > max(1e-4, tolerance) * objective_scale(start)
        return jumps or end.violation > start.violation + 1e-3

    if not any(rule.when or rule.until for rule in compiled.measures) and not compiled.stop_when:
        return evaluation
    for name in (name for name, allowed in compiled.decisions.items() if allowed.continuous):
        for side in (1, -1):
            if falls(evaluation, moved(evaluation, name, side * _TREMOR)):
                safer = moved(evaluation, name, -side * 3 * _TREMOR)
                evaluation = (
                    safer if not falls(evaluation, safer) and safer.feasible >= evaluation.feasible else evaluation
                )
    return evaluation
