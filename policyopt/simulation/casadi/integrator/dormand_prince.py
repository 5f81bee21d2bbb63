"""One Dormand-Prince step, with its error estimate and its dense output. The tableau is SciPy's."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import RK45

from policyopt.simulation.casadi.integrator.history import History
from policyopt.simulation.casadi.system.symbol_vector import SX, plus, times

_INTERIOR = (2, 3, 4)


class Step(NamedTuple):
    mean: SX
    """The mean rate over the step."""
    error: SX
    dense: SX
    """Column j is the coefficient of s^(j + 1) in (y(t + s h) - y(t)) / h."""
    last: SX
    """The rate at the end."""


def _combine(weights: np.ndarray, stages: list[SX]) -> SX:
    return reduce(
        plus, (times(weight, stage) for weight, stage in zip(weights.tolist(), stages, strict=False) if weight)
    )


def step(rate: Callable[[SX, SX, SX], SX], first: SX, t: SX, x: SX, h: SX, history: History) -> Step:
    """`rate(t, x, delayed)` gives the rates of the states, followed by any number of integrands."""
    delayed = [history.at()[0], *(history.at(float(c) * h)[0] for c in RK45.C[1:])]
    # Make the step's quadrature of each delayed term equal its stored integral. Otherwise a compartment
    # that loses what it gained one delay ago keeps a residue, which seeds the next outbreak.
    shortfall = history.integrals(t + h) / h - _combine(RK45.B, delayed)
    for stage in _INTERIOR:
        delayed[stage] += shortfall / float(RK45.B[list(_INTERIOR)].sum())
    k, states = [first], slice(0, x.numel())
    for stage in range(1, RK45.n_stages):
        inner = x + h * _combine(RK45.A[stage], [earlier[states] for earlier in k])
        k.append(rate(t + float(RK45.C[stage]) * h, inner, delayed[stage]))
    mean = _combine(RK45.B, k)
    # A rate that is constant between events, such as that of days_on, needs no quadrature.
    steady = [row for row in range(first.numel()) if ca.is_equal(k[0][row], k[-1][row])]
    mean[steady, 0] = first[steady, 0]
    k.append(rate(t + h, x + h * mean[states], delayed[-1]))
    dense, error = ca.horzcat(*(_combine(weights, k) for weights in RK45.P.T)), h * _combine(RK45.E, k)
    for row in steady:
        dense[row, :], error[row] = ca.horzcat(first[row], 0, 0, 0), 0
    return Step(mean, error, dense, k[-1])
