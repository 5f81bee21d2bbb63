"""How a quantity such as R0 moves with one parameter, and where it crosses a level."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest

from scipy.optimize import brentq

Curve = Callable[[float], float]
"""NaN where the parameter has left its meaningful range."""

_STEP = 1e-5
_FACTORS = (1.25, 2, 4, 16, 256, 65_536)


def slope(curve: Curve, base: float, value: float) -> float:
    step = _STEP * (abs(base) or 1e-2)
    above, below = curve(base + step), curve(base - step) if base else math.nan
    if math.isnan(above) or math.isnan(below):
        step = step if math.isnan(below) else -step
        return (4 * curve(base + step) - curve(base + 2 * step) - 3 * value) / (2 * step)
    return (above - below) / (2 * step)


def paths_from(base: float, factors: Sequence[float] = _FACTORS) -> list[list[float]]:
    """Values on each side of a parameter's own, nearest first. None changes its sign."""
    if base == 0:
        return [[1e-3, 0.03, 0.25, 0.5, 0.75, 1.0, *factors[1:]]]
    return [[base * factor for factor in factors], [*(base / factor for factor in factors), 0.0]]


def crossing(curve: Curve, base: float, paths: Iterable[Sequence[float]], *, halvings: int = 12) -> float | None:
    """The zero of a curve that is met first on going out from `base` along the paths."""
    start = curve(base)
    if math.isnan(start) or start == 0:
        return base if start == 0 else None
    ways = list(paths)
    reached = dict.fromkeys(range(len(ways)), base)
    for points in zip_longest(*ways):
        for way, point in enumerate(points):
            if point is None or way not in reached:
                continue
            near, far = _towards(curve, start, reached.pop(way), point, halvings)
            if far is not None and (root := _root(curve, near, far, start)) is not None:
                return root
            if near == point:
                reached[way] = point
    return None


def _towards(curve: Curve, start: float, near: float, far: float, halvings: int) -> tuple[float, float | None]:
    """The last point that has the sign of `start`, and one beyond it that has not, if the curve reaches one."""
    point = far
    for _ in range(halvings + 1):
        value = curve(point)
        if value * start <= 0:
            return near, point
        if math.isnan(value):
            far = point
        elif (near := point) == far:
            break
        point = (near + far) / 2
    return near, None


def _root(curve: Curve, near: float, far: float, start: float) -> float | None:
    try:
        root = float(brentq(curve, near, far, xtol=1e-300, rtol=1e-11))
    except (ValueError, RuntimeError):
        return None
    return root if abs(curve(root)) <= 1e-6 * abs(start) + 1e-12 else None  # a jump across zero is no root
