"""Making an optimum fit to read and to act on, at no cost that the tolerance would notice."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import objective_scale
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.casadi.simulator import Evaluator, Outcome

_SPARE = 0.03
"""The share of the tolerance that tidying may use up."""

_TREMOR = 1e-7
"""A plan must survive this relative change in a decision, so that any accurate simulator sees the same rounds."""


def tidy(evaluator: Evaluator, outcome: Outcome, tolerance: float) -> Outcome:
    if not outcome.ran:
        return outcome
    editor = _Editor(evaluator, outcome, tolerance)
    for name in evaluator.case.free_controls:
        editor.tidy_control(name)
    for name, allowed in evaluator.case.decisions.items():
        if allowed.continuous:
            editor.tidy_decision(name)
    return replace(_away_from_edges(evaluator, editor.outcome, tolerance), gains=outcome.gains)


class _Editor:
    def __init__(self, evaluator: Evaluator, outcome: Outcome, tolerance: float) -> None:
        self._evaluator, self._case, self.outcome = evaluator, evaluator.case, outcome
        self._ceiling = outcome.objective + _SPARE * tolerance * objective_scale(outcome)
        self._closest = outcome.violation * (1 + _SPARE * tolerance)

    def _accept_first(self, plans: Iterable[Plan]) -> bool:
        for plan in plans:
            if plan == self.outcome.plan:
                return True
            tried = self._evaluator(plan)
            fits = tried.feasible if self.outcome.feasible else tried.violation <= self._closest
            if fits and tried.objective <= self._ceiling:
                self.outcome = tried
                return True
        return False

    def _with(self, name: str, schedule: Schedule) -> Plan:
        return self.outcome.plan.with_controls({name: schedule})

    def tidy_decision(self, name: str) -> None:
        plan, (low, high, *_) = self.outcome.plan, self._case.decisions[name]
        value = plan.decisions[name]
        near = [
            bound for bound in (low, high) if abs(value - bound) <= 1e-3 * min(high - low, abs(bound) or high - low)
        ]
        rounded = (min(max(float(f"{value:.{digits}g}"), low), high) for digits in (6, 8, 10))
        self._accept_first(self._case.plan(plan.decisions | {name: new}, plan.controls) for new in (*near, *rounded))

    def tidy_control(self, name: str) -> None:
        freedom = self._case.freedom(name, self.outcome.plan.decisions)
        if freedom.levels or freedom.min_hold or freedom.max_changes is not None:
            return
        base = min(max(self._case.constants[name], freedom.low), freedom.high)
        self._accept_first(self._with(name, schedule) for schedule in self._snapped(name, base))
        for side in (1, -1):
            self._rest(name, base, side)
        if freedom.step is None:
            schedule, span = self.outcome.plan.controls[name], freedom.high - freedom.low
            self._accept_first(self._with(name, schedules.merged(schedule, share * span)) for share in (1e-3, 1e-5, 0))
        if self.outcome.status == Status.STOPPED:
            self._accept_first([self._with(name, self._until_the_stop(name))])

    def _snapped(self, name: str, base: float) -> Iterator[Schedule]:
        """An interior-point method leaves values just off the bounds that they belong on."""
        low, high, *_ = self._case.freedom(name, self.outcome.plan.decisions)
        schedule, marks = self.outcome.plan.controls[name], np.array([base, low, high])
        values = np.array(schedule.values)
        nearest = marks[np.abs(values[:, None] - marks).argmin(axis=1)]
        for share in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
            close = np.abs(values - nearest) <= share * (high - low)
            yield schedules.schedule(np.array(schedule.times), np.where(close, nearest, values))

    def _rest(self, name: str, base: float, side: int) -> None:
        """Return to the base value for as much of the end (or the beginning) as makes no difference."""
        schedule = self.outcome.plan.controls[name]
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
        schedule, end = self.outcome.plan.controls[name], self.outcome.end * (1 + 1e-6)
        if self._case.freedom(name, self.outcome.plan.decisions).step is not None:
            end = next((time for time in schedule.times[1:] if time >= end), end)
        return schedules.ending_at(schedule, min(end, self._case.horizon))


def _away_from_edges(evaluator: Evaluator, outcome: Outcome, tolerance: float) -> Outcome:
    case = evaluator.case

    def moved(start: Outcome, name: str, share: float) -> Outcome:
        low, high, *_ = case.decisions[name]
        value = start.plan.decisions[name]
        value = min(max(value + share * (abs(value) or high - low), low), high)
        return evaluator(case.plan(start.plan.decisions | {name: value}, start.plan.controls))

    def falls(start: Outcome, end: Outcome) -> bool:
        jumps = abs(end.objective - start.objective) > max(1e-4, tolerance) * objective_scale(start)
        return jumps or end.violation > start.violation + 1e-3

    if not any(rule.when or rule.until for rule in case.rules) and not case.stop_when:
        return outcome
    for name in (name for name, allowed in case.decisions.items() if allowed.continuous):
        for side in (1, -1):
            if falls(outcome, moved(outcome, name, side * _TREMOR)):
                safer = moved(outcome, name, -side * 3 * _TREMOR)
                outcome = safer if not falls(outcome, safer) and safer.feasible >= outcome.feasible else outcome
    return outcome
