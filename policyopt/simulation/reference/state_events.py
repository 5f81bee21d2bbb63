"""The first time in a panel at which a threshold is crossed or a branch changes."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq

from policyopt.problem.arrays import Array
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.reference.conditions import Condition
from policyopt.simulation.reference.graph import Gate
from policyopt.simulation.reference.panels import SLOPE, may_turn, series_of, turning_places, value_at
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.stepper import Step

_GRAZING = 1e-3
_ROUND_OFF = 2e-15


class Watch:
    """Follows some gaps through one stretch. Each is signed so that it is negative until it is crossed."""

    def __init__(
        self, state: State, conditions: Sequence[Condition], gates: Sequence[Gate], notices: dict[str, Notice]
    ) -> None:
        self.state, self.notices = state, notices
        self.thresholds = [(own, part) for own in conditions for part in own.thresholds.values()]
        self.gaps = (*(part.gap for _, part in self.thresholds), *(gate.gap for gate in gates))
        self.levels = tuple(part.level for _, part in self.thresholds)
        sides = [part.reached for _, part in self.thresholds]
        self._signs = np.where([*sides, *(state.graph.mode[gate.selector] for gate in gates)], -1.0, 1.0)
        self._from = state.time + state.ahead

    def first_crossing(
        self, step: Step, start: float, end: float, gaps: Array, sizes: Array, levels: Array
    ) -> float | None:
        """`gaps`, their `sizes` and the thresholds' `levels` are values on the panel."""
        if not self.gaps or end <= self._from:
            return None
        series = series_of(self._signs[:, None] * gaps)
        highest = series[:, 0] + np.abs(series[:, 1:]).sum(axis=1)
        crossings = {}
        for row in np.flatnonzero((highest >= -1e-9 * sizes.max(axis=1)) & series.any(axis=1)).tolist():
            if (time := self._crossing(row, step, start, end, series[row])) is not None:
                crossings[row] = time
        first = min(crossings.values(), default=None)
        last = 1.0 if first is None else 2 * (first - start) / (end - start) - 1
        for row, level in enumerate(levels):
            near = highest[row] >= -_GRAZING * np.abs(level).max()
            crossed = first is not None and crossings.get(row) == first
            if near and (place := self._graze(row, series[row], level, last, crossed)) is not None:
                self._warn(row, start + (end - start) * (place + 1) / 2)
        return first

    def _crossing(self, row: int, step: Step, start: float, end: float, series: Array) -> float | None:
        """Between turning points a gap is monotonic, so a look at each misses no crossing, however brief."""
        turns = turning_places(series) if may_turn(series) > 0 else []
        excess, earlier = self._excess(row, step), max(start, self._from)
        if excess(earlier) > 0:
            return earlier
        for later in (*(start + (end - start) * (place + 1) / 2 for place in turns), end):
            if later > earlier:
                if excess(later) > 0:
                    return _just_past_root(excess, earlier, later)
                earlier = later
        return None

    def _excess(self, row: int, step: Step) -> Callable[[float], float]:
        """How far a gap is past zero by more than round-off, so that noise alone switches nothing."""
        state, gap, sign = self.state, self.gaps[row], float(self._signs[row])
        program = state.graph.program((gap, state.graph.size(gap)))
        by_the_clock = program.inputs_used == {state.system.time}

        def excess(time: float) -> float:
            value, size = program.at(state.point(time, step.at(time)))
            return (sign * value or math.ulp(0)) if by_the_clock else sign * value - _ROUND_OFF * size

        return excess

    def _graze(self, row: int, series: Array, level: Array, last: float, crossed: bool) -> float | None:
        """The place, up to `last`, where a gap turns back very near zero, or would have if left alone."""
        threshold = self.thresholds[row][1]
        if threshold.reached:
            return None
        slope = series @ SLOPE
        gap, pace, bend, scale = (own.tolist() for own in (series, slope, slope @ SLOPE, series_of(level)))
        places = [-1.0] if threshold.closing and value_at(pace, -1) < 0 else []
        if may_turn(series) > 0:
            places += [place for place in turning_places(series) if place < last and value_at(bend, place) < 0]
        threshold.closing = value_at(pace, last) > 0 and not crossed
        for place in places:
            if abs(value_at(gap, place)) < _GRAZING * abs(value_at(scale, place)):
                return place
        # A parabola overshoots by pace² / (2 |bend|).
        barely = value_at(pace, last) ** 2 < -2 * value_at(bend, last) * _GRAZING * abs(value_at(scale, last))
        return last if crossed and barely else None

    def _warn(self, row: int, time: float) -> None:
        condition, threshold = self.thresholds[row]
        if condition.hangs_on(threshold):
            message = (
                f"{condition.key}: the run only grazes the threshold {threshold.node} near time {time:.6g}; "
                "a change of 0.1% in it could decide whether it is reached"
            )
            self.notices.setdefault(condition.key, Notice(code=Code.GRAZING, message=message))


def _just_past_root(excess: Callable[[float], float], earlier: float, later: float) -> float:
    nudge = math.ulp(later)
    time = float(brentq(excess, earlier, later, xtol=nudge, rtol=1e-15, disp=False))
    while time < later and not excess(time) > 0:
        time, nudge = time + nudge, 2 * nudge
    return min(time, later)
