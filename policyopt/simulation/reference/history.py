"""The past that delayed terms look back at, and the times at which its jumps come round again."""

import heapq
import math
from bisect import bisect_right
from collections.abc import Iterator

from policyopt.problem.arrays import Array
from policyopt.simulation.reference.panels import series_of, value_at
from policyopt.simulation.reference.system import System

_DEEPEST_ECHO = 6
_ECHO_BUDGET = 5_000
_JUMP = 1e-8


class History:
    def __init__(self, system: System, also: list[int]) -> None:
        delays = system.delays.values()
        self.subjects = tuple(dict.fromkeys([*(delay.subject for delay in delays), *also]))
        self.lags = sorted({delay.lag for delay in delays})
        self.limit = math.inf
        """The end of the stretch under way. At that time, a delayed jump is yet to come."""
        self.starts: list[float] = []
        self.ends: list[float] = []
        self.series: list[list[list[float]]] = []
        self._lookups = [(self.subjects.index(delay.subject), delay.lag, delay.before) for delay in delays]
        self._instant = system.instant
        self._latest: Array | None = None
        self._echoes: list[tuple[float, int]] = []
        self._depth = _echo_depth(len(self.lags), sum(len(own.times) for own in system.timetables.values()))

    def at(self, time: float) -> list[float]:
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
        self.starts.append(start)
        self.ends.append(end)
        self.series.append(series_of(values).tolist())
        self._latest = values

    def overlapping(self, start: float, end: float) -> range:
        return range(bisect_right(self.ends, start), bisect_right(self.starts, end))

    def next_echo(self) -> float:
        return self._echoes[0][0] if self._echoes else math.inf

    def echo(self, time: float, subjects: list[float], *, changed: bool) -> None:
        """Pass on an instant's break in smoothness, to come round again after each delay.

        Its order is the lowest derivative that may jump. Each echo is integrated once more, which raises
        the order, except where one delayed term feeds another directly: hence the look at the values.
        """
        order = min(self._due(time), default=self._depth)
        if self._jumped(subjects):
            order = 0
        elif changed:
            order = min(order, 1)
        if order < self._depth:
            for lag in self.lags:
                heapq.heappush(self._echoes, (time + lag, order + 1))

    def _due(self, time: float) -> Iterator[int]:
        while self.next_echo() <= time + self._instant:
            yield heapq.heappop(self._echoes)[1]

    def _jumped(self, subjects: list[float]) -> bool:
        if self._latest is None:
            return True
        return bool((abs(self._latest[:, -1] - subjects) > _JUMP * abs(self._latest).max(axis=1)).any())


def _echo_depth(lags: int, jumps: int) -> int:
    """How many echoes of a jump to step on. The stepper's error control deals with the fainter ones."""
    depths = range(2, _DEEPEST_ECHO + 1)
    affordable = (depth for depth in depths if math.comb(lags + depth, depth) * (jumps + 100) <= _ECHO_BUDGET)
    return max(affordable, default=1)
