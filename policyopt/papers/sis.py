"""SIS with a smooth ramp in transmission: I' = α(t) I (1 − I) − γ I.

Our copy of the source names no title or authors; see docs/models/sis.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import exprel

Shape = Literal["cubic", "cosine", "linear", "mean"]

# Each shape s(u), and its integral from 0 to u.
_SHAPES: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "cubic": (lambda u: 3 * u**2 - 2 * u**3, lambda u: u**3 - u**4 / 2),
    "cosine": (lambda u: (1 - math.cos(math.pi * u)) / 2, lambda u: (u - math.sin(math.pi * u) / math.pi) / 2),
    "linear": (lambda u: u, lambda u: u**2 / 2),
    "mean": (lambda u: 1 / 2, lambda u: u / 2),
}


@dataclass(frozen=True)
class Ramp:
    """Transmission falls from `alpha0` to `alpha1` between the times `t0` and `t1`, with t0 < t1."""

    alpha0: float
    alpha1: float
    t0: float
    t1: float
    shape: Shape = "cubic"

    def rate(self, t: float) -> float:
        """α(t)."""
        if not self.t0 <= t < self.t1:
            return self.alpha0 if t < self.t0 else self.alpha1
        return self.alpha0 - (self.alpha0 - self.alpha1) * _SHAPES[self.shape][0](self._phase(t))

    def loss(self, t: float, c: float = 1.0) -> float:
        """c ∫(α0 − α) up to `t`. From t1 on, every shape gives c (α0 − α1)(t − (t0 + t1) / 2)."""
        during = (self.t1 - self.t0) * _SHAPES[self.shape][1](self._phase(t))
        return c * (self.alpha0 - self.alpha1) * (during + max(t - self.t1, 0))

    def _phase(self, t: float) -> float:
        return min(max((t - self.t0) / (self.t1 - self.t0), 0), 1)


def cubic_coefficients(alpha0: float, alpha1: float, t0: float, t1: float) -> tuple[float, float, float, float]:
    """b3, b2, b1 and b0 of the cubic ramp as a polynomial in t. `Ramp.rate` loses fewer digits."""
    cube = (t1 - t0) ** 3
    drop = (alpha0 - alpha1) / cube
    b0 = (alpha1 * t0**2 * (3 * t1 - t0) + alpha0 * t1**2 * (t1 - 3 * t0)) / cube
    return 2 * drop, -3 * (t0 + t1) * drop, 6 * t0 * t1 * drop, b0


def steady_prevalence(t: float, alpha: float, gamma: float, i0: float) -> float:
    """I(t) under a constant α."""
    rt = (alpha - gamma) * t
    if rt > 0:
        return i0 / (math.exp(-rt) + alpha * i0 * t * float(exprel(-rt)))
    return i0 * math.exp(rt) / (1 + alpha * i0 * t * float(exprel(rt)))


def prevalence(t: float, ramp: Ramp, gamma: float, i0: float) -> float:
    """I(t) under a ramp. 1/I obeys a linear equation, so one quadrature crosses the ramp."""
    before = steady_prevalence(min(t, ramp.t0), ramp.alpha0, gamma, i0)
    if t <= ramp.t0:
        return before

    def growth(s: float) -> float:
        return math.exp((ramp.alpha0 - gamma) * (s - ramp.t0) - ramp.loss(s))

    edge = min(t, ramp.t1)
    crowding = quad(lambda s: ramp.rate(s) * growth(s), ramp.t0, edge, epsabs=0, epsrel=1e-12)[0]
    return steady_prevalence(t - edge, ramp.alpha1, gamma, growth(edge) / (1 / before + crowding))


def end_time(ramp: Ramp, gamma: float, i0: float, target: float) -> float:
    """t*, when I has fallen to a `target` below I(t0). It is infinite if I levels off above the target."""
    if not 0 < target < prevalence(ramp.t0, ramp, gamma, i0):
        raise ValueError(f"the target must lie between 0 and I(t0), not at {target}")
    reached, rho = prevalence(ramp.t1, ramp, gamma, i0), gamma - ramp.alpha1
    if reached <= target:
        return float(brentq(lambda t: prevalence(t, ramp, gamma, i0) - target, ramp.t0, ramp.t1))
    if rho / target + ramp.alpha1 <= 0:
        return math.inf
    linear_estimate = (1 / target - 1 / reached) / (rho / reached + ramp.alpha1)
    return ramp.t1 + (math.log1p(rho * linear_estimate) / rho if rho else linear_estimate)
