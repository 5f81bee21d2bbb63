"""SIR with births and deaths, at either of a relay's two transmission rates.

After Chladná, Kopfová and Rachinskii, "Long term analysis of non-pharmaceutical interventions in SIR model",
Proceedings of ALGORITMY, 2020.
"""

import cmath
from typing import Literal

import numpy as np
from numpy.typing import NDArray


def reproduction_number(beta: float, gamma: float, mu: float) -> float:
    return beta / (gamma + mu)


def equilibrium(beta: float, gamma: float, mu: float, n: float) -> tuple[float, float]:
    """S and I at the point that attracts every epidemic: endemic if R0 > 1, and otherwise (N, 0)."""
    r0 = reproduction_number(beta, gamma, mu)
    return (n / r0, mu * n * (r0 - 1) / beta) if r0 > 1 else (n, 0.0)


def jacobian(beta: float, gamma: float, mu: float, s: float, i: float) -> NDArray[np.float64]:
    """The Jacobian at the shares s = S/N and i = I/N."""
    return np.array([[-mu - beta * i, -beta * s], [beta * i, beta * s - gamma - mu]])


def disease_free_eigenvalues(beta: float, gamma: float, mu: float) -> tuple[float, float]:
    """−μ and (γ + μ)(R0 − 1). The paper leaves out the − 1."""
    return -mu, beta - gamma - mu


def endemic_eigenvalues(beta: float, gamma: float, mu: float) -> tuple[complex, complex]:
    """The roots of λ² + μ R0 λ + μ (γ + μ)(R0 − 1)."""
    middle = -mu * reproduction_number(beta, gamma, mu) / 2
    half_gap = cmath.sqrt(middle**2 - mu * (beta - gamma - mu))
    return middle - half_gap, middle + half_gap


def spiral_discriminant(beta: float, gamma: float, mu: float) -> float:
    """G of condition (2.5). The endemic point is a spiral where it is negative."""
    return mu * beta**2 - 4 * beta * (gamma + mu) ** 2 + 4 * (gamma + mu) ** 3


def regime(beta: float, gamma: float, mu: float) -> Literal["subcritical", "spiral", "node"]:
    """How an epidemic settles under a constant β."""
    if reproduction_number(beta, gamma, mu) <= 1:
        return "subcritical"
    return "spiral" if spiral_discriminant(beta, gamma, mu) < 0 else "node"
