"""The uncertainty of the estimates: confidence intervals, identifiability and joint samples.

Intervals are by profile likelihood (Venzon and Moolgavkar, Applied Statistics, 1988), read on the profile t scale of
Bates and Watts (Nonlinear Regression Analysis and Its Applications, 1988). Where a series has a residual model, they
are widened by the ratio of the sandwich estimator's standard error (White, Econometrica, 1982) to the naive one.
Samples are by randomised maximum likelihood (Oliver, He and Reynolds, ECMOR V, 1996).

Points, steps and covariances are in the coordinates of the search; see `Scale`.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from policyopt.problem.arrays import Array
from policyopt.problem.progress import Progress
from policyopt.studies.fit.residual_model import FEWEST_DEGREES_OF_FREEDOM, ResidualModel, estimate_residual_model
from policyopt.studies.fit.search import LeastSquaresProblem, Optimum

CONFIDENCE_LEVEL = 0.95

_OPEN_BEYOND = math.log(100)
"""With no bound within this of an estimate, a profile still flat there leaves the interval open."""
_UNIDENTIFIABLE_ERROR = 0.6
"""A combination whose standard error is above this is known to no better than a factor of three."""
_RANK_TOLERANCE = 1e-6
"""A singular value below this share of the largest is the integrator's error."""
_LEAST_COMPONENT = 0.15
"""An unknown takes part in a direction if its component is above this share of the largest."""
_MOST_PROFILE_STEPS = 14
_PROFILE_TOLERANCE = 0.02
"""In standard errors: about 1% of the distance to an interval's end."""
_MOST_NEWTON_STEPS = 8
_SAMPLE_TOLERANCE = 0.2
"""In standard errors: the Newton step at which a sample counts as refitted."""
_SAMPLE_INTEGRATION_TOLERANCE = 1e-7
_SAMPLE_QUANTILE = 0.9999
"""A sample whose deviance is beyond this quantile of its distribution is a failed refit."""
_TRIES_PER_SAMPLE = 3


class UnidentifiableDirection(NamedTuple):
    """A direction along which the likelihood hardly changes."""

    components: dict[int, float]
    """Of the unknowns that take part, by index."""


