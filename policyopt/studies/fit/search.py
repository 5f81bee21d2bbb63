"""The search for the maximum likelihood: multi-start nonlinear least squares.

The starts are the best points of a Latin hypercube (McKay, Beckman and Conover, Technometrics, 1979). From each,
SciPy's trust-region reflective method (Branch, Coleman and Li, SIAM Journal on Scientific Computing, 1999) takes
Gauss-Newton steps within the bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from policyopt.problem.arrays import Array
from policyopt.problem.errors import ProblemError
from policyopt.problem.latin_hypercube import latin_hypercube
from policyopt.problem.progress import Progress, silent
from policyopt.studies.fit.curves import FINE_TOLERANCE, Predictions
from policyopt.studies.fit.loss import AsinhLoss, Loss
from policyopt.studies.fit.unknowns import ParameterTransform

_CANDIDATES_PER_START = 8
_UNBOUNDED_REACH = 1.6
"""How far the candidates go on a side with no bound: a factor of five from the guess."""
_COARSE_TOLERANCE = 1e-5
"""The integrator's tolerance for the surrogate loss, which only leads the way."""
_MOST_ALTERNATIONS = 40
_LEAST_GAIN = 1e-4
"""Of the log-likelihood. An alternation between the unknowns and the noise that gains less is the last."""


class LocalMinimum(NamedTuple):
    """The result of one least-squares solve."""

    point: Array
    curve: Array
    converged: bool


class Optimum(NamedTuple):
    """A local maximum of the likelihood, over the unknowns and the noise."""

    point: Array
    curve: Array
    loss: Loss
    """With the noise that goes with the curve."""
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.loss.log_likelihood(self.curve)


class LeastSquaresProblem:
    """The bounded nonlinear least-squares problem of a fit, in the coordinates of the search."""

    def __init__(self, curves: Predictions, scale: ParameterTransform) -> None:
        self._curves = curves
        self.scale = scale

    def curve(self, point: Array, tolerance: float = FINE_TOLERANCE) -> Array | None:
        """The predictions at a point, or None if the model cannot be run there."""
        return self._curves(self.scale.named(point), tolerance)

    def jacobian(self, point: Array, tolerance: float = FINE_TOLERANCE) -> Array:
        """The predictions' derivatives with respect to the point."""
        return self._curves.jacobian(self.scale.named(point), tolerance) * self.scale.derivatives(point)

    def minimise(
        self, loss: Loss | AsinhLoss, start: Array, ftol: float, fixed: int | None = None
    ) -> LocalMinimum | None:
        """Minimise the sum of the loss's squared residuals, or return None if the model cannot be run at `start`.

        `ftol` is the relative decrease at which to stop. The unknown at index `fixed` does not move.
        """
        tolerance = _COARSE_TOLERANCE if isinstance(loss, AsinhLoss) else FINE_TOLERANCE
        free = np.arange(len(start)) != fixed
        lower, upper = self.scale.lower[free], self.scale.upper[free]
        # SciPy's first step is as long as its start is far from 0, so every start is moved to 1.
        shift = 1 - np.clip(start[free], lower + 1e-7 * (upper - lower), upper - 1e-7 * (upper - lower))
        cache: dict[bytes, Array | None] = {}

        def point_of(x: Array) -> Array:
            point = start.copy()
            point[free] = x - shift
            return point

        def curve_of(x: Array) -> Array | None:
            if x.tobytes() not in cache:
                cache[x.tobytes()] = self.curve(point_of(x), tolerance)
            return cache[x.tobytes()]

        x0 = np.ones(free.sum())
        first_curve = curve_of(x0)
        if first_curve is None or not np.isfinite(loss.residuals(first_curve)).all():
            return None
        if not free.any():
            return LocalMinimum(start, first_curve, converged=True)

        def residuals(x: Array) -> Array:
            curve = curve_of(x)
            return np.full(len(first_curve), np.inf) if curve is None else loss.residuals(curve)

        def jacobian(x: Array) -> Array:
            curve = curve_of(x)
            assert curve is not None, "SciPy differentiates only where the residuals are finite"
            return np.asarray(loss.derivatives(curve)[:, None] * self.jacobian(point_of(x), tolerance)[:, free])

        bounds = lower + shift, upper + shift
        with np.errstate(all="ignore"):
            result = optimize.least_squares(
                residuals, x0, jacobian, bounds, ftol=ftol, xtol=1e-10, gtol=1e-10, max_nfev=60 + 10 * len(x0)
            )
        curve = curve_of(result.x)
        return None if curve is None else LocalMinimum(point_of(result.x), curve, converged=result.status > 0)


