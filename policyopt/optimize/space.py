"""Decisions as points of the unit cube."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Range


def from_unit(allowed: Range, share: float) -> float:
    share = min(max(share, 0.0), 1.0)
    if allowed.options:
        return allowed.options[min(int(share * len(allowed.options)), len(allowed.options) - 1)]
    low, high = _ends(allowed)
    value = low * (high / low) ** share if allowed.log else low + share * (high - low)
    return float(min(max(round(value) if allowed.integer else value, allowed.low), allowed.high))


def to_unit(allowed: Range, value: float) -> float:
    if allowed.options:
        return (allowed.options.index(value) + 0.5) / len(allowed.options)
    low, high = _ends(allowed)
    return math.log(value / low) / math.log(high / low) if allowed.log else (value - low) / (high - low)


def unit_length(allowed: Range, value: float) -> float:
    """The derivative of a continuous decision by its share."""
    return value * math.log(allowed.high / allowed.low) if allowed.log else allowed.high - allowed.low


def _ends(allowed: Range) -> tuple[float, float]:
    return (allowed.low - 0.5, allowed.high + 0.5) if allowed.integer else (allowed.low, allowed.high)


class Space:
    def __init__(self, ranges: Mapping[str, Range], names: Sequence[str]) -> None:
        self.ranges = {name: ranges[name] for name in names}

    def __len__(self) -> int:
        return len(self.ranges)

    def decisions(self, point: Array) -> dict[str, float]:
        shares = zip(self.ranges.items(), point.tolist(), strict=True)
        return {name: from_unit(allowed, share) for (name, allowed), share in shares}

    def point(self, decisions: Mapping[str, float]) -> Array:
        return np.array([to_unit(allowed, decisions[name]) for name, allowed in self.ranges.items()])


def continuous_space(ranges: Mapping[str, Range]) -> Space:
    return Space(ranges, [name for name, allowed in ranges.items() if allowed.continuous])
