"""The history that delayed terms read, and the discontinuities that delays propagate.

A jump at time t returns at t + lag, one derivative smoother, and each return is a time event (Bellen and Zennaro,
Numerical Methods for Delay Differential Equations, 2003).
"""

import heapq
import math
from bisect import bisect_right

from policyopt.problem.arrays import Array
from policyopt.simulation.reference.panels import JUMP, series_of, value_at
from policyopt.simulation.reference.system import System

_HIGHEST_ORDER = 6
_DISCONTINUITY_BUDGET = 5_000
"""Roughly the most time events that propagated discontinuities may add."""


class History:
    """The Chebyshev series, panel by panel, of the delays' subjects and of the terms in `also`."""

    def __init__(self, system: System, also: list[int]) -> None:
        delays = system.delays.values()
        self.subjects = tuple(dict.fromkeys([*(delay.subject for delay in delays), *also]))
        self.lags = sorted({delay.lag for delay in delays})
        self.limit = math.inf
        """The end of the segment under way. At that time, a delayed jump is yet to come."""
        self.starts: list[float] = []
        self.ends: list[float] = []
        self.series: list[list[list[float]]] = []
        self._lookups = [(self.subjects.index(delay.subject), delay.lag, delay.before) for delay in delays]
        self._instant = system.instant
        self._latest: Array | None = None
        self._discontinuities: list[tuple[float, int]] = []
        """A heap of the time and the order of each that is still to come."""
        self._max_order = _max_order(len(self.lags), sum(len(table.times) for table in system.timetables.values()))

    def at(self, time: float) -> list[float]:
        """The value of each delayed term at `time`."""
        values = []
        side = min(time + self._instant, self.limit - self._instant / 4)
        for row, lag, before in self._lookups:
            if (panel := bisect_right(self.starts, side - lag) - 1) < 0:
                values.append(before)
            else:
                start, end = self.starts[panel], self.ends[panel]
                place = 2 * (time - lag - start) / (end - start) - 1
                values.append(value_at(self.series[panel][row], max(-1.0, min(place, 1.0))))
        return values

    def record(self, start: float, end: float, values: Array) -> None:
        """Append a panel. `values` has a row for each subject."""
        self.starts.append(start)
        self.ends.append(end)
        self.series.append(series_of(values).tolist())
        self._latest = values

    def overlapping(self, start: float, end: float) -> range:
        """The indices of the panels that meet an interval of time."""
        return range(bisect_right(self.ends, start), bisect_right(self.starts, end))

    def next_discontinuity(self) -> float:
        return self._discontinuities[0][0] if self._discontinuities else math.inf

    def propagate(self, time: float, subjects: list[float], *, changed: bool) -> None:
        """Schedule the discontinuity at an event to return after each lag.

        Its order is the lowest derivative that may jump. Each return is integrated once more, which raises
        the order, except where one delayed term feeds another directly: hence the look at the values.
        """
        order = self._max_order
        while self.next_discontinuity() <= time + self._instant:
            order = min(order, heapq.heappop(self._discontinuities)[1])
        if self._has_jumped(subjects):
            order = 0
        elif changed:
            order = min(order, 1)
        if order < self._max_order:
            for lag in self.lags:
                heapq.heappush(self._discontinuities, (time + lag, order + 1))

    def _has_jumped(self, subjects: list[float]) -> bool:
        if self._latest is None:
            return True
        return bool((abs(self._latest[:, -1] - subjects) > JUMP * abs(self._latest).max(axis=1)).any())


def _max_order(lags: int, jumps: int) -> int:
    """The highest order of discontinuity to stop at. The stepper's error control deals with the smoother ones."""
    orders = range(2, _HIGHEST_ORDER + 1)
    affordable = (n for n in orders if math.comb(lags + n, n) * (jumps + 100) <= _DISCONTINUITY_BUDGET)
    return max(affordable, default=1)