def maximise_likelihood(
    least_squares: LeastSquaresProblem,
    loss: Loss,
    starts: int,
    random: np.random.Generator,
    progress: Progress = silent,
) -> list[Optimum]:
    """The local optimum that each start leads to, best first."""
    surrogate = AsinhLoss(loss)
    optima = []
    for number, start in enumerate(_choose_starts(least_squares, surrogate, starts, random), 1):
        progress(f"fitting from start {number} of {starts}")
        # Every third start goes straight to the loss, in case the surrogate leads all the others astray.
        if number % 3 != 0:
            minimum = least_squares.minimise(surrogate, start, 1e-4)
            if minimum is not None:
                start = minimum.point
        optimum = _maximise_likelihood(least_squares, loss, start)
        if optimum is not None:
            optima.append(optimum)
    if not optima:
        raise ProblemError(
            "the model cannot be run at any value tried; `policyopt simulate` says why, or give each unknown a range"
        )
    return sorted(optima, key=lambda optimum: -optimum.log_likelihood)


def _choose_starts(
    least_squares: LeastSquaresProblem, surrogate: AsinhLoss, count: int, random: np.random.Generator
) -> list[Array]:
    """The guess, and then the points of a Latin hypercube at which the surrogate loss is least."""
    scale = least_squares.scale
    bounded = np.isfinite(scale.high - scale.low)
    upper = np.where(bounded, scale.upper, np.minimum(scale.upper, _UNBOUNDED_REACH))
    lower = np.where(bounded & (scale.low != 0), scale.lower, np.maximum(scale.lower, -_UNBOUNDED_REACH))
    size = _CANDIDATES_PER_START * (count - 1)
    shares = latin_hypercube(len(lower), size, random) + (random.random((size, len(lower))) - 0.5) / max(size, 1)
    candidates = lower + shares * (upper - lower)

    def sum_of_squares(point: Array) -> float:
        curve = least_squares.curve(point, _COARSE_TOLERANCE)
        return np.inf if curve is None else float((surrogate.residuals(curve) ** 2).sum())

    guess = np.zeros(len(lower))
    return [guess, *sorted(candidates, key=sum_of_squares)[: count - 1]]


def _maximise_likelihood(least_squares: LeastSquaresProblem, loss: Loss, start: Array) -> Optimum | None:
    """Maximise over the unknowns and over the noise in turn, by block coordinate ascent."""
    curve = least_squares.curve(start)
    if curve is None:
        return None
    best = Optimum(start, curve, loss.with_estimated_noise(curve), converged=False)
    # The noise of a lone Gaussian series only scales the deviance, and Poisson counts have none to estimate.
    noise_is_irrelevant = loss.name == "poisson" or (loss.name == "squares" and len(loss.noise) == 1)
    for _ in range(_MOST_ALTERNATIONS):
        minimum = least_squares.minimise(best.loss, best.point, 1e-10)
        if minimum is None:
            break
        previous = best
        best = Optimum(minimum.point, minimum.curve, best.loss.with_estimated_noise(minimum.curve), minimum.converged)
        if (noise_is_irrelevant and best.converged) or best.log_likelihood - previous.log_likelihood < _LEAST_GAIN:
            return best._replace(converged=True)
    return best._replace(converged=False) if np.isfinite(best.log_likelihood) else None
