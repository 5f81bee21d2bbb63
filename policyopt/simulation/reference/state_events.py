"""Event location: the first time in a panel at which a threshold is crossed or a kink changes branch.

The turning points of an event indicator's interpolant bracket its roots, and Brent's method refines the first (Brent,
Algorithms for Minimization without Derivatives, 1973).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from policyopt.problem.arrays import Array
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.reference.conditions import Condition
from policyopt.simulation.reference.graph import Kink
from policyopt.simulation.reference.panels import SLOPE, extrema, may_turn, series_of, value_at
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.stepper import ROUND_OFF, Step

_GRAZING = 1e-3
"""A run grazes a threshold if it turns back within this share of the level."""


class EventLocator:
    """Locates the state events of one segment. Each indicator is signed to be negative until it is crossed."""

    def __init__(self, state: State, conditions: Sequence[Condition], kinks: list[Kink], notices: dict[str, Notice]):
        self.state, self.notices = state, notices
        self.thresholds = [(condition, part) for condition in conditions for part in condition.thresholds.values()]
        self.indicators = (*(part.indicator for _, part in self.thresholds), *(kink.indicator for kink in kinks))
        self.levels = tuple(part.level for _, part in self.thresholds)
        sides = [part.reached for _, part in self.thresholds]
        self._signs = np.where([*sides, *(state.graph.mode[kink.selector] for kink in kinks)], -1.0, 1.0)
        self._from = state.time + state.lookahead

    def locate(self, step: Step, start: float, end: float, values: Array, sizes: Array, levels: Array) -> float | None:
        """The time of the first state event in a panel, if any. Warns of grazing up to that time.

        The indicators' `values`, their `sizes` and the thresholds' `levels` are given on the panel.
        """
        if not self.indicators or end <= self._from:
            return None
        series = series_of(self._signs[:, None] * values)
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
        """The first root of one indicator. It is monotonic between turning points, so no brief crossing is missed."""
        turns = extrema(series) if may_turn(series) > 0 else []
        excess = self._excess(row, step)
        earlier = max(start, self._from)
        if excess(earlier) > 0:
            return earlier
        for later in (*(start + (end - start) * (place + 1) / 2 for place in turns), end):
            if later > earlier:
                if excess(later) > 0:
                    return _just_past_root(excess, earlier, later)
                earlier = later
        return None

    def _excess(self, row: int, step: Step) -> Callable[[float], float]:
        """The function of time for how far an indicator is past zero beyond round-off, so noise switches nothing."""
        state = self.state
        indicator, sign = self.indicators[row], float(self._signs[row])
        program = state.graph.program((indicator, state.graph.size(indicator)))
        time_only = program.inputs_used == {state.system.time}

        def excess(time: float) -> float:
            value, size = program.at(state.point(time, step.at(time)))
            if not time_only:
                return sign * value - ROUND_OFF * size
            # A function of time alone has no noise, so an exact zero counts as crossed.
            return math.ulp(0) if value == 0 else sign * value

        return excess

    def _graze(self, row: int, series: Array, level: Array, last: float, crossed: bool) -> float | None:
        """The place, up to `last`, where an indicator turns back very near zero, or would have if left alone."""
        threshold = self.thresholds[row][1]
        if threshold.reached:
            return None
        indicator, scale = series.tolist(), series_of(level).tolist()
        derivative = series @ SLOPE
        slope, curvature = derivative.tolist(), (derivative @ SLOPE).tolist()
        places = [-1.0] if threshold.closing and value_at(slope, -1) < 0 else []
        if may_turn(series) > 0:
            places += [place for place in extrema(series) if place < last and value_at(curvature, place) < 0]
        threshold.closing = value_at(slope, last) > 0 and not crossed
        for place in places:
            if abs(value_at(indicator, place)) < _GRAZING * abs(value_at(scale, place)):
                return place
        # A parabola overshoots by slope² / (2 |curvature|).
        barely = value_at(slope, last) ** 2 < -2 * value_at(curvature, last) * _GRAZING * abs(value_at(scale, last))
        return last if crossed and barely else None

    def _warn(self, row: int, time: float) -> None:
        """Warn of grazing, if reaching this threshold would make its condition true."""
        condition, threshold = self.thresholds[row]
        if condition.hinges_on(threshold):
            message = (
                f"{condition.key}: the run only grazes the threshold {threshold.node} near time {time:.6g}; "
                "a change of 0.1% in it could decide whether it is reached"
            )
            data: dict[str, Any] = {"key": condition.key, "threshold": str(threshold.node), "time": float(time)}
            self.notices.setdefault(condition.key, Notice(code=Code.GRAZING, message=message, data=data))


def _just_past_root(excess: Callable[[float], float], earlier: float, later: float) -> float:
    """The first time found in a bracket at which `excess` is positive."""
    nudge = math.ulp(later)
    time = float(brentq(excess, earlier, later, xtol=nudge, rtol=1e-15, disp=False))
    while time < later and not excess(time) > 0:
        time, nudge = time + nudge, 2 * nudge
    return min(time, later)
