"""Errors that are not as the loss assumes: larger, growing with the curve, or alike from one row to the next."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, signal

from policyopt.problem.arrays import Array

_STRONGEST_ECHO = 0.98
_FEWEST_SPARE = 5
_POWERS = np.linspace(0, 2, 21)


class Scatter(NamedTuple):
    """Of one series, in the loss's own standard deviations: each row's, and the correlation of neighbours."""

    sizes: Array
    echo: float

    def times(self, columns: Array) -> Array:
        """The errors' covariance matrix, times these."""
        return np.asarray(self.sizes[:, None] * _correlated(self.echo, self.sizes[:, None] * columns))

    def shaped(self, white: Array) -> Array:
        """Errors of this kind, from independent ones of size 1."""
        fresh = white * np.where(np.arange(len(white)), math.sqrt(1 - self.echo**2), 1.0)
        return np.asarray(self.sizes * signal.lfilter([1.0], [1.0, -self.echo], fresh))

    @property
    def rows(self) -> float:
        """How many independent rows would tell as much about the errors."""
        return len(self.sizes) * (1 - self.echo) / (1 + self.echo)


def scatter_of(
    residuals: Array, curve: Array, slopes: Array, flaws: Collection[str], *, counts: bool
) -> Scatter | None:
    """`flaws` are the codes of the series' warnings. None if they give no cause, or the rows are too few."""
    uneven = not {"overdispersed", "uneven_noise"}.isdisjoint(flaws)
    if not (uneven or "autocorrelated" in flaws) or len(residuals) < slopes.shape[1] + _FEWEST_SPARE:
        return None
    shape = _shape(residuals, curve, counts) if uneven else np.ones(len(curve))
    even, absorbed = residuals / shape, linalg.orth(slopes / shape[:, None], 1e-8)
    even = even - absorbed @ (absorbed.T @ even)
    echo = _echo(even, absorbed) if "autocorrelated" in flaws else 0.0
    return Scatter(shape * math.sqrt(even @ even / _expected(echo, absorbed)[0]), echo)


def _shape(residuals: Array, curve: Array, counts: bool) -> Array:
    """The likeliest power of the curve for the variance to follow."""
    height = np.abs(curve) + (1.0 if counts else 1e-3 * np.abs(curve).max())
    power = min(_POWERS, key=lambda own: np.log(np.mean(residuals**2 / height**own)) + own * np.log(height).mean())
    return np.asarray(height ** (power / 2))


def _correlated(echo: float, columns: Array) -> Array:
    forward, back = (signal.lfilter([1.0], [1.0, -echo], own, axis=0) for own in (columns, columns[::-1]))
    return np.asarray(forward + back[::-1] - columns)


def _expected(echo: float, absorbed: Array) -> tuple[float, float]:
    """The sums of squares and of neighbours' products that are left once a fit has `absorbed` these directions."""
    rows, spread = len(absorbed), _correlated(echo, absorbed)
    padded = np.pad(absorbed, ((1, 1), (0, 0)))
    beside, inner = (padded[:-2] + padded[2:]) / 2, absorbed.T @ spread
    products = (rows - 1) * echo - 2 * np.sum(beside * spread) + np.sum((absorbed.T @ beside) * inner)
    return rows - float(np.trace(inner)), float(products)


def _echo(residuals: Array, absorbed: Array) -> float:
    """A fit takes up the slowest errors, so the residuals' own correlation is too low. This one would leave it."""
    seen = residuals[1:] @ residuals[:-1] / (residuals @ residuals)

    def excess(echo: float) -> float:
        squares, products = _expected(echo, absorbed)
        return float(products / squares - seen)

    if excess(0) >= 0 or excess(_STRONGEST_ECHO) <= 0:
        return 0.0 if excess(0) >= 0 else _STRONGEST_ECHO
    return float(optimize.brentq(excess, 0, _STRONGEST_ECHO, xtol=1e-4))