class ProfileLikelihood:
    """The likelihood around the best fit. `codes` has the codes of each series' warnings.

    Attributes:
        covariance: The Gauss-Newton covariance of the estimates, if the errors are as the loss assumes.
        on_bound: For the index of each unknown on a bound: -1 for its min, 1 for its max.
        modelled_series: The indices of the series that have a residual model.
        widening: For each unknown, the factor by which the residual models widen its interval.
    """

    def __init__(self, least_squares: LeastSquaresProblem, best: Optimum, codes: Sequence[Collection[str]]) -> None:
        self._least_squares = least_squares
        self._scale = least_squares.scale
        self._best = best
        rows, unknowns = len(best.curve), len(best.point)
        self._degrees_of_freedom: float | None
        if best.loss.name == "poisson":  # no noise is estimated
            self._degrees_of_freedom = None
            self._noise_correction = 1.0
        else:
            self._degrees_of_freedom = rows - unknowns
            # Noise measured about a fitted curve comes out too small, by this factor.
            self._noise_correction = math.sqrt(rows / (rows - unknowns))
        self._critical_value = _critical_value(self._degrees_of_freedom)
        self._residuals = self._residuals_of(best.curve)
        jacobian = best.loss.derivatives(best.curve)[:, None] * least_squares.jacobian(best.point)
        self._jacobian = jacobian / self._noise_correction
        # The added rows, a Tikhonov term, keep a step to about a factor of e where the data say nothing.
        self._pseudoinverse = np.linalg.pinv(np.vstack([self._jacobian, np.eye(unknowns)]))
        self.covariance: Array = self._pseudoinverse @ self._pseudoinverse.T
        self.on_bound = self._active_bounds()

        self._residual_models = self._estimate_residual_models(codes)
        self.modelled_series = list(self._residual_models)
        self.widening: Array = np.ones(unknowns)
        self._largest_variance_ratio = 1.0
        if self._residual_models:
            sample_size = min(model.effective_sample_size for model in self._residual_models.values())
            self._degrees_of_freedom = max(sample_size - unknowns, FEWEST_DEGREES_OF_FREEDOM)
            self.widening, self._largest_variance_ratio = self._compare_with_sandwich()

    def _rows_of(self, series: int) -> Array:
        return np.flatnonzero(self._best.loss.series == series)

    def _estimate_residual_models(self, codes: Sequence[Collection[str]]) -> dict[int, ResidualModel]:
        loss, curve = self._best.loss, self._best.curve
        residuals = loss.pearson_residuals(curve) / self._noise_correction
        models = {}
        for series, series_codes in enumerate(codes):
            rows = self._rows_of(series)
            model = estimate_residual_model(
                residuals[rows], curve[rows], self._jacobian[rows], series_codes, counts=loss.name != "squares"
            )
            if model is not None:
                models[series] = model
        return models

    def _compare_with_sandwich(self) -> tuple[Array, float]:
        """The widening of each unknown, and the most by which the variance of any combination grows."""
        product = self._pseudoinverse.T.copy()
        for series, model in self._residual_models.items():
            rows = self._rows_of(series)
            product[rows] = model.covariance_times(product[rows])
        sandwich = self._pseudoinverse @ product
        critical_ratio = _critical_value(self._degrees_of_freedom) / self._critical_value
        widening = np.maximum(critical_ratio * np.sqrt(np.diag(sandwich) / np.diag(self.covariance)), 1.0)
        variance_ratio = np.linalg.eigvals(np.linalg.lstsq(self.covariance, sandwich)[0]).real.max()
        return widening, max(float(variance_ratio), 1.0)

    def _residuals_of(self, curve: Array) -> Array:
        return self._best.loss.residuals(curve) / self._noise_correction

    def _likelihood_ratio(self, curve: Array) -> float:
        """The likelihood-ratio statistic: how far the curve's deviance is above that of the best fit."""
        return max(float((self._residuals_of(curve) ** 2).sum() - (self._residuals**2).sum()), 0.0)

    def _active_bounds(self) -> dict[int, int]:
        """The side of each unknown that is within 3% of a standard error of a bound, and within 0.001 of it."""
        sides = {}
        for index, coordinate in enumerate(self._best.point):
            tolerance = 1e-3 * min(math.sqrt(self.covariance[index, index]) * 30, 1)
            if abs(self._scale.lower[index] - coordinate) < tolerance:
                sides[index] = -1
            elif abs(self._scale.upper[index] - coordinate) < tolerance:
                sides[index] = 1
        return sides

    def unidentifiable_directions(self) -> list[UnidentifiableDirection]:
        """The Jacobian's right singular vectors with small singular values, over the unknowns that are off bounds."""
        point = self._best.point
        free = [index for index in range(len(point)) if index not in self.on_bound]
        if not free:
            return []
        _, singular_values, vectors = np.linalg.svd(self._jacobian[:, free], full_matrices=False)
        is_flat = singular_values < max(1 / _UNIDENTIFIABLE_ERROR, _RANK_TOLERANCE * singular_values[0])
        # Far below its guess, a short step of the search is still a large share of a value.
        relative_steps = self._scale.derivatives(point) / np.maximum(np.abs(self._scale.values(point)), 1e-300)
        weights = np.clip(relative_steps / 3, 1, 1e3)
        directions = []
        for vector in _echelon_form(vectors[is_flat]):
            components = {
                index: component
                for index, component in zip(free, vector.tolist(), strict=True)
                if abs(component) * weights[index] > _LEAST_COMPONENT
            }
            if len(components) > 1 or not self._is_near_zero(next(iter(components))):
                directions.append(UnidentifiableDirection(components))
        return directions

    def _is_near_zero(self, index: int) -> bool:
        """Whether an unknown is known to be near 0, though not to within a factor."""
        unknown = self._scale.unknowns[index]
        derivative = self._scale.derivatives(self._best.point)[index]
        return bool(derivative < 0.2 * max(abs(unknown.guess), unknown.unit) * np.linalg.norm(self._jacobian[:, index]))

    def interval(self, index: int) -> tuple[float | None, float | None]:
        """The values of an unknown whose best fit is not significantly worse. None for a side that is left open."""
        return self._interval_end(index, -1), self._interval_end(index, 1)

    def _interval_end(self, index: int, side: int) -> float | None:
        """Find where the profile t reaches its critical value: extrapolate to a bracket, then use regula falsi."""
        scale, best = self._scale, self._best.point
        critical = self._critical_value * float(self.widening[index])
        bound = float((scale.low if side < 0 else scale.high)[index])
        room = abs((scale.lower if side < 0 else scale.upper)[index] - best[index])
        if bound == 0 or math.isinf(bound):  # neither is near on a logarithmic scale
            room = min(room, _OPEN_BEYOND)

        def value_at(distance: float) -> float:
            point = best.copy()
            point[index] += side * distance
            return float(scale.values(point)[index])

        distance = min(critical * math.sqrt(self.covariance[index, index]), room, 1.0)
        if room <= 1e-9:
            return value_at(distance)
        # The bracket, as distances from the estimate, with the profile t at each.
        inner, inner_t, inner_point = 0.0, 0.0, best
        outer, outer_t = math.inf, math.inf
        tangent = self.covariance[index] / self.covariance[index, index]
        for _ in range(_MOST_PROFILE_STEPS):
            step = side * (distance - inner)
            t, point = self._profile_t(index, inner_point, step, tangent)
            if abs(t - critical) < _PROFILE_TOLERANCE * self.widening[index]:
                break
            if t > critical:
                outer, outer_t = distance, t
            elif distance >= room:
                return bound if math.isfinite(bound) else None
            else:
                tangent = (point - inner_point) / step
                inner, inner_t, inner_point = distance, t, point
            if math.isinf(outer):
                distance = min(inner * critical / max(inner_t, 1e-3), inner + 1.5, room)
            else:
                share = (critical - inner_t) / (outer_t - inner_t) if math.isfinite(outer_t) else 0.5
                distance = inner + (outer - inner) * min(max(share, 0.1), 0.98)
        return value_at(distance)

    def _profile_t(self, index: int, origin: Array, step: float, tangent: Array) -> tuple[float, Array]:
        """The root of the likelihood ratio with one unknown moved by `step` and the others refitted, and that point.

        The refit starts along the profile's tangent, or, if the model cannot be run there, along the unknown's axis.
        """
        axis = np.eye(len(origin))[index]
        tolerance = 1e-3 / len(self._residuals)
        for direction in (tangent, axis):
            minimum = self._least_squares.minimise(self._best.loss, origin + step * direction, tolerance, fixed=index)
            if minimum is not None:
                return math.sqrt(self._likelihood_ratio(minimum.curve)), minimum.point
        return math.inf, origin

    def draw_samples(self, count: int, random: np.random.Generator, progress: Progress) -> Array:
        """Joint samples of the unknowns' values, one a row: each is the best fit to data moved by fresh noise.

        There are fewer than `count` if too many refits fail.
        """
        unknowns = len(self._best.point)
        freedom = self._degrees_of_freedom
        largest_ratio = stats.chi2.ppf(_SAMPLE_QUANTILE, unknowns) * self._largest_variance_ratio
        samples: list[Array] = []
        for attempt in range(_TRIES_PER_SAMPLE * count):
            if len(samples) == count:
                break
            if attempt % 50 == 0:
                progress(f"drawing sample {len(samples) + 1} of {count}")
            # The size of the noise is uncertain too, which gives the samples the tails of Student's t.
            noise_scale = 1.0 if freedom is None else math.sqrt(freedom / random.chisquare(freedom))
            noise = noise_scale * random.standard_normal(int(self._pseudoinverse.shape[1]))
            for series, model in self._residual_models.items():
                rows = self._rows_of(series)
                noise[rows] = model.errors_from(noise[rows])
            point, ratio = self._refit(noise)
            if ratio <= largest_ratio * noise_scale**2:
                samples.append(self._scale.values(point))
        return np.array(samples).reshape(-1, unknowns)

    def _refit(self, noise: Array) -> tuple[Array, float]:
        """The best fit to data moved by `noise`, and its likelihood ratio on the real data.

        The chord method (Newton's, with the Jacobian of the best fit) follows a curved valley of the likelihood, which
        a draw from the normal approximation would leave.
        """
        best, scale = self._best.point, self._scale
        point = best + self._pseudoinverse @ noise
        accepted, ratio, least_error = best, math.inf, math.inf
        for _ in range(_MOST_NEWTON_STEPS):
            point = np.clip(point, scale.lower, scale.upper)
            curve = self._least_squares.curve(point, _SAMPLE_INTEGRATION_TOLERANCE)
            if curve is None:
                break
            change = np.concatenate([self._residuals_of(curve) - self._residuals, point - best])
            step = self._pseudoinverse @ (noise - change)
            step = np.clip(point + step, scale.lower, scale.upper) - point
            error = float(np.linalg.norm(self._jacobian @ step))
            if error >= least_error:
                break
            accepted, ratio, least_error = point, self._likelihood_ratio(curve), error
            if error < _SAMPLE_TOLERANCE * self.widening.min():
                break
            point = point + step
        return accepted, ratio


def _critical_value(degrees_of_freedom: float | None) -> float:
    """The two-sided critical value of Student's t, or of the normal distribution if the noise is known."""
    probability = (1 + CONFIDENCE_LEVEL) / 2
    if degrees_of_freedom is None:
        return float(stats.norm.ppf(probability))
    return float(stats.t.ppf(probability, degrees_of_freedom))


def _echelon_form(directions: Array) -> Array:
    """The same span by Gauss-Jordan elimination, so that unrelated directions are not reported as mixtures."""
    rows = directions.copy()
    for index in range(len(rows)):
        pivot = np.abs(rows[index]).argmax()
        rows[index] /= rows[index, pivot]
        others = np.arange(len(rows)) != index
        rows[others] -= np.outer(rows[others, pivot], rows[index])
    return np.asarray(rows / np.abs(rows).max(axis=1, keepdims=True, initial=0))
