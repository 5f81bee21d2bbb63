"""What a policy leaves free, and a plan: one choice of all of it."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from policyopt.problem import limits
from policyopt.problem.compiled.dynamics import check_times
from policyopt.problem.compiled.measure import check_number
from policyopt.problem.compiled.scope import Scope
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.problem.schema.policy import Control, Decision

_ON_GRID = 1e-9
"""A time within this share of a step from a multiple of the step is that multiple, so rounding adds no sliver."""


@dataclass(frozen=True)
class Schedule:
    """A piecewise constant function of time.

    `values[i]` holds from `times[i]` up to `times[i + 1]`. At all other times the base value does.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, time: float) -> float | None:
        """The value at a time, or None where the base value holds."""
        piece = bisect_right(self.times, time) - 1
        return self.values[piece] if 0 <= piece < len(self.values) else None


@dataclass(frozen=True)
class Plan:
    """A value for each decision, and a schedule for each control."""

    decisions: dict[str, float] = field(default_factory=dict)
    controls: dict[str, Schedule] = field(default_factory=dict)

    def with_controls(self, schedules: Mapping[str, Schedule]) -> "Plan":
        return Plan(self.decisions, {**self.controls, **schedules})


class Range(NamedTuple):
    """The values that a decision may take. `options` is sorted, and empty for an interval."""

    low: float
    high: float
    log: bool = False
    integer: bool = False
    options: tuple[float, ...] = ()

    @property
    def continuous(self) -> bool:
        return self.low < self.high and not self.integer and not self.options


class ControlBounds(NamedTuple):
    """The schedules that a free control may follow. `levels` is sorted, and empty for an interval."""

    low: float
    high: float
    levels: tuple[float, ...]
    start: float
    step: float | None
    min_hold: float
    max_changes: int | None

    def grid(self, horizon: float) -> list[float]:
        """The start, the later multiples of the step, and the horizon."""
        if self.step is None:
            return [self.start, horizon]
        first = math.floor(self.start / self.step + _ON_GRID) + 1
        last = math.ceil(horizon / self.step - _ON_GRID)
        return [self.start, *(count * self.step for count in range(first, last)), horizon]


@dataclass(frozen=True)
class ControlSpec:
    """A control parsed: the given keys among its numbers, and among its lists."""

    numbers: dict[str, Node]
    lists: dict[str, tuple[Node, ...]]

    @property
    def fixed(self) -> bool:
        return "times" in self.lists

    def formulas(self) -> list[Node]:
        return [*self.numbers.values(), *(node for nodes in self.lists.values() for node in nodes)]

    def schedule(self, values: Mapping[str, float], horizon: float) -> Schedule:
        """The fixed schedule, cut to the time between its start and the horizon."""
        times = [evaluate(node, values) for node in self.lists["times"]]
        check_times(times)
        start = check_number("start", evaluate(self.numbers["start"], values)) if self.numbers else 0.0
        times = [min(max(time, start), horizon) for time in times]
        kept = [piece for piece in range(len(times) - 1) if times[piece] < times[piece + 1]]
        held = tuple(evaluate(self.lists["values"][piece], values) for piece in kept)
        return Schedule((times[0], *(times[piece + 1] for piece in kept)), held)

    def control_bounds(self, values: Mapping[str, float], horizon: float) -> ControlBounds:
        """Evaluate and check the limits of a free control, given the constants and decisions."""
        given = {key: evaluate(node, values) for key, node in self.numbers.items()}
        for key in given.keys() - {"min", "max"}:
            check_number(key, given[key])
        levels = tuple(sorted({evaluate(node, values) for node in self.lists.get("levels", ())}))
        if len(levels) > limits.LEVELS:
            raise ProblemError(f"a control has at most {limits.LEVELS} levels; give it min and max instead")
        low, high = (levels[0], levels[-1]) if levels else _check_range(given["min"], given["max"])
        start, step = given.get("start", 0.0), given.get("step")
        if start >= horizon:
            raise ProblemError(f"start must come before the horizon, {horizon:g}; found {start:g}")
        if step and (horizon - start) / step > limits.CONTROL_STEPS:
            raise ProblemError(f"a control has at most {limits.CONTROL_STEPS} steps; lengthen or remove step")
        max_changes = int(given["max_changes"]) if "max_changes" in given else None
        return ControlBounds(low, high, levels, start, step, given.get("min_hold", 0.0), max_changes)


def parse_control(control: Control, scope: Scope, key: str) -> ControlSpec:
    """Parse the keys of a control, all of which are constant in a run."""
    numbers, lists = {}, {}
    for name, given in control:
        where, is_time = f"{key}.{name}", name in ("start", "times")
        if isinstance(given, list):
            lists[name] = tuple(scope.constant(entry, where, date=is_time) for entry in given)
        elif given is not None:
            numbers[name] = scope.constant(given, where, date=is_time)
    return ControlSpec(numbers, lists)


def parse_decision(decision: Decision, scope: Scope, values: Mapping[str, float], key: str) -> Range:
    """Evaluate and check the range of a decision, from the constants in `values`."""

    def value(source: str | float | None) -> float:
        assert source is not None
        try:
            return evaluate(scope.constant(source, key, date=True), values)
        except KeyError as error:
            raise ProblemError(
                f"a range cannot depend on the decision {error.args[0]}; "
                "choose a ratio of the two, or compare them in the policy's constraints"
            ) from None

    with located(key):
        if decision.options is not None:
            options = tuple(sorted(set(map(value, decision.options))))
            return Range(options[0], options[-1], options=options)
        low, high = _check_range(value(decision.min), value(decision.max))
        if decision.integer:
            if math.ceil(low) > math.floor(high):
                raise ProblemError(f"there is no whole number between {low:g} and {high:g}")
            low, high = float(math.ceil(low)), float(math.floor(high))
        if decision.log and low <= 0:
            raise ProblemError(f"a log range needs a positive min; found {low:g}")
        return Range(low, high, decision.log, decision.integer)


def _check_range(low: float, high: float) -> tuple[float, float]:
    if low > high:
        raise ProblemError(f"the range is reversed: min {low:g} is above max {high:g}; swap them")
    return low, high
