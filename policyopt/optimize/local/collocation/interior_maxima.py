"""Enforcing a path constraint between the collocation nodes.

A bound checked only at fixed points is exploited: the solver slides each maximum between them. So each interval also
bounds its interior maximum, in one of two ways:

- A *sharp* maximum, whose curvature matters at the tolerance, is located by one Newton step inside the NLP.
- For a flat one that step is all but a kink, so the tangent at the midpoint is bounded instead, a quarter of the
  interval to either side. That is conservative, by at most a quarter of the maximum's height above the chord.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.problem.arrays import Array

_SAMPLES = np.linspace(0, 1, 7)

_NEAR_BOUND = 0.02
"""A path is near its bound within this share of its scale, or within twice its curvature."""


class InteriorMaxima(NamedTuple):
    """The maximum of each path (a column) in each interval (a row).

    `position` is a share of the interval. `curvature` is minus the second derivative by that share.
    """

    height: Array
    position: Array
    curvature: Array

    def near_junction(self, slacks: Array, scales: Array, interior_control: Array) -> Array:
        """Where a path is still near its bound, just before or after an arc on which a control holds it there."""
        near = slacks < np.maximum(2 * self.curvature, _NEAR_BOUND * scales)
        # Label the unbroken runs of `near`, differently for each path.
        runs = np.cumsum(~near.T).reshape(near.T.shape).T + np.arange(near.shape[1])
        return np.asarray(near & np.isin(runs, runs[near & interior_control]) & ~interior_control)

    def parameters(self, sharp: Array) -> Array:
        """The interval element's last parameters: expansion points, inverse curvatures and the tangents' reach."""
        inverse = np.divide(1, self.curvature, out=np.zeros(sharp.shape), where=sharp & (self.curvature > 0))
        return np.hstack([np.where(sharp, self.position, 0.5), inverse, np.where(sharp, 0, 0.25)])


def locate_maxima(path_values: ca.Function, variables: Array, parameters: Array) -> InteriorMaxima:
    """Find the maxima by sampling and parabolic interpolation. The arguments are those of `Elements.path_values`."""
    shape = len(variables), path_values.nnz_in(2)

    def paths(positions: Array | float) -> Array:
        return np.nan_to_num(evaluate_rows(path_values, variables, parameters, np.broadcast_to(positions, shape))[0])

    values = np.array([paths(position) for position in _SAMPLES])
    middle = np.clip(values.argmax(axis=0), 1, len(_SAMPLES) - 2)
    left, centre, right = (np.take_along_axis(values, (middle + shift)[None], 0)[0] for shift in (-1, 0, 1))
    bend = 2 * centre - left - right
    offset = np.divide(right - left, 2 * bend, out=np.zeros(shape), where=bend > 0)
    position = np.clip(_SAMPLES[middle] + _SAMPLES[1] * offset, 0.05, 0.95)
    return InteriorMaxima(np.maximum(values.max(axis=0), paths(position)), position, bend / _SAMPLES[1] ** 2)
