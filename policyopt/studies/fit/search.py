"""The best fit: a scan, then Gauss-Newton from several starts."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from policyopt.problem.arrays import Array
from policyopt.problem.errors import ProblemError
from policyopt.problem.progress import Progress, silent
from policyopt.studies.fit.curves import Curves
from policyopt.studies.fit.loss import Loss, Ratios
from policyopt.studies.fit.unknowns import Scale

_SCANNED = 8
"""Points for each start."""
_SCAN_REACH = 1.6
"""On a side with no bound: a factor of five from the guess."""
_ROUGH, _FINE = 1e-5, 1e-9
_MOST_ROUNDS = 40


class Optimum(NamedTuple):
    point: Array
    curve: Array
    loss: Loss
    """With the noise that goes with the curve."""
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.loss.log_likelihood(self.curve)


class Landscape:
    """The model's curves over the points of the search."""

    def __init__(self, curves: Curves, scale: Scale) -> None:
        self._curves, self.scale = curves, scale

    def curve(self, point: Array, tolerance: float = _FINE) -> Array | None:
        return self._curves(self.scale.named(point), tolerance)

    def slopes(self, point: Array, tolerance: float = _FINE) -> Array:
        return self._curves.slopes(self.scale.named(point), tolerance) * self.scale.slopes(point)

    def descend(
        self, loss: Loss | Ratios, start: Array, within: float, held: int | None = None
    ) -> tuple[Array, Array, bool] | None:
        """The nearest minimum, its curve, and whether it was reached. The unknown at `held` does not move."""
        free, tolerance = np.arange(len(start)) != held, _ROUGH if isinstance(loss, Ratios) else _FINE
        lower, upper = self.scale.lower[free], self.scale.upper[free]
        # SciPy's first step is as long as its start is far from 0, so every start is moved to 1.
        shift = 1 - np.clip(start[free], lower + 1e-7 * (upper - lower), upper - 1e-7 * (upper - lower))
        seen: dict[bytes, Array | None] = {}

        def point_of(moved: Array) -> Array:
            point = start.copy()
            point[free] = moved - shift
            return point

        def curve_of(moved: Array) -> Array | None:
            if moved.tobytes() not in seen:
                seen[moved.tobytes()] = self.curve(point_of(moved), tolerance)
            return seen[moved.tobytes()]

        def residuals(moved: Array) -> Array:
            return np.full(len(first), np.inf) if (curve := curve_of(moved)) is None else loss.residuals(curve)

        def jacobian(moved: Array) -> Array:
            curve = curve_of(moved)
            assert curve is not None
            return np.asarray(loss.slopes(curve)[:, None] * self.slopes(point_of(moved), tolerance)[:, free])

        ones = np.ones(free.sum())
        if (opening := curve_of(ones)) is None or not np.isfinite(first := loss.residuals(opening)).all():
            return None
        if not free.any():
            return start, opening, True
        bounds = lower + shift, upper + shift
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                residuals, ones, jacobian, bounds, ftol=within, xtol=1e-10, gtol=1e-10, max_nfev=60 + 10 * len(ones)
            )
        curve = curve_of(found.x)
        return None if curve is None else (point_of(found.x), curve, found.status > 0)


def best_fits(
    landscape: Landscape, loss: Loss, starts: int, random: np.random.Generator, progress: Progress = silent
) -> list[Optimum]:
    """What each start led to, best first."""
    ratios, optima = Ratios(loss), []
    for count, start in enumerate(_starts(landscape, ratios, starts, random)):
        progress(f"fitting from start {count + 1} of {starts}")
        # Every third start goes straight to the loss, in case the stand-in leads all the others astray.
        if count % 3 != 2 and (nearer := landscape.descend(ratios, start, 1e-4)):
            start = nearer[0]
        if found := _settled(landscape, loss, start):
            optima.append(found)
    if not optima:
        raise ProblemError(
            "the model cannot be run at any value tried; `policyopt simulate` says why, or give each unknown a range"
        )
    return sorted(optima, key=lambda own: -own.log_likelihood)


def _starts(landscape: Landscape, ratios: Ratios, count: int, random: np.random.Generator) -> list[Array]:
    from scipy.stats import qmc  # slow to load

    scale, size = landscape.scale, _SCANNED * (count - 1)
    ranged = np.isfinite(scale.high - scale.low)
    upper = np.where(ranged, scale.upper, np.minimum(scale.upper, _SCAN_REACH))
    lower = np.where(ranged & (scale.low != 0), scale.lower, np.maximum(scale.lower, -_SCAN_REACH))
    design = qmc.LatinHypercube(len(lower))
    design.rng = random  # the constructor would spawn a stream of its own
    shares = design.random(size)

    def distance(point: Array) -> float:
        curve = landscape.curve(point, _ROUGH)
        return np.inf if curve is None else float((ratios.residuals(curve) ** 2).sum())

    return [np.zeros(len(lower)), *sorted(lower + shares * (upper - lower), key=distance)[: count - 1]]


def _settled(landscape: Landscape, loss: Loss, point: Array) -> Optimum | None:
    """The unknowns and the noise, each in turn at its best for the other."""
    if (curve := landscape.curve(point)) is None:
        return None
    best = Optimum(point, curve, loss.tuned(curve), False)
    alone = loss.name == "poisson" or (loss.name == "squares" and len(loss.noise) == 1)
    for _ in range(_MOST_ROUNDS):
        if (found := landscape.descend(best.loss, best.point, 1e-10)) is None:
            break
        before, best = best, Optimum(found[0], found[1], best.loss.tuned(found[1]), found[2])
        if (alone and best.converged) or best.log_likelihood - before.log_likelihood < 1e-4:
            return best._replace(converged=True)
    return best._replace(converged=False) if np.isfinite(best.log_likelihood) else None
