"""Derivatives and roots of a function of one parameter, such as R0 - 1."""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest

from scipy.optimize import brentq

Curve = Callable[[float], float]
"""A function of one parameter. It is NaN where the parameter has left its meaningful range."""

_STEP = 1e-5
"""Relative. Near the cube root of the machine epsilon, which suits a central difference."""
_FACTORS = (1.25, 2, 4, 16, 256, 65_536)


def derivative(curve: Curve, base: float, value: float) -> float:
    """The derivative at `base`, where the curve has `value`, by second-order finite differences.

    They are central, or one-sided at 0 and at an edge of the curve's domain.
    """
    step = _STEP * (abs(base) or 1e-2)
    above = curve(base + step)
    below = curve(base - step) if base else math.nan
    if math.isnan(above) or math.isnan(below):
        step = step if math.isnan(below) else -step
        return (4 * curve(base + step) - curve(base + 2 * step) - 3 * value) / (2 * step)
    return (above - below) / (2 * step)


def paths_from(base: float, factors: Sequence[float] = _FACTORS) -> list[list[float]]:
    """Trial values on each side of a parameter's value, nearest first. None changes its sign."""
    if base == 0:
        return [[1e-3, 0.03, 0.25, 0.5, 0.75, 1.0, *factors[1:]]]
    return [[base * factor for factor in factors], [*(base / factor for factor in factors), 0.0]]


def nearest_root(curve: Curve, base: float, paths: Sequence[Sequence[float]], *, halvings: int = 12) -> float | None:
    """The root of a curve that is met first on going out from `base` along the paths, a step on each in turn."""
    start = curve(base)
    if math.isnan(start) or start == 0:
        return base if start == 0 else None
    reached = dict.fromkeys(range(len(paths)), base)
    for points in zip_longest(*paths):
        for path, point in enumerate(points):
            if point is None or path not in reached:
                continue
            near, far = _bracket(curve, start, reached.pop(path), point, halvings)
            if far is not None and (root := _root(curve, near, far, start)) is not None:
                return root
            if near == point:
                reached[path] = point
    return None


def _bracket(curve: Curve, start: float, near: float, far: float, halvings: int) -> tuple[float, float | None]:
    """The last point that has the sign of `start`, and one beyond it that has not, if the curve reaches one.

    Where the curve has no value at `far`, this bisects towards the edge of its domain.
    """
    point = far
    for _ in range(halvings + 1):
        value = curve(point)
        if value * start <= 0:
            return near, point
        if math.isnan(value):
            far = point
        elif point == far:
            return point, None
        else:
            near = point
        point = (near + far) / 2
    return near, None


def _root(curve: Curve, near: float, far: float, start: float) -> float | None:
    """The root in a bracket, by Brent's method, or None if there is none."""
    try:
        root = float(brentq(curve, near, far, xtol=1e-300, rtol=1e-11))
    except (ValueError, RuntimeError):
        return None
    return root if abs(curve(root)) <= 1e-6 * abs(start) + 1e-12 else None  # a jump across zero is no root
