"""SEIRS without immunity. X = E + I + R is everyone infected.

After Ilnytskyi, "Modeling of the COVID-19 pandemic in the limit of no acquired immunity", 2021.
"""

import cmath
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares

Array = NDArray[np.float64]


class State(NamedTuple):
    """The shares that are susceptible, unidentified, identified and isolated."""

    S: float
    E: float
    I: float
    R: float


DISEASE_FREE = State(1.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Rates:
    """The rates of contact, identification, isolation and recovery."""

    beta: float
    alpha: float
    delta: float
    gamma: float = 1 / 14

    @property
    def exits(self) -> tuple[float, float]:
        """The rates at which people leave E and I."""
        return self.gamma + self.alpha, self.gamma + self.delta

    @property
    def threshold(self) -> float:
        """β_th, the contact rate at which R0 = 1."""
        a, d = self.exits
        return a * d / (a + self.delta)

    @property
    def r0(self) -> float:
        return self.beta / self.threshold


def approximate_threshold(alpha: float, gamma: float) -> float:
    """β_th for α = δ ≫ γ."""
    return 3 * gamma / 4 + alpha / 2


def critical_contact_rate(gamma: float) -> float:
    """β_c, above which no α and δ up to 1 bring R0 down to 1."""
    return (gamma + 1) ** 2 / (gamma + 2)


def critical_identification_rate(beta: float, gamma: float) -> float:
    """The α = δ that brings R0 down to 1, and 0 if none is needed."""
    spare = max(beta - gamma, 0)
    return float(spare + np.sqrt(beta * spare))


def elasticities(rates: Rates) -> tuple[float, float, float]:
    """d ln R0 over d ln β, d ln α and d ln δ."""
    a, d = rates.exits
    shared = -rates.alpha * rates.delta / (a + rates.delta)
    return 1.0, shared / a, shared / d


def contact_trade(alpha: float, gamma: float) -> float:
    """The relative rise in β that a relative rise in α = δ makes up for, per unit."""
    return 2 / ((2 + gamma / alpha) * (1 + gamma / alpha))


def fixed_point(rates: Rates) -> State:
    """The stable fixed point: endemic if R0 > 1, and otherwise disease-free."""
    a, d = rates.exits
    s = 1 / max(rates.r0, 1)
    e = (1 - s) * rates.gamma / a
    return State(s, e, e * rates.alpha / d, (1 - s) * rates.alpha * rates.delta / (a * d))


def jacobian(rates: Rates, state: State) -> Array:
    """The Jacobian, in the order S, E, I, R. The paper misprints the third diagonal entry."""
    a, d = rates.exits
    force, per_case = rates.beta * (state.E + state.I), rates.beta * state.S
    return np.array(
        [
            [-force - rates.gamma, -per_case, -per_case, 0],
            [force, per_case - a, per_case, 0],
            [0, rates.alpha, -d, 0],
            [0, 0, rates.delta, -rates.gamma],
        ]
    )


def characteristic_cubic(rates: Rates, state: State) -> tuple[float, float, float]:
    """a, b and c of λ³ + aλ² + bλ + c. Its roots and −γ are the Jacobian's eigenvalues."""
    a, d = rates.exits
    beta, gamma = rates.beta, rates.gamma
    v = gamma - beta * (state.S - state.E - state.I)
    c = a * d * (gamma + beta * (state.E + state.I)) - gamma * beta * (a + rates.delta) * state.S
    return a + d + v, a * d + (a + d) * v, c


def cardano_discriminant(a: float, b: float, c: float) -> float:
    """Q, which is positive where the cubic has a complex pair of roots."""
    p, q = _depressed(a, b, c)
    return (p / 3) ** 3 + (q / 2) ** 2


def cardano_roots(a: float, b: float, c: float) -> list[complex]:
    """The cubic's roots, leftmost first. Unlike the paper's formulas, these hold for either sign of Q."""
    p, q = _depressed(a, b, c)
    root = cmath.sqrt(cardano_discriminant(a, b, c))
    first = max(-q / 2 + root, -q / 2 - root, key=abs) ** (1 / 3)
    turned = [first * cmath.exp(2j * cmath.pi * turn / 3) for turn in range(3)]
    return sorted(((u - p / (3 * u) if u else 0j) - a / 3 for u in turned), key=lambda z: z.real)


def _depressed(a: float, b: float, c: float) -> tuple[float, float]:
    """p and q of the depressed cubic x³ + px + q, where x = λ + a/3."""
    return b - a**2 / 3, 2 * a**3 / 27 - a * b / 3 + c


def disease_free_roots(rates: Rates) -> tuple[float, float]:
    """The two eigenvalues there besides −γ. The larger, which comes first, is the early growth rate."""
    a, d = rates.exits
    middle = (rates.beta - a - d) / 2
    half_gap = float(np.sqrt(middle**2 - a * d + rates.beta * (a + rates.delta)))
    return middle + half_gap, middle - half_gap


def isolated_ratio(rates: Rates) -> float:
    """Eq. (43): a rough fit to R/X early on. With few contacts it exceeds 1, which no share can."""
    return float(((rates.alpha + rates.delta) / 2) ** 1.5 / (2 * rates.beta))


def linear_isolated_ratio(rates: Rates) -> float:
    """R/X along the disease-free point's leading eigenvector, which is what eq. (43) estimates."""
    return min(1 - (disease_free_roots(rates)[0] + rates.gamma) / rates.beta, 1)


def early_growth(t: ArrayLike, rates: Rates, x0: float) -> Array:
    """Eq. (45): X(t) as a logistic curve. It is exact if nobody is identified."""
    effective = rates.beta * (1 - isolated_ratio(rates))
    limit = 1 - rates.gamma / effective
    return np.asarray(x0 * limit / (x0 + (limit - x0) * np.exp(-effective * limit * np.asarray(t))))


def decay(t: ArrayLike, gamma: float, x0: float) -> Array:
    """Eq. (46): X(t) for R0 ≤ 1. It leaves out new infections, so it is a lower bound."""
    return np.asarray(x0 * np.exp(-gamma * np.asarray(t)))


def modified_logistic(t: ArrayLike, limit: float, c: float, t0: float, n: float) -> Array:
    """Eq. (48): X(t) = limit (1 + exp(−c (t − t0)))^−n, where the limit is 1 − S*."""
    return np.asarray(limit * np.exp(-n * np.logaddexp(0, -c * (np.asarray(t) - t0))))


def fit_modified_logistic(times: ArrayLike, infected: ArrayLike, limit: float) -> tuple[float, float, float]:
    """c, t0 and n of eq. (48), by least squares."""
    t, x = np.asarray(times, float), np.asarray(infected, float)
    start = [0.5, t[np.argmax(x >= limit / 2)], 1]

    def residuals(parameters: Array) -> Array:
        return np.asarray(modified_logistic(t, limit, *parameters) - x)

    fit = least_squares(residuals, start, xtol=1e-14, ftol=1e-14, gtol=1e-14)
    c, t0, n = map(float, fit.x)
    return c, t0, n


def taylor_steps(rates: Rates, start: State, days: int) -> Array:
    """The paper's own integrator, y + y' + y''/2 once a day. There is a row of S, E, I, R for each day from 0."""
    a, d = rates.exits
    rows = [np.array(start, float)]
    for _ in range(days):
        s, e, i, r = state = State(*rows[-1])
        new = rates.beta * (e + i) * s
        slope = np.array(
            [rates.gamma * (1 - s) - new, new - a * e, rates.alpha * e - d * i, rates.delta * i - rates.gamma * r]
        )
        rows.append(rows[-1] + slope + jacobian(rates, state) @ slope / 2)
    return np.array(rows)
