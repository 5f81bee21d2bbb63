"""The rates at which small disturbances of a state of rest grow or fade.

For delays, the past of each subject is collocated at Chebyshev points, which turns the characteristic equation into
an eigenvalue problem (after Breda, Maset and Vermiglio).
"""

import numpy as np

from policyopt.analysis.equilibria import Landscape
from policyopt.analysis.next_generation import Generations, Undefined, radius
from policyopt.problem.arrays import Array

_SPARE_POINTS, _MOST_POINTS = 18, 700
_POINTS_PER_RADIAN = 0.6


def spectrum(landscape: Landscape, y: Array, zeros: int = 0, most_points: int = _MOST_POINTS) -> Array:
    """Rightmost first, without one zero for each conserved total and `zeros` more."""
    active, lengths = landscape.active, landscape.lengths
    slopes = landscape.field.jacobian(np.nan_to_num(y), landscape.values)[np.ix_(active, active)]
    if not np.isfinite(slopes).all():
        raise Undefined("the rates have no finite slope there")
    roots = _characteristic(slopes, lengths, most_points) if lengths.size else np.linalg.eigvals(slopes)
    roots = roots[np.argsort(np.abs(roots))][len(landscape.totals) + zeros :].astype(complex)
    # Round-off splits a repeated real root into a close pair.
    roots.imag[np.abs(roots.imag) < 1e-6 * np.abs(roots)] = 0
    roots.real[np.abs(roots.real) < 1e-11 * np.abs(roots).max(initial=0.0)] = 0
    return roots[np.lexsort((-roots.imag, -roots.real))]


def growth_rate(generations: Generations) -> float:
    """The rate at which the first few cases multiply."""
    slopes, lengths = generations.early()
    if not np.isfinite(slopes).all():
        raise Undefined("the rates have no finite slope where there are no cases")
    if not lengths.size:
        return float(np.linalg.eigvals(slopes).real.max())
    delayed = np.arange(len(slopes)) >= len(generations.rows)
    roots = _characteristic(slopes - np.diag(delayed * 1.0), lengths, _MOST_POINTS)
    # A stage of fixed length conserves a total, which adds a root at 0.
    roots = roots[np.abs(roots) * lengths.max() > 1e-7]
    if not roots.size:
        raise Undefined("cases fade too fast for a rate to be resolved")
    return float(roots.real.max())


def _characteristic(slopes: Array, lengths: Array, most_points: int) -> Array:
    count = len(slopes) - len(lengths)
    subjects = slopes[count:] + np.eye(len(slopes))[count:]
    echoes = np.abs(subjects[:, count:])
    if radius(echoes) > 1e-9:
        raise Undefined("a delayed term depends on its own past, which makes the equation one of neutral type")
    through = np.linalg.solve(np.eye(len(lengths)) - echoes, np.abs(subjects[:, :count]))
    # No root in the right half-plane is larger than this.
    bound = radius(np.abs(slopes[:count, :count]) + np.abs(slopes[:count, count:]) @ through)
    points = np.ceil(_POINTS_PER_RADIAN * bound * lengths).astype(int) + _SPARE_POINTS
    if points.sum() > most_points:
        raise Undefined("the delays are too many, or too long beside the fastest rate, to resolve every root")
    ends = count + np.cumsum(points)
    reads = np.concatenate([np.arange(count), ends - 1])
    matrix = np.zeros((ends[-1], ends[-1]))
    matrix[:count, reads] = slopes[:count]
    for subject, length, size, end in zip(subjects, lengths, points, ends, strict=True):
        derivative, past = _chebyshev(size) * 2 / length, slice(end - size, end)
        matrix[past, past] = derivative[1:, 1:]
        matrix[past, reads] += np.outer(derivative[1:, 0], subject)
    roots = np.linalg.eigvals(matrix)
    resolved = ((points - _SPARE_POINTS / 2) / (_POINTS_PER_RADIAN * lengths)).min()
    return np.asarray(roots[(np.abs(roots) <= resolved) & (roots.real * lengths.max() > -12)])


def _chebyshev(size: int) -> Array:
    """The differentiation matrix on `size` + 1 points from 1 down to -1."""
    points = np.cos(np.pi * np.arange(size + 1) / size)
    weights = (-1.0) ** np.arange(size + 1)
    weights[[0, -1]] *= 2
    matrix = np.outer(weights, 1 / weights) / (points[:, None] - points + np.eye(size + 1))
    return np.asarray(matrix - np.diag(matrix.sum(axis=1)))


def type_of(roots: Array) -> str:
    if (roots.real > 0).any():
        if (roots.real < 0).any() and roots[0].imag == 0:
            return "saddle"
        return "unstable spiral" if roots[0].imag else "unstable node"
    if (roots.real == 0).any():
        return "marginal"
    return "stable spiral" if roots.imag.any() else "stable node"
