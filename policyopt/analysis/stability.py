"""Linear stability: the eigenvalues or characteristic roots at an equilibrium.

For delays, the past of each subject is collocated at Chebyshev points, which turns the characteristic equation into an
eigenvalue problem (Breda, Maset and Vermiglio, SIAM Journal on Scientific Computing, 2005).
"""

import numpy as np

from policyopt.analysis.equilibria import EquilibriumSolver
from policyopt.analysis.next_generation import NO_FINITE_SLOPE, NextGeneration, Undefined, spectral_radius
from policyopt.problem.arrays import Array

_SPARE_POINTS, _MOST_POINTS = 18, 700
_POINTS_PER_RADIAN = 0.6
"""A lag gets this many collocation points for each radian that a root can turn within it, and the spare ones."""


def spectrum(solver: EquilibriumSolver, y: Array, zeros: int = 0, most_points: int = _MOST_POINTS) -> Array:
    """The roots at an equilibrium, rightmost first, without one zero for each conservation law and `zeros` more."""
    active, lags = solver.active, solver.lags
    slopes = solver.field.jacobian(np.nan_to_num(y), solver.values)[np.ix_(active, active)]
    if not np.isfinite(slopes).all():
        raise Undefined("the rates have no finite slope there")
    roots = _characteristic_roots(slopes, lags, most_points) if lags.size else np.linalg.eigvals(slopes)
    roots = roots[np.argsort(np.abs(roots))][len(solver.laws) + zeros :].astype(complex)
    # Round-off splits a repeated real root into a close pair.
    roots.imag[np.abs(roots.imag) < 1e-6 * np.abs(roots)] = 0
    roots.real[np.abs(roots.real) < 1e-11 * np.abs(roots).max(initial=0.0)] = 0
    return roots[np.lexsort((-roots.imag, -roots.real))]


def growth_rate(ngm: NextGeneration) -> float:
    """The Malthusian parameter: the exponential rate at which the first few cases multiply."""
    slopes, lags = ngm.initial_jacobian()
    if not np.isfinite(slopes).all():
        raise Undefined(NO_FINITE_SLOPE)
    if not lags.size:
        return float(np.linalg.eigvals(slopes).real.max())
    delayed = np.diag(np.concatenate([np.zeros(len(ngm.rows)), np.ones(len(lags))]))
    roots = _characteristic_roots(slopes - delayed, lags, _MOST_POINTS)
    # A fixed sojourn has a conservation law, which adds a root at 0.
    roots = roots[np.abs(roots) * lags.max() > 1e-7]
    if not roots.size:
        raise Undefined("cases fade too fast for a rate to be resolved")
    return float(roots.real.max())


def _characteristic_roots(slopes: Array, lags: Array, most_points: int) -> Array:
    """The characteristic roots that the collocation resolves, which include all in the right half-plane."""
    count = len(slopes) - len(lags)
    subjects = slopes[count:] + np.eye(len(slopes))[count:]
    feedthrough = np.abs(subjects[:, count:])
    if spectral_radius(feedthrough) > 1e-9:
        raise Undefined("a delayed term depends on its own past, which makes the equation one of neutral type")
    through = np.linalg.solve(np.eye(len(lags)) - feedthrough, np.abs(subjects[:, :count]))
    # No root in the right half-plane is larger than this.
    bound = spectral_radius(np.abs(slopes[:count, :count]) + np.abs(slopes[:count, count:]) @ through)
    points = np.ceil(_POINTS_PER_RADIAN * bound * lags).astype(int) + _SPARE_POINTS
    if points.sum() > most_points:
        raise Undefined("the delays are too many, or too long beside the fastest rate, to resolve every root")
    ends = count + np.cumsum(points)
    reads = np.concatenate([np.arange(count), ends - 1])
    matrix = np.zeros((ends[-1], ends[-1]))
    matrix[:count, reads] = slopes[:count]
    for subject, length, size, end in zip(subjects, lags, points, ends, strict=True):
        derivative, past = _differentiation_matrix(size) * 2 / length, slice(end - size, end)
        matrix[past, past] = derivative[1:, 1:]
        matrix[past, reads] += np.outer(derivative[1:, 0], subject)
    roots = np.linalg.eigvals(matrix)
    resolved = ((points - _SPARE_POINTS / 2) / (_POINTS_PER_RADIAN * lags)).min()
    return np.asarray(roots[(np.abs(roots) <= resolved) & (roots.real * lags.max() > -12)])


def _differentiation_matrix(size: int) -> Array:
    """The Chebyshev differentiation matrix on `size` + 1 points from 1 down to -1.

    See Trefethen, Spectral Methods in MATLAB, 2000.
    """
    points = np.cos(np.pi * np.arange(size + 1) / size)
    weights = (-1.0) ** np.arange(size + 1)
    weights[[0, -1]] *= 2
    matrix = np.outer(weights, 1 / weights) / (points[:, None] - points + np.eye(size + 1))
    return np.asarray(matrix - np.diag(matrix.sum(axis=1)))


def type_of(roots: Array) -> str:
    """The type of an equilibrium, from its roots with the rightmost first."""
    if (roots.real > 0).any():
        if (roots.real < 0).any() and roots[0].imag == 0:
            return "saddle"
        return "unstable spiral" if roots[0].imag else "unstable node"
    if (roots.real == 0).any():
        return "marginal"
    return "stable spiral" if roots.imag.any() else "stable node"
