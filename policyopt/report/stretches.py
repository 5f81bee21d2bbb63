"""A schedule of many small pieces as a few stretches: holds, rises and falls."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from policyopt.problem.compiled.plan import Schedule

# Shares of the range of a schedule's values:
_FLAT = 0.002
_STRAIGHT = 0.08
_JUMP = 0.15
# Shares of its length:
_SHORTEST_HOLD = 0.03
_LONG_PIECE = 0.1

_MOST_STRETCHES = 12


class Stretch(NamedTuple):
    """From `start` to `end`, the values go from `first` to `last`, and stay between `low` and `high`."""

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
        return abs(self.last - self.first) >= (1 - _STRAIGHT) * (self.high - self.low)


def hold(start: float, end: float, value: float) -> Stretch:
    return Stretch(start, end, value, value, value, value)


def summarise(schedule: Schedule) -> list[Stretch]:
    """Keep the holds, then split what lies between them until each part is close to a straight line."""
    curve = _Curve(schedule)
    edges = {0, len(schedule.values), *(edge for run in curve.holds() for edge in run)}
    while len(edges) <= _MOST_STRETCHES:
        error, edge = max(curve.best_split(first, stop) for first, stop in pairwise(sorted(edges)))
        if error <= _STRAIGHT * curve.range:
            break
        edges.add(edge)
    return [curve.stretch(first, stop) for first, stop in pairwise(sorted(edges))]


class _Curve:
    """Its methods take the pieces from `first` up to, and not including, `stop`."""

    def __init__(self, schedule: Schedule) -> None:
        self.times, self.values = np.array(schedule.times), np.array(schedule.values)
        self.middles = (self.times[:-1] + self.times[1:]) / 2
        self.range = float(np.ptp(self.values))

    def holds(self) -> list[tuple[int, int]]:
        starts, near = [0], _FLAT * self.range / 2
        for piece, value in enumerate(self.values):
            if abs(value - self.values[starts[-1]]) > near:
                starts.append(piece)
        return [run for run in pairwise([*starts, len(self.values)]) if self._is_hold(*run)]

    def _is_hold(self, first: int, stop: int) -> bool:
        share = (self.times[stop] - self.times[first]) / (self.times[-1] - self.times[0])
        value = self.values[first]
        at_extreme = min(value - self.values.min(), self.values.max() - value) <= _FLAT * self.range
        # Any slow curve is flat for a while, so a hold between the extremes must last longer.
        return bool(share >= (_SHORTEST_HOLD if at_extreme else _LONG_PIECE))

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

    def stretch(self, first: int, stop: int) -> Stretch:
        values, start, end = self.values[first:stop], float(self.times[first]), float(self.times[stop])
        if np.ptp(values) <= _FLAT * self.range:
            return hold(start, end, float(np.sort(values)[len(values) // 2]))
        return Stretch(start, end, *map(float, (values[0], values[-1], values.min(), values.max())))
