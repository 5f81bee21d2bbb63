"""How far the estimates may be off: intervals by profile likelihood, and joint samples."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from policyopt.problem.arrays import Array
from policyopt.problem.progress import Progress
from policyopt.studies.fit.residual_model import Scatter, scatter_of
from policyopt.studies.fit.search import Landscape, Optimum

LEVEL = 0.95

_REACH = math.log(100)
"""With no bound within this of an estimate, a profile still flat there leaves the interval open."""
_LOOSE = 0.6
"""A combination whose standard error is above this is known to no better than a factor of three."""
_TAKES_PART = 0.15
_MOST_STEPS = 14
_FEWEST_SPARE = 5
"""Degrees of freedom. The correlation of a short series is too uncertain to be taken at its word."""


class Ridge(NamedTuple):
    """A direction along which the fit hardly changes: the step of each unknown that takes part, by its place."""

    steps: dict[int, float]


class Spread:
    def __init__(self, landscape: Landscape, best: Optimum, flaws: Sequence[Collection[str]]) -> None:
        """`flaws` has the codes of each series' warnings."""
        self._landscape, self._best, self._scale = landscape, best, landscape.scale
        rows, unknowns = len(best.curve), len(best.point)
        known_noise = best.loss.name == "poisson"
        self._spare: float | None = None if known_noise else rows - unknowns
        # Noise measured about a fitted curve comes out too small, by this factor.
        self._inflation = 1.0 if known_noise else math.sqrt(rows / (rows - unknowns))
        law = stats.norm if known_noise else stats.t(rows - unknowns)
        self._cutoff = float(law.ppf((1 + LEVEL) / 2))
        self._residuals = self._weighed(best.curve)
        self._jacobian = best.loss.slopes(best.curve)[:, None] * landscape.slopes(best.point) / self._inflation
        # The added rows keep a step to about a factor of e where the data say nothing.
        self._solver = np.linalg.pinv(np.vstack([self._jacobian, np.eye(unknowns)]))
        self.covariance: Array = self._solver @ self._solver.T
        self.on_bound = {place: side for place in range(unknowns) if (side := self._bound_of(place))}
        """For each unknown on a bound: -1 for its min, 1 for its max."""
        self._scatters = list(self._scattered(flaws))
        self.widened_for = [int(best.loss.series[rows[0]]) for rows, _ in self._scatters]
        """The places of the series whose errors are allowed for."""
        self.widening, self._steepest = self._sandwich()
        """For each unknown, how many times as far its interval reaches for errors that the loss does not allow for."""

    def _scattered(self, flaws: Sequence[Collection[str]]) -> Iterator[tuple[Array, Scatter]]:
        loss, curve = self._best.loss, self._best.curve
        residuals = (loss.data - curve) / np.sqrt(loss.variance(curve)) / self._inflation
        for place, codes in enumerate(flaws):
            rows = np.flatnonzero(loss.series == place)
            if own := scatter_of(
                residuals[rows], curve[rows], self._jacobian[rows], codes, counts=loss.name != "squares"
            ):
                yield rows, own

    def _sandwich(self) -> tuple[Array, float]:
        """The widening of each unknown, and the most by which the variance of any combination grows."""
        unknowns = len(self._best.point)
        if not self._scatters:
            return np.ones(unknowns), 1.0
        spread = self._solver.T.copy()
        for rows, own in self._scatters:
            spread[rows] = own.times(spread[rows])
        covariance = self._solver @ spread
        self._spare = max(min(own.rows for _, own in self._scatters) - unknowns, _FEWEST_SPARE)
        doubt = float(stats.t.ppf((1 + LEVEL) / 2, self._spare)) / self._cutoff
        widening = np.maximum(doubt * np.sqrt(np.diag(covariance) / np.diag(self.covariance)), 1.0)
        growth = np.linalg.eigvals(np.linalg.lstsq(self.covariance, covariance)[0]).real.max()
        return widening, max(float(growth), 1.0)

    def _weighed(self, curve: Array) -> Array:
        return self._best.loss.residuals(curve) / self._inflation

    def _rise(self, curve: Array | None) -> float:
        """Of the deviance, above its least."""
        if curve is None:
            return math.inf
        return max(float((self._weighed(curve) ** 2).sum() - (self._residuals**2).sum()), 0.0)

    def _bound_of(self, place: int) -> int:
        point = self._best.point
        for side, edge in ((-1, self._scale.lower[place]), (1, self._scale.upper[place])):
            if abs(edge - point[place]) < 1e-3 * min(math.sqrt(self.covariance[place, place]) * 30, 1):
                return side
        return 0

    def ridges(self) -> list[Ridge]:
        free = [place for place in range(len(self._best.point)) if place not in self.on_bound]
        if not free:
            return []
        _, sizes, directions = np.linalg.svd(self._jacobian[:, free], full_matrices=False)
        flat = directions[(sizes < 1 / _LOOSE) | (sizes < 1e-6 * sizes[0])]
        values, slopes = self._scale.values(self._best.point), self._scale.slopes(self._best.point)
        # Far below its guess, a short step of the search is still a large share of a value.
        shares = np.clip(slopes / np.maximum(np.abs(values), 1e-300) / 3, 1, 1e3)
        parts = (zip(free, own.tolist(), strict=True) for own in _untangled(flat))
        ridges = [Ridge({at: step for at, step in own if abs(step) * shares[at] > _TAKES_PART}) for own in parts]
        return [own for own in ridges if len(own.steps) > 1 or not self._is_small(next(iter(own.steps)))]

    def _is_small(self, place: int) -> bool:
        """Whether it is known to be near 0, though not to within a factor."""
        own, slope = self._scale.unknowns[place], self._scale.slopes(self._best.point)[place]
        return bool(slope < 0.2 * max(abs(own.guess), own.unit) * np.linalg.norm(self._jacobian[:, place]))

    def interval(self, place: int) -> tuple[float | None, float | None]:
        """The values whose best fit is not significantly worse. None for a side that the data leave open."""
        return self._end(place, -1), self._end(place, 1)

    def _end(self, place: int, side: int) -> float | None:
        scale, best, cutoff = self._scale, self._best.point, self._cutoff * float(self.widening[place])
        bound = float((scale.low if side < 0 else scale.high)[place])
        room = abs((scale.lower if side < 0 else scale.upper)[place] - best[place])
        room = room if math.isfinite(bound) and bound else min(room, _REACH)
        near, near_root, near_point, far, far_root = 0.0, 0.0, best, math.inf, math.inf
        slope = self.covariance[place] / self.covariance[place, place]
        step = min(cutoff * math.sqrt(self.covariance[place, place]), room, 1.0)
        for _ in range(_MOST_STEPS if room > 1e-9 else 0):
            root, point = self._profile(place, near_point, side * (step - near), slope)
            if abs(root - cutoff) < 0.02 * self.widening[place]:
                break
            if root > cutoff:
                far, far_root = step, root
            elif step >= room:
                return bound if math.isfinite(bound) else None
            else:
                slope = (point - near_point) / (side * (step - near))
                near, near_root, near_point = step, root, point
            if math.isinf(far):
                step = min(near * cutoff / max(near_root, 1e-3), near + 1.5, room)
            else:
                share = (cutoff - near_root) / (far_root - near_root) if math.isfinite(far_root) else 0.5
                step = near + (far - near) * min(max(share, 0.1), 0.98)
        return float(scale.values(best + side * step * (np.arange(len(best)) == place))[place])

    def _profile(self, place: int, origin: Array, step: float, slope: Array) -> tuple[float, Array]:
        """The root of the rise in deviance with one unknown moved, and the others at their best for it."""
        alone = np.arange(len(origin)) == place
        for start in (origin + step * slope, origin + step * alone):
            if found := self._landscape.descend(self._best.loss, start, 1e-3 / len(self._residuals), held=place):
                return math.sqrt(self._rise(found[1])), found[0]
        return math.inf, origin

    def samples(self, count: int, random: np.random.Generator, progress: Progress) -> Array:
        """A row of values for each: the best fit to data moved by fresh noise. Fewer if too many fail to fit."""
        unknowns, found = len(self._best.point), list[Array]()
        worst = stats.chi2.ppf(0.9999, unknowns) * self._steepest
        for tried in range(3 * count):
            if len(found) == count:
                break
            if not tried % 50:
                progress(f"drawing sample {len(found) + 1} of {count}")
            widening = math.sqrt(self._spare / random.chisquare(self._spare)) if self._spare else 1.0
            noise = widening * random.standard_normal(int(self._solver.shape[1]))
            for rows, own in self._scatters:
                noise[rows] = own.shaped(noise[rows])
            point, rise = self._refit(noise)
            if rise <= worst * widening**2:
                found.append(self._scale.values(point))
        return np.array(found).reshape(-1, unknowns)

    def _refit(self, noise: Array) -> tuple[Array, float]:
        """Newton's steps with the slopes of the best fit, which follow a curved ridge where a normal draw leaves it."""
        best, scale = self._best.point, self._scale
        point, kept = best + self._solver @ noise, (best, math.inf, math.inf)
        for _ in range(8):
            point = np.clip(point, scale.lower, scale.upper)
            if (curve := self._landscape.curve(point, 1e-7)) is None:
                break
            moved = np.concatenate([self._weighed(curve) - self._residuals, point - best])
            step = self._solver @ (noise - moved)
            step = np.clip(point + step, scale.lower, scale.upper) - point
            if (miss := float(np.linalg.norm(self._jacobian @ step))) >= kept[2]:
                break
            kept = point, self._rise(curve), miss
            if miss < 0.2 * self.widening.min():
                break
            point = point + step
        return kept[:2]


def _untangled(directions: Array) -> Array:
    """The same span in echelon form, so that unrelated ridges are not reported as mixtures."""
    rows = directions.copy()
    for index in range(len(rows)):
        pivot = np.abs(rows[index]).argmax()
        rows[index] /= rows[index, pivot]
        others = np.arange(len(rows)) != index
        rows[others] -= np.outer(rows[others, pivot], rows[index])
    return np.asarray(rows / np.abs(rows).max(axis=1, keepdims=True, initial=0))
