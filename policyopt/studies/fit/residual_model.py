"""A model of errors that the loss does not allow for: overdispersed, heteroscedastic or autocorrelated.

The variance is a power of the curve (Carroll and Ruppert, Transformation and Weighting in Regression, 1988), and the
correlation is that of a first-order autoregressive process, AR(1).
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, signal

from policyopt.problem.arrays import Array
from policyopt.results.warnings import Code

_VARIANCE_CODES = frozenset({Code.OVERDISPERSED, Code.UNEVEN_NOISE})
MODELLED_CODES = _VARIANCE_CODES | {Code.AUTOCORRELATED}
"""The warnings for which a series is given a residual model."""
FEWEST_DEGREES_OF_FREEDOM = 5
"""The variance and correlation of a series with fewer are too uncertain to be taken at their word."""
_MOST_CORRELATION = 0.98
"""At 1, the process would not be stationary."""
_VARIANCE_POWERS = np.linspace(0, 2, 21)
"""From a constant variance to a constant coefficient of variation."""


class ResidualModel(NamedTuple):
    """The errors of one series."""

    deviations: Array
    """The standard deviation of each row, in units of that which the loss assumes."""
    correlation: float
    """Between neighbouring rows."""

    def covariance_times(self, columns: Array) -> Array:
        """The errors' covariance matrix, times these columns."""
        scaled = self.deviations[:, None] * columns
        return np.asarray(self.deviations[:, None] * _correlation_times(self.correlation, scaled))

    def errors_from(self, white_noise: Array) -> Array:
        """Transform independent errors of variance 1 into errors of this model."""
        innovations = white_noise.copy()
        innovations[1:] *= math.sqrt(1 - self.correlation**2)
        return np.asarray(self.deviations * signal.lfilter([1.0], [1.0, -self.correlation], innovations))

    @property
    def effective_sample_size(self) -> float:
        """How many independent rows would tell as much about the errors."""
        return len(self.deviations) * (1 - self.correlation) / (1 + self.correlation)


def estimate_residual_model(
    residuals: Array, curve: Array, jacobian: Array, codes: Collection[str], *, counts: bool
) -> ResidualModel | None:
    """Estimate those features of a series' errors that its warnings, `codes`, point to.

    None if they point to none, or if the rows are too few.
    """
    if MODELLED_CODES.isdisjoint(codes) or len(residuals) < jacobian.shape[1] + FEWEST_DEGREES_OF_FREEDOM:
        return None
    shape = np.ones(len(curve)) if _VARIANCE_CODES.isdisjoint(codes) else _relative_deviations(residuals, curve, counts)
    # What a weighted fit would leave: the part outside the span of the Jacobian.
    basis = linalg.orth(jacobian / shape[:, None], 1e-8)
    weighted = residuals / shape
    weighted = weighted - basis @ (basis.T @ weighted)
    correlation = _estimate_correlation(weighted, basis) if Code.AUTOCORRELATED in codes else 0.0
    expected_squares, _ = _expected_sums(correlation, basis)
    return ResidualModel(shape * math.sqrt(weighted @ weighted / expected_squares), correlation)


def _relative_deviations(residuals: Array, curve: Array, counts: bool) -> Array:
    """The standard deviations, up to a factor, under the likeliest power of the curve for the variance to follow."""
    height = np.abs(curve) + (1.0 if counts else 1e-3 * np.abs(curve).max())

    def deviance(power: float) -> float:
        return float(np.log(np.mean(residuals**2 / height**power)) + power * np.log(height).mean())

    return np.asarray(height ** (min(_VARIANCE_POWERS, key=deviance) / 2))


def _correlation_times(correlation: float, columns: Array) -> Array:
    """The AR(1) correlation matrix times these columns, in linear time by one filter in each direction."""
    forward = signal.lfilter([1.0], [1.0, -correlation], columns, axis=0)
    backward = signal.lfilter([1.0], [1.0, -correlation], columns[::-1], axis=0)
    return np.asarray(forward + backward[::-1] - columns)


def _expected_sums(correlation: float, basis: Array) -> tuple[float, float]:
    """The expected sums of squares and of lag-1 products of AR(1) errors, once a fit has projected out `basis`."""
    size = len(basis)
    correlated = _correlation_times(correlation, basis)
    padded = np.pad(basis, ((1, 1), (0, 0)))
    neighbours = (padded[:-2] + padded[2:]) / 2
    projected = basis.T @ correlated
    products = (
        (size - 1) * correlation - 2 * np.sum(neighbours * correlated) + np.sum((basis.T @ neighbours) * projected)
    )
    return size - float(np.trace(projected)), float(products)


def _estimate_correlation(residuals: Array, basis: Array) -> float:
    """The errors' lag-1 correlation, by the method of moments.

    A fit takes up the slowest errors, so the residuals' own correlation is too low. This one would leave it.
    """
    observed = residuals[1:] @ residuals[:-1] / (residuals @ residuals)

    def mismatch(correlation: float) -> float:
        squares, products = _expected_sums(correlation, basis)
        return float(products / squares - observed)

    if mismatch(0) >= 0:
        return 0.0
    if mismatch(_MOST_CORRELATION) <= 0:
        return _MOST_CORRELATION
    return float(optimize.brentq(mismatch, 0, _MOST_CORRELATION, xtol=1e-4))
