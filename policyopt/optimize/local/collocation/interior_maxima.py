"""Holding a bound between the nodes.

A bound checked only at fixed points is exploited: the solver slides each hump between them. So each interval
also bounds its own highest point. A tall hump is found by a Newton step from a probe, inside the program. For a
low hump that step is all but a kink, so its tangent at the middle is bounded instead, a quarter of the interval to
either side. That is a little cautious, by a quarter of the hump's height at most.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.problem.arrays import Array

_SAMPLES = np.linspace(0, 1, 7)


class Survey(NamedTuple):
    """One entry for each interval and path. `curvature` is by the share of the interval, and positive at a hump."""

    highest: Array
    share: Array
    curvature: Array

    def beside(self, gaps: Array, sizes: Array, steered: Array) -> Array:
        """Where a path is still near its bound, by these `gaps`, after or before a control steers it along that."""
        high = gaps < np.maximum(2 * self.curvature, 0.02 * sizes)
        runs = np.cumsum(~high.T).reshape(high.T.shape).T + np.arange(high.shape[1])
        return np.asarray(high & np.isin(runs, runs[high & steered]) & ~steered)

    def probes(self, tall: Array) -> Array:
        """The interval element's last parameters: positions, Newton gains and the tangents' reach."""
        gain = np.divide(1, self.curvature, out=np.zeros(tall.shape), where=tall & (self.curvature > 0))
        return np.hstack([np.where(tall, self.share, 0.5), gain, np.where(tall, 0, 0.25)])


def survey(samples: ca.Function, variables: Array, parameters: Array) -> Survey:
    """`parameters` are the interval element's, without the probes."""
    shape = len(variables), samples.nnz_in(2)

    def paths(shares: Array | float) -> Array:
        return np.nan_to_num(evaluate_rows(samples, variables, parameters, np.broadcast_to(shares, shape))[0])

    values = np.array([paths(share) for share in _SAMPLES])
    middle = np.clip(values.argmax(axis=0), 1, len(_SAMPLES) - 2)
    left, centre, right = (np.take_along_axis(values, (middle + shift)[None], 0)[0] for shift in (-1, 0, 1))
    bend = 2 * centre - left - right
    offset = np.divide(right - left, 2 * bend, out=np.zeros(shape), where=bend > 0)
    share = np.clip(_SAMPLES[middle] + _SAMPLES[1] * offset, 0.05, 0.95)
    return Survey(np.maximum(values.max(axis=0), paths(share)), share, bend / _SAMPLES[1] ** 2)
