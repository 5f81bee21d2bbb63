"""The search space: decisions as points of the unit cube."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Range

Decisions = dict[str, float]


class Space:
    """The map between some of a problem's decisions and the unit cube. It is logarithmic where a range is."""

    def __init__(self, ranges: Mapping[str, Range], names: Sequence[str]) -> None:
        self.ranges = {name: ranges[name] for name in names}

    def __len__(self) -> int:
        return len(self.ranges)

    def decisions(self, point: Array) -> Decisions:
        """The decisions at a point."""
        shares = zip(self.ranges.items(), point.tolist(), strict=True)
        return {name: _from_unit(bounds, share) for (name, bounds), share in shares}

    def columns(self, points: Array) -> dict[str, Array]:
        """The values of each decision at many points, which are the rows."""
        pairs = zip(self.ranges.items(), points.T, strict=True)
        return {name: _column_from_unit(bounds, shares) for (name, bounds), shares in pairs}

    def middle(self) -> Decisions:
        """The decisions at the centre of the cube."""
        return self.decisions(np.full(len(self), 0.5))

    def point(self, decisions: Mapping[str, float]) -> Array:
        """The point of these decisions."""
        return np.array([_to_unit(bounds, decisions[name]) for name, bounds in self.ranges.items()])


def continuous_space(ranges: Mapping[str, Range]) -> Space:
    """The space of those decisions that are continuous."""
    return Space(ranges, [name for name, bounds in ranges.items() if bounds.continuous])


def unit_length(bounds: Range, value: float) -> float:
    """The derivative of a continuous decision by its coordinate."""
    return value * math.log(bounds.high / bounds.low) if bounds.log else bounds.high - bounds.low


def bound_near(bounds: Range, value: float, share: float) -> float | None:
    """The bound that a value is on, to within this share of the bound or of the range, whichever is less."""
    width = bounds.high - bounds.low
    for bound in (bounds.low, bounds.high):
        if abs(value - bound) <= share * min(width, abs(bound) or width):
            return bound
    return None


def nearest(bounds: Range, value: float) -> float:
    """The nearest value that a decision may take."""
    if bounds.options:
        return min(bounds.options, key=lambda option: abs(option - value))
    return float(min(max(round(value) if bounds.integer else value, bounds.low), bounds.high))


def neighbours(ranges: Mapping[str, Range], decisions: Decisions) -> Iterator[Decisions]:
    """The choices one step away in one discrete decision."""
    for name, bounds in ranges.items():
        if bounds.options:
            place = bounds.options.index(decisions[name])
            adjacent = bounds.options[max(place - 1, 0) : place + 2]
        else:
            adjacent = (decisions[name] - 1, decisions[name] + 1) if bounds.integer else ()
        for value in adjacent:
            if value != decisions[name] and bounds.low <= value <= bounds.high:
                yield decisions | {name: value}


def _from_unit(bounds: Range, share: float) -> float:
    share = min(max(share, 0.0), 1.0)
    if bounds.options:
        return bounds.options[min(int(share * len(bounds.options)), len(bounds.options) - 1)]
    low, high = _ends(bounds)
    value = low * (high / low) ** share if bounds.log else low + share * (high - low)
    return float(min(max(round(value) if bounds.integer else value, bounds.low), bounds.high))


def _column_from_unit(bounds: Range, shares: Array) -> Array:
    if not bounds.continuous:
        return np.array([_from_unit(bounds, share) for share in shares.tolist()])
    low, high = bounds.low, bounds.high
    return np.clip(low * (high / low) ** shares if bounds.log else low + shares * (high - low), low, high)


def _to_unit(bounds: Range, value: float) -> float:
    if bounds.options:
        return (bounds.options.index(value) + 0.5) / len(bounds.options)
    low, high = _ends(bounds)
    return math.log(value / low) / math.log(high / low) if bounds.log else (value - low) / (high - low)


def _ends(bounds: Range) -> tuple[float, float]:
    """The values at 0 and 1. Each whole number gets an equal share."""
    return (bounds.low - 0.5, bounds.high + 0.5) if bounds.integer else (bounds.low, bounds.high)
