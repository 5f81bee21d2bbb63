"""The least that each sum can still grow in any run, by interval arithmetic (Moore, "Interval Analysis", 1966).

It is crude, and 0 for most costs. But it needs no cells, and it keeps the first cells away from plans that are
already too dear.
"""

from itertools import product

import casadi as ca
import numpy as np

from policyopt.optimize.certificate.array_function import OPERATIONS, ArrayFunction
from policyopt.optimize.certificate.base import UNBOUNDED
from policyopt.optimize.certificate.stages import Stages
from policyopt.problem.arrays import Array

_ANYTHING = (-np.inf, np.inf)
_MONOTONE = {
    ca.OP_ADD,
    ca.OP_SUB,
    ca.OP_MUL,
    ca.OP_NEG,
    ca.OP_TWICE,
    ca.OP_EXP,
    ca.OP_LOG,
    ca.OP_SQRT,
    ca.OP_FMIN,
    ca.OP_FMAX,
}
"""The operations that are monotone in each operand, so that their extremes are at the ends of the intervals."""
_MONOTONE_EACH_SIDE = (ca.OP_SQ, ca.OP_FABS)
"""Those that are monotone on each side of 0."""

Interval = tuple[float, float]


def floors(summands: ArrayFunction, is_nonnegative: Array, stages: Stages) -> Array:
    """For each of the stages' times, a row with the least that each sum grows from then on.

    Args:
        summands: The integrand of each sum and then its final value, from the time, the states and a segment's inputs.
        is_nonnegative: For each state.
    """
    states = [(0.0, np.inf) if nonnegative else _ANYTHING for nonnegative in is_nonnegative]
    by_stage = []
    for modes in stages.modes:
        by_mode = []
        for mode in modes:
            least = mode.charges[:, mode.targets >= 0].min(axis=1)
            for begin, end, inputs in mode.segments:
                arguments = [(begin, end), *states, *((value, value) for value in inputs)]
                integrands, finals = np.split(np.array(summands.interpret(arguments, _constant, _operate))[:, 0], 2)
                least = least + (end - begin) * integrands + (finals if end == stages.times[-1] else 0)
            by_mode.append(least)
        by_stage.append(np.min(by_mode, axis=0))
    sums = np.cumsum([np.zeros_like(by_stage[0]), *reversed(by_stage)], axis=0)[::-1]
    return np.where(np.isfinite(sums), sums, UNBOUNDED)


def _constant(value: float) -> Interval:
    return value, value


def _operate(code: int, operands: list[Interval]) -> Interval:
    """An interval that holds every value of an operation on these intervals."""
    (low, high), last = operands[0], operands[-1]
    if code == ca.OP_IF_ELSE_ZERO and low == high:
        return last if low else (0.0, 0.0)
    is_point = all(first == second for first, second in operands)
    is_quotient = code in (ca.OP_DIV, ca.OP_INV) and last[0] >= 0
    is_power = code in (ca.OP_POW, ca.OP_CONSTPOW) and low >= 0
    if code in _MONOTONE_EACH_SIDE:
        points: list[tuple[float, ...]] = [(low,), (high,), (min(max(low, 0.0), high),)]
    elif is_point or is_quotient or is_power or code in _MONOTONE:
        points = list(product(*operands))
    else:
        return (-1.0, 1.0) if code in (ca.OP_SIN, ca.OP_COS) else _ANYTHING
    with np.errstate(all="ignore"):
        values = np.array([OPERATIONS[code](*point) for point in points])
    if code == ca.OP_MUL or is_quotient:
        # Where 0 meets infinity, the other ends already give the extremes.
        values[np.isnan(values)] = 0.0
    return _ANYTHING if np.isnan(values).any() else (values.min(), values.max())
