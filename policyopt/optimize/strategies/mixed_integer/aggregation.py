"""State aggregation: of partial runs that have come to nearly the same state, one stands for all."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from policyopt.problem.arrays import Array

_MAX_RESIZES = 6
_SAMPLES_PER_TERM = 5


class Bins(NamedTuple):
    """Runs in bins.

    Attributes:
        size: The edge of a bin, on the chart.
        leaders: For each bin, the run that stands for it.
        bin_of: For each run, its bin.
        excess: For each run, how much dearer it is than its leader.
    """

    size: float
    leaders: Array
    bin_of: Array
    excess: Array


def aggregate(
    points: Array,
    coordinates: Array,
    flags: Array,
    cost: Array,
    count: int,
    size: float,
    random: np.random.Generator,
    *,
    detrend: bool,
) -> Bins:
    """Sort runs by their `points` into about `count` bins, with `size` as a first guess.

    Runs whose flags differ never share a bin. Its cheapest run leads it. That one tends to lie at the edge where the
    most cost is still to come, so with `detrend` the cost is taken relative to a fitted surface. The fit is good only
    where all the runs are close.
    """
    if len(cost) <= count:
        each = np.arange(len(cost))
        return Bins(size, each, each, np.zeros(len(cost)))
    size, keys = _keys(points, flags, count, size, random)
    order = np.argsort(keys)
    is_first = np.append(True, keys[order][1:] != keys[order][:-1])
    bin_of = np.empty(len(keys), int)
    bin_of[order] = np.cumsum(is_first) - 1
    if detrend:
        cost = cost - _trend(_unit(coordinates), _unit(points), cost, _least(cost, bin_of))
    leaders = _least(cost, bin_of)
    return Bins(size, leaders, bin_of, cost - cost[leaders][bin_of])


def _keys(points: Array, flags: Array, count: int, size: float, random: np.random.Generator) -> tuple[float, Array]:
    """The size that gives about `count` bins, and a hash of each run's bin. The bins are shifted at random."""
    dimensions = points.shape[1]
    weights = random.integers(2**62, size=dimensions + flags.shape[1])
    of_flags, shift = flags.astype(np.int64) @ weights[dimensions:], random.random(dimensions)
    for resizes in range(_MAX_RESIZES + 1):
        keys = of_flags + np.floor(points / size + shift).astype(np.int64) @ weights[:dimensions]
        ratio = (1 + np.count_nonzero(np.diff(np.sort(keys)))) / count
        if 0.8 < ratio < 1.2 or resizes == _MAX_RESIZES:
            break
        # Epidemic states lie near a surface, however many compartments there are.
        size = min(max(size * ratio ** (1 if dimensions == 1 else 0.5), 1e-9), 4)
    return size, keys


def _least(values: Array, bin_of: Array) -> Array:
    """For each bin, the first run with the least value."""
    least = np.full(bin_of.max() + 1, np.inf)
    np.minimum.at(least, bin_of, values)
    reaching = np.flatnonzero(values == least[bin_of])
    first = np.full(len(least), len(values))
    np.minimum.at(first, bin_of[reaching], reaching)
    return first


def _unit(columns: Array) -> Array:
    """Each column as a share of its range."""
    columns = np.asfortranarray(columns)
    low, high = columns.min(axis=0), columns.max(axis=0)
    return np.asarray((columns - low) / np.where(high > low, high - low, 1))


def _trend(linear: Array, points: Array, cost: Array, cheapest: Array) -> Array:
    """The least cost of coming to each run's place: a quadratic, fitted to the cheapest runs of the bins."""
    terms = [np.ones(len(cost)), *linear.T, *points.T]
    pairs = list(combinations_with_replacement(points.T, 2))
    if _SAMPLES_PER_TERM * (len(terms) + len(pairs)) <= len(cheapest):
        terms += [one * other for one, other in pairs]
    if _SAMPLES_PER_TERM * len(terms) > len(cheapest):
        return np.zeros(len(cost))
    matrix, sample = np.array(terms), cheapest[:: 1 + len(cheapest) // (100 * len(terms))]
    coefficients = np.linalg.lstsq(matrix[:, sample].T, cost[sample], rcond=1e-6)[0]
    return np.asarray(np.einsum("i,ij->j", coefficients, matrix))
