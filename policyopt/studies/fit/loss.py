"""How far a curve is from the data. The squared residuals of each loss add up to its deviance."""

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
_LEAST_SPREAD = 1e-7
"""As a share of a series' size: the simulator's own error, for data that the model matches exactly."""
_LEAST_DISPERSION, MOST_DISPERSION = 1e-2, 1e6


@dataclass(frozen=True, eq=False)
class Loss:
    name: LossName
    data: Array
    series: Array
    """The series to which each row belongs."""
    noise: Array
    """Of each series: the standard deviation for squares, and k in variance = mean + mean^2 / k for counts."""

    @staticmethod
    def of(name: LossName, rows: Sequence[Rows]) -> "Loss":
        series = np.repeat(np.arange(len(rows)), [len(own.values) for own in rows])
        sizes = [np.sqrt(np.mean(own.values**2)) or 1.0 for own in rows]
        noise = 0.1 * np.array(sizes) if name == "squares" else np.full(len(rows), 10.0)
        return Loss(name, np.concatenate([own.values for own in rows]), series, noise)

    def parts(self, values: Array) -> list[Array]:
        return [values[self.series == place] for place in range(len(self.noise))]

    def variance(self, curve: Array) -> Array:
        if self.name == "squares":
            return np.asarray(self.noise[self.series] ** 2)
        mean = _mean(curve)
        return mean if self.name == "poisson" else np.asarray(mean + mean**2 / self.noise[self.series])

    def residuals(self, curve: Array) -> Array:
        if self.name == "squares":
            return np.asarray((curve - self.data) / self.noise[self.series])
        mean, k = _mean(curve), self.noise[self.series]
        half = special.kl_div(self.data, mean)
        if self.name == "negative-binomial":
            gap = (self.data - mean) / (mean + k)
            half = half - (mean + k) * (special.xlog1py(1 + gap, gap) - gap)
        return np.asarray(np.sign(mean - self.data) * np.sqrt(2 * np.maximum(half, 0)))

    def slopes(self, curve: Array) -> Array:
        """Of each residual, by its own value of the curve."""
        residuals, variance = self.residuals(curve), self.variance(curve)
        near = (np.abs(residuals) < 1e-3) | (self.name == "squares")
        exact = (_mean(curve) - self.data) / variance / np.where(near, 1.0, residuals)
        return np.asarray(np.where(near, variance**-0.5, exact))

    def tuned(self, curve: Array) -> "Loss":
        """With the noise that is most likely for this curve."""
        if self.name == "poisson":
            return self
        likeliest = _spread if self.name == "squares" else _dispersion
        return replace(self, noise=np.array(list(map(likeliest, self.parts(self.data), self.parts(curve)))))

    def log_likelihood(self, curve: Array) -> float:
        noise = self.noise[self.series]
        if self.name == "squares":
            return float(np.sum(stats.norm.logpdf(self.data, curve, noise)))
        if self.name == "poisson":
            return float((special.xlogy(self.data, _mean(curve)) - _mean(curve) - special.gammaln(self.data + 1)).sum())
        return _negative_binomial(self.data, _mean(curve), noise)

    def band(self, curve: Array) -> tuple[Array, Array]:
        """Where 95% of observations should fall."""
        mean, noise = _mean(curve), self.noise[self.series]
        if self.name == "squares":
            return curve - 1.96 * noise, curve + 1.96 * noise
        law = stats.poisson(mean) if self.name == "poisson" else stats.nbinom(noise, noise / (noise + mean))
        return np.asarray(law.ppf(0.025)), np.asarray(law.ppf(0.975))


class Ratios:
    """A stand-in for the first steps. It compares by ratios, so it still has a slope where a curve is far too low."""

    def __init__(self, loss: Loss) -> None:
        self._unit = np.array([0.01 * np.abs(own).max() or 1.0 for own in loss.parts(loss.data)])[loss.series]
        self._data = np.arcsinh(loss.data / self._unit)

    def residuals(self, curve: Array) -> Array:
        return np.asarray(np.arcsinh(curve / self._unit) - self._data)

    def slopes(self, curve: Array) -> Array:
        return np.asarray(1 / np.hypot(curve, self._unit))


def _mean(curve: Array) -> Array:
    return np.asarray(np.maximum(curve, 0) + _LEAST_MEAN)


def _spread(data: Array, curve: Array) -> float:
    return float(max(np.sqrt(np.mean((data - curve) ** 2)), _LEAST_SPREAD * (np.abs(data).max() or 1.0)))


def _negative_binomial(data: Array, mean: Array, k: Array | float) -> float:
    ways = -special.betaln(k, data + 1) - np.log(k + data)
    return float((ways - k * np.log1p(mean / k) + special.xlogy(data, mean / (mean + k))).sum())


def _dispersion(data: Array, curve: Array) -> float:
    mean, bounds = _mean(curve), (math.log(_LEAST_DISPERSION), math.log(MOST_DISPERSION))
    found = optimize.minimize_scalar(lambda log: -_negative_binomial(data, mean, np.exp(log)), bounds=bounds)
    return float(np.exp(found.x))
