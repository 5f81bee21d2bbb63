"""Piecewise-linear segmentation: a schedule of many small pieces as a few holds, rises and falls."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from policyopt.problem.compiled import Schedule

_FLAT = 0.002
"""Values that differ by less than this share of the schedule's range count as one."""
_STRAIGHT = 0.08
"""Pieces that stay within this share of the range from a straight line read as that line."""
_JUMP = 0.15
"""A step of more than this share of the range is never called gradual."""
_SHORTEST_HOLD = 0.03
"""The shortest hold at the least or the greatest value, as a share of the schedule's length."""
_SHORTEST_INTERIOR_HOLD = 0.1
"""The same between those values."""

_MOST_SEGMENTS = 12


class Segment(NamedTuple):
    """Part of a schedule. Its values go from `first` to `last`, and stay between `low` and `high`."""

    start: float
    end: float
    first: float
    last: float
    low: float
    high: float

    @property
    def holds(self) -> bool:
        return self.low == self.high

    @property
    def one_way(self) -> bool:
        """Whether it rises or falls over nearly all of its range."""
        return abs(self.last - self.first) >= (1 - _STRAIGHT) * (self.high - self.low)


def hold(start: float, end: float, value: float) -> Segment:
    """A segment of constant value."""
    return Segment(start, end, value, value, value, value)


def summarise(schedule: Schedule) -> list[Segment]:
    """Approximate a schedule by a few segments.

    The holds are kept. What lies between them is split at its largest error until each part is close to a straight
    line, as in Douglas and Peucker, The Canadian Cartographer, 1973.
    """
    pieces = _Pieces(schedule)
    edges = {0, len(schedule.values), *(edge for run in pieces.holds() for edge in run)}
    while len(edges) <= _MOST_SEGMENTS:
        error, edge = max(pieces.best_split(first, stop) for first, stop in pairwise(sorted(edges)))
        if error <= _STRAIGHT * pieces.range:
            break
        edges.add(edge)
    return [pieces.segment(first, stop) for first, stop in pairwise(sorted(edges))]


class _Pieces:
    """The pieces of a schedule. Each method takes those from `first` up to, and not including, `stop`."""

    def __init__(self, schedule: Schedule) -> None:
        self.times, self.values = np.array(schedule.times), np.array(schedule.values)
        self.middles = (self.times[:-1] + self.times[1:]) / 2
        self.range = float(np.ptp(self.values))

    def holds(self) -> list[tuple[int, int]]:
        """The runs of nearly equal values that last long enough to be reported as holds."""
        starts = [0]
        near = _FLAT * self.range / 2
        for piece, value in enumerate(self.values):
            if abs(value - self.values[starts[-1]]) > near:
                starts.append(piece)
        return [run for run in pairwise([*starts, len(self.values)]) if self._is_hold(*run)]

    def _is_hold(self, first: int, stop: int) -> bool:
        share = (self.times[stop] - self.times[first]) / (self.times[-1] - self.times[0])
        value = self.values[first]
        at_extreme = min(value - self.values.min(), self.values.max() - value) <= _FLAT * self.range
        # Any slow curve is flat for a while, so a hold between the extremes must last longer.
        return bool(share >= (_SHORTEST_HOLD if at_extreme else _SHORTEST_INTERIOR_HOLD))

    def best_split(self, first: int, stop: int) -> tuple[float, int]:
        """How far these pieces are from a gradual line, and the edge that mends most of that."""
        if stop - first == 1:
            return 0.0, first
        values, middles = self.values[first:stop], self.middles[first:stop]
        steps = np.abs(np.diff(values))
        if steps.max() > _JUMP * self.range:
            return float(steps.max()), first + int(steps.argmax()) + 1
        errors = np.abs(values - np.interp(middles, middles[[0, -1]], values[[0, -1]]))
        return float(errors.max()), first + int(errors.argmax()) + 1

    def segment(self, first: int, stop: int) -> Segment:
        """These pieces as one segment: a hold at their median, if they are flat."""
        values = self.values[first:stop]
        start, end = float(self.times[first]), float(self.times[stop])
        if np.ptp(values) <= _FLAT * self.range:
            return hold(start, end, float(np.sort(values)[len(values) // 2]))
        return Segment(start, end, *map(float, (values[0], values[-1], values.min(), values.max())))
