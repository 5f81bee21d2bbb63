"""Delay SIR with partial isolation.

After Mozokhina, Popravka, Saade and Volpert, "Modelling the influence of lockdown on epidemic progression" (slides of a
talk). An illness lasts `tau1` and immunity `tau2`, so R0 = β τ1.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw


class Stationary(NamedTuple):
    """The endemic equilibrium, with its rate of new infections."""

    incidence: float
    S: float
    I: float
    R: float


class Hopf(NamedTuple):
    """A Hopf bifurcation: the R0 at which it occurs, and the oscillation that begins there."""

    r0: float
    frequency: float
    period: float


def escaping_share(r0: float) -> float:
    """w, the share of the active population that one outbreak misses: ln w = R0 (w − 1)."""
    return 1.0 if r0 <= 1 else -_other_root(r0) / r0


def outbreak_size(r0: float, k: float = 0.0) -> float:
    """The share of everyone who is infected while a share `k` stays in isolation."""
    return (1 - k) * (1 - escaping_share(r0))


def reproduction_after_release(r0: float, k: float) -> float:
    """The reproduction number once the outbreak is over and the isolated have returned."""
    return r0 * ((1 - k) * escaping_share(r0) + k)


def optimal_share(r0: float) -> float:
    """The largest isolated share that brings no second outbreak. It is the best over an endless horizon."""
    w = escaping_share(r0)
    return (1 / r0 - w) / (1 - w) if r0 > 1 else 0.0


def growth_rate(beta: float, tau1: float) -> float:
    """The early exponent: the real root of λ = β (1 − exp(−τ1 λ)) other than 0."""
    return beta + _other_root(beta * tau1) / tau1


def _other_root(r0: float) -> float:
    """The solution of x exp(x) = −R0 exp(−R0) that is not −R0."""
    # Lambert's function loses half its digits where its branches meet.
    if abs(r0 - 1) < 1e-4:
        return r0 - 2 - 2 * (r0 - 1) ** 2 / 3
    return float(lambertw(-r0 * math.exp(-r0), 0 if r0 > 1 else -1).real)


def stationary_state(beta: float, tau1: float, tau2: float, n: float, i0: float = 0.0) -> Stationary:
    """The steady state under waning immunity. The paper's eq. (6) has β/N where N/β belongs."""
    tau, s0 = tau1 + tau2, n - i0
    b = n / beta + tau * i0 - tau1 * s0
    j = (math.sqrt(b**2 + 4 * s0 * i0 * tau1 * tau) - b) / (2 * tau1 * tau)
    return Stationary(j, s0 - tau * j, i0 + tau1 * j, tau2 * j)


def characteristic_coefficients(beta: float, state: Stationary) -> tuple[float, float]:
    """a1 and a2 of λ = −a1 (1 − exp(−(τ1 + τ2) λ)) + a2 (1 − exp(−τ1 λ))."""
    n = state.S + state.I + state.R
    return beta * state.I / n, beta * state.S / n


def rightmost_root(a1: float, a2: float, tau1: float, tau2: float) -> complex:
    """The characteristic root with the largest real part, leaving out the root 0 that is always there."""
    tau = tau1 + tau2
    # Unstable roots lie within 2 (a1 + a2) of 0, about 2π/τ apart. Newton's method starts beside each.
    z = 1 / tau + 1j * np.arange(0, 2 * (a1 + a2) + 4 * np.pi / tau, np.pi / (4 * tau))
    with np.errstate(all="ignore"):
        for _ in range(80):
            value = z - a1 * np.expm1(-tau * z) + a2 * np.expm1(-tau1 * z)
            slope = 1 + a1 * tau * np.exp(-tau * z) - a2 * tau1 * np.exp(-tau1 * z)
            step = value / (slope - value / z)  # on value / z, which has no root at 0
            z = z - step
        roots = z[np.abs(step) < 1e-9 * np.abs(z)]
    root = roots[np.argmax(roots.real)]
    return complex(root.real, abs(root.imag))


def hopf_threshold(tau1: float, tau2: float) -> Hopf:
    """The R0 above which the endemic state gives way to recurring outbreaks, as I0 → 0."""
    tau = tau1 + tau2

    def imaginary_part(omega: float) -> float:
        """Of the characteristic equation at iω, with a1 taken from its real part."""
        return omega * tau1 + (1 - math.cos(tau1 * omega)) / math.tan(tau * omega / 2) - math.sin(tau1 * omega)

    omega = float(brentq(imaginary_part, math.pi / tau, (2 - 1e-9) * math.pi / tau, xtol=1e-15))
    a1 = (1 - math.cos(tau1 * omega)) / (1 - math.cos(tau * omega)) / tau1
    return Hopf(1 + a1 * tau, omega, 2 * math.pi / omega)
