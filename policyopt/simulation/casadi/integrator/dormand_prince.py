"""One step of the Dormand-Prince 5(4) pair, with its error estimate and dense output. The tableau is SciPy's.

Dormand and Prince, "A family of embedded Runge-Kutta formulae", Journal of Computational and Applied Mathematics,
1980. The quartic dense output is from Shampine, "Some practical Runge-Kutta formulas", Mathematics of Computation,
1986.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import RK45

from policyopt.simulation.casadi.integrator.history import History
from policyopt.simulation.casadi.system.symbol_vector import SX, plus, times

_INTERIOR_STAGES = [2, 3, 4]
"""The stages that lie strictly inside the step and have a weight."""


class Step(NamedTuple):
    """The result of a step, with a row for each rate.

    Attributes:
        mean_rate: The mean over the step, so that y(t + h) = y(t) + h * mean_rate.
        error: The estimate of the local error.
        dense: Column j is the coefficient of s^(j + 1) in (y(t + s h) - y(t)) / h.
        last_rate: The rate at the step's end.
    """

    mean_rate: SX
    error: SX
    dense: SX
    last_rate: SX


def _weighted_sum(weights: np.ndarray, stages: list[SX]) -> SX:
    terms = (times(weight, stage) for weight, stage in zip(weights.tolist(), stages, strict=False) if weight)
    return reduce(plus, terms)


def step(rate: Callable[[SX, SX, SX], SX], first_rate: SX, t: SX, x: SX, h: SX, history: History) -> Step:
    """Take a step of length `h` from the states `x` at time `t`.

    `rate(t, x, delayed)` gives the rates of the states, followed by any number of integrands. `first_rate` is its
    value at the step's start.
    """
    delayed = [history.at()[0], *(history.at(float(c) * h)[0] for c in RK45.C[1:])]
    # Make the step's quadrature of each delayed term equal its stored integral. Otherwise a compartment
    # that loses what it gained one delay ago keeps a residue, which seeds the next outbreak.
    shortfall = history.integrals(t + h) / h - _weighted_sum(RK45.B, delayed)
    for stage in _INTERIOR_STAGES:
        delayed[stage] += shortfall / float(RK45.B[_INTERIOR_STAGES].sum())
    k = [first_rate]
    for stage in range(1, RK45.n_stages):
        x_stage = x + h * _weighted_sum(RK45.A[stage], [earlier[: x.numel()] for earlier in k])
        k.append(rate(t + float(RK45.C[stage]) * h, x_stage, delayed[stage]))
    mean_rate = _weighted_sum(RK45.B, k)
    # A rate that is constant between events, such as that of days_on, needs no quadrature.
    constant_rows = [row for row in range(first_rate.numel()) if ca.is_equal(k[0][row], k[-1][row])]
    mean_rate[constant_rows, 0] = first_rate[constant_rows, 0]
    k.append(rate(t + h, x + h * mean_rate[: x.numel()], delayed[-1]))
    error = h * _weighted_sum(RK45.E, k)
    dense = ca.horzcat(*(_weighted_sum(weights, k) for weights in RK45.P.T))
    for row in constant_rows:
        error[row] = 0
        dense[row, :] = ca.horzcat(first_rate[row], 0, 0, 0)
    return Step(mean_rate, error, dense, k[-1])
