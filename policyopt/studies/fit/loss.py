"""The likelihoods of a fit, written as residuals whose squares add up to the deviance.

So one least-squares solver maximises each of them. For deviance residuals, see McCullagh and Nelder, Generalized Linear
Models, 2nd edition, 1989.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

from policyopt.problem.arrays import Array
from policyopt.problem.schema.fit import LossName
from policyopt.studies.fit.rows import Rows

_LEAST_MEAN = 1e-6
"""Added to an expected count, so that a case seen where the model has none is unlikely and not impossible."""
_LEAST_DEVIATION = 1e-7
"""As a share of a series' size: the simulator's own error, for data that the model matches exactly."""
_LEAST_DISPERSION, MOST_DISPERSION = 1e-2, 1e6
"""The range of the negative binomial's k. At its top, the counts are as good as Poisson."""
_SMALL_RESIDUAL = 1e-3
"""Below this, a deviance residual's derivative is nearly 0 / 0, and its limit is used."""


@dataclass(frozen=True, eq=False)
class Loss:
    """The likelihood of all the data, given a curve: Gaussian ("squares"), Poisson or negative binomial."""

    name: LossName
    data: Array
    series: Array
    """The index of the series to which each row belongs."""
    noise: Array
    """Of each series: the standard deviation for squares, and k in variance = mean + mean^2 / k for counts."""

    @staticmethod
    def of(name: LossName, series: Sequence[Rows]) -> "Loss":
        """The loss for these series, with a first guess at their noise."""
        indices = np.repeat(np.arange(len(series)), [len(rows.values) for rows in series])
        sizes = [np.sqrt(np.mean(rows.values**2)) or 1.0 for rows in series]
        noise = 0.1 * np.array(sizes) if name == "squares" else np.full(len(series), 10.0)
        return Loss(name, np.concatenate([rows.values for rows in series]), indices, noise)

    def split_by_series(self, values: Array) -> list[Array]:
        return [values[self.series == index] for index in range(len(self.noise))]

    def variance(self, curve: Array) -> Array:
        """The variance of each observation about the curve."""
        if self.name == "squares":
            return np.asarray(self.noise[self.series] ** 2)
        mean = _expected_count(curve)
        return mean if self.name == "poisson" else np.asarray(mean + mean**2 / self.noise[self.series])

    def pearson_residuals(self, curve: Array) -> Array:
        """The data less the curve, in standard deviations."""
        return np.asarray((self.data - curve) / np.sqrt(self.variance(curve)))

    def residuals(self, curve: Array) -> Array:
        """The deviance residuals, positive where the curve is above the data."""
        if self.name == "squares":
            return np.asarray((curve - self.data) / self.noise[self.series])
        mean = _expected_count(curve)
        half_deviance = special.kl_div(self.data, mean)
        if self.name == "negative-binomial":
            k = self.noise[self.series]
            gap = (self.data - mean) / (mean + k)
            half_deviance = half_deviance - (mean + k) * (special.xlog1py(1 + gap, gap) - gap)
        return np.asarray(np.sign(mean - self.data) * np.sqrt(2 * np.maximum(half_deviance, 0)))

    def derivatives(self, curve: Array) -> Array:
        """The derivative of each deviance residual with respect to its own value of the curve."""
        variance = self.variance(curve)
        if self.name == "squares":
            return np.asarray(variance**-0.5)
        residuals = self.residuals(curve)
        small = np.abs(residuals) < _SMALL_RESIDUAL
        exact = (_expected_count(curve) - self.data) / variance / np.where(small, 1.0, residuals)
        return np.asarray(np.where(small, variance**-0.5, exact))

    def with_estimated_noise(self, curve: Array) -> "Loss":
        """The loss with the maximum-likelihood noise of each series about this curve."""
        if self.name == "poisson":
            return self
        estimate = _estimate_deviation if self.name == "squares" else _estimate_dispersion
        noise = map(estimate, self.split_by_series(self.data), self.split_by_series(curve))
        return replace(self, noise=np.array(list(noise)))

    def log_likelihood(self, curve: Array) -> float:
        noise = self.noise[self.series]
        if self.name == "squares":
            return float(np.sum(stats.norm.logpdf(self.data, curve, noise)))
        mean = _expected_count(curve)
        if self.name == "poisson":
            return float((special.xlogy(self.data, mean) - mean - special.gammaln(self.data + 1)).sum())
        return _negative_binomial_log_likelihood(self.data, mean, noise)

    def prediction_band(self, curve: Array) -> tuple[Array, Array]:
        """The limits within which 95% of observations should fall, if the curve is right."""
        noise = self.noise[self.series]
        if self.name == "squares":
            return curve - 1.96 * noise, curve + 1.96 * noise
        mean = _expected_count(curve)
        distribution = stats.poisson(mean) if self.name == "poisson" else stats.nbinom(noise, noise / (noise + mean))
        return np.asarray(distribution.ppf(0.025)), np.asarray(distribution.ppf(0.975))


class AsinhLoss:
    """Least squares on an asinh scale: a surrogate loss for the first steps from a start.

    It compares by ratios, so it still has a gradient where a curve is far too low.
    """

    def __init__(self, loss: Loss) -> None:
        units = [0.01 * np.abs(values).max() or 1.0 for values in loss.split_by_series(loss.data)]
        self._unit = np.array(units)[loss.series]
        self._data = np.arcsinh(loss.data / self._unit)

    def residuals(self, curve: Array) -> Array:
        return np.asarray(np.arcsinh(curve / self._unit) - self._data)

    def derivatives(self, curve: Array) -> Array:
        return np.asarray(1 / np.hypot(curve, self._unit))


def _expected_count(curve: Array) -> Array:
    return np.asarray(np.maximum(curve, 0) + _LEAST_MEAN)


def _estimate_deviation(data: Array, curve: Array) -> float:
    return float(max(np.sqrt(np.mean((data - curve) ** 2)), _LEAST_DEVIATION * (np.abs(data).max() or 1.0)))


def _negative_binomial_log_likelihood(data: Array, mean: Array, k: Array | float) -> float:
    log_binomial = -special.betaln(k, data + 1) - np.log(k + data)
    return float((log_binomial - k * np.log1p(mean / k) + special.xlogy(data, mean / (mean + k))).sum())


def _estimate_dispersion(data: Array, curve: Array) -> float:
    mean = _expected_count(curve)
    result = optimize.minimize_scalar(
        lambda log_k: -_negative_binomial_log_likelihood(data, mean, np.exp(log_k)),
        bounds=(math.log(_LEAST_DISPERSION), math.log(MOST_DISPERSION)),
    )
    return float(np.exp(result.x))
