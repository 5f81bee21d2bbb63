"""Chebyshev interpolation on a panel: a short interval of time, scaled to run from -1 to 1.

A function is held as its values at Chebyshev points. Integrals follow by Clenshaw-Curtis quadrature, and roots as the
eigenvalues of the colleague matrix (Trefethen, Approximation Theory and Approximation Practice, 2013).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from policyopt.problem.arrays import Array

_ORDERS = np.arange(13)
_POINTS = chebyshev.chebpts2(len(_ORDERS))
_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _ORDERS[-1])).T
_SHARES = (_POINTS + 1) / 2
_FLAT = 1e-14
"""A series whose slope varies by less than this share of its value is constant but for round-off."""

JUMP = 1e-8
"""A change by more than this share between two panels is a jump. A smaller one may be integration error."""

SLOPE = np.pad(chebyshev.chebder(np.eye(len(_ORDERS))), ((0, 1), (0, 0))).T
"""`series @ SLOPE` is the derivative's series, on the scale where the panel runs from -1 to 1."""

MEAN = _SERIES @ np.array([0 if order % 2 else 1 / (1 - order**2) for order in _ORDERS])
"""`values @ MEAN` is the mean over the panel."""


class Panel(NamedTuple):
    """The values at the Chebyshev points of one interval of time."""

    start: float
    end: float
    inputs: Array
    """A row for each input of the graph."""
    signals: Array
    """A row for each term that the totals need."""


class Segment(NamedTuple):
    """The run from one event to the next, with the discrete state that holds throughout."""

    mode: list[int]
    discrete_values: list[float]
    panels: list[Panel]


def times_in(start: float, end: float) -> Array:
    """The Chebyshev points of an interval, with both ends exact."""
    times = start + (end - start) * _SHARES
    times[-1] = end
    return times


def series_of(values: Array) -> Array:
    """Chebyshev coefficients along the last axis. Those of a constant are exact."""
    first = values[..., :1]
    series: Array = (values - first) @ _SERIES
    series[..., :1] += first
    return series


def basis(places: Array) -> Array:
    """The Chebyshev polynomials at places from -1 to 1, a row for each place."""
    return np.asarray(np.cos(np.arccos(np.clip(places, -1, 1))[..., None] * _ORDERS))


def value_at(series: list[float], place: float) -> float:
    """The value of a Chebyshev series, by Clenshaw's recurrence."""
    later = latest = 0.0
    twice = 2 * place
    for coefficient in series[:0:-1]:
        later, latest = coefficient + twice * later - latest, later
    return series[0] + place * later - latest


def may_turn(series: Array) -> Array:
    """Positive for each series that is neither flat nor sure to be monotonic."""
    slope = np.abs(series @ SLOPE)
    curvature = slope[..., 1:].sum(axis=-1)
    return np.asarray(np.minimum(curvature - slope[..., 0], curvature - _FLAT * np.abs(series[..., 0])))


def extrema(series: Array) -> list[float]:
    """The places strictly between -1 and 1 at which the slope is zero, in order."""
    slope = series @ SLOPE
    roots = chebyshev.chebroots(chebyshev.chebtrim(slope, 1e-12 * np.abs(slope).max()))
    return sorted(float(root.real) for root in roots if abs(root.imag) < 1e-6 and abs(root.real) < 1)
