"""SIRDi and its linear phase IRDi. Here α is recovery, β death and δ transmission.

After Amanbaev and Antony, "Development of Mathematical Models Taking into Account the Effect of Isolating Individuals
in a Population", DOI 10.1134/S2070048222030036.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq
from scipy.special import exprel

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Rates:
    """The rates of recovery, death and transmission, and the combined isolation σ."""

    alpha: float
    beta: float
    delta: float
    sigma: float = 0.0

    @property
    def r0(self) -> float:
        """The reproduction index with neither deaths nor isolation."""
        return self.delta / self.alpha

    @property
    def r1(self) -> float:
        """The reproduction index with deaths."""
        return self.delta / (self.alpha + self.beta)

    @property
    def r2(self) -> float:
        """The reproduction index with isolation."""
        return (1 - self.sigma) * self.r0

    @property
    def r3(self) -> float:
        """The reproduction index with deaths and isolation."""
        return (1 - self.sigma) * self.r1

    @property
    def reduction(self) -> float:
        """λ = R3 / R0."""
        return (1 - self.sigma) * self.alpha / (self.alpha + self.beta)

    @property
    def growth(self) -> float:
        """ν, the exponent of I in IRDi."""
        return (1 - self.sigma) * self.delta - self.alpha - self.beta


def combined_isolation(sigma_i: ArrayLike, sigma_s: ArrayLike) -> Array:
    """σ, from the isolated shares of the infected and of the susceptible."""
    return np.asarray(1 - (1 - np.asarray(sigma_i, float)) * (1 - np.asarray(sigma_s, float)))


def effective_number(rates: Rates, s0: float) -> float:
    """R_e. I grows at first only if it is above 1."""
    return rates.r3 * s0


def critical_isolation(rates: Rates, s0: float = 1.0) -> float:
    """σ*, above which I falls from the start. It is negative if no isolation is needed."""
    return 1 - 1 / (rates.r1 * s0)


def linear_solution(t: ArrayLike, rates: Rates, i0: float) -> tuple[Array, Array, Array]:
    """I, and the rises in R and D since time 0, in IRDi."""
    times = np.asarray(t, float)
    person_days = i0 * times * exprel(rates.growth * times)
    return i0 * np.exp(rates.growth * times), rates.alpha * person_days, rates.beta * person_days


def linear_final_size(rates: Rates, i0: float) -> tuple[float, float]:
    """The whole rises in R and D in IRDi. They are infinite unless R3 < 1."""
    person_days = -i0 / rates.growth if rates.growth < 0 else math.inf
    return rates.alpha * person_days, rates.beta * person_days if rates.beta else 0.0


def reproduction_index(d_infected: ArrayLike, d_recovered: ArrayLike, d_dead: ArrayLike) -> Array:
    """Eq. (13): R3 = 1 + ΔI / (ΔR + ΔD), from the changes in current cases, recoveries and deaths.

    It is NaN where nobody was removed, which includes counts revised downwards. It is exact for IRDi. On SIRDi
    it gives the mean of R3 S weighted by I, which drifts below R3.
    """
    removed = np.asarray(d_recovered, float) + np.asarray(d_dead, float)
    return np.asarray(1 + np.asarray(d_infected, float) / np.where(removed > 0, removed, np.nan))


def susceptible(d_recovered: ArrayLike, rates: Rates, s0: float) -> Array:
    """S in SIRDi, once R has risen by so much."""
    return np.asarray(s0 * np.exp(-rates.r2 * np.asarray(d_recovered)))


def peak(r3: float, s0: float = 1.0, i0: float = 0.0) -> float:
    """The highest I in SIRDi. The defaults give the paper's form for a small I(0)."""
    return i0 + s0 - (1 + math.log(r3 * s0)) / r3 if r3 * s0 > 1 else i0


def final_susceptible(r3: float, s0: float = 1.0, i0: float = 0.0) -> float:
    """S∞, from ln(S∞ / S0) = R3 (S∞ − S0 − I0). The defaults give the paper's form for a small I(0)."""
    if i0 == 0 and r3 * s0 <= 1:
        return s0
    # In x = ln(S∞ / S0). The root lies past the peak, which keeps the search from x = 0 when I0 = 0.
    at_peak = -math.log(max(r3 * s0, 1))
    x = brentq(lambda x: x - r3 * (s0 * math.expm1(x) - i0), -r3 * (s0 + i0) - 1, at_peak, xtol=1e-15)
    return s0 * math.exp(x)


def final_sizes(rates: Rates, s0: float = 1.0, i0: float = 0.0) -> tuple[float, float, float]:
    """S∞, and the whole rises in R and D."""
    s = final_susceptible(rates.r3, s0, i0)
    person_days = (s0 + i0 - s) / (rates.alpha + rates.beta)
    return s, rates.alpha * person_days, rates.beta * person_days


def index_where_deaths_overtake(alpha: float, beta: float) -> float:
    """The R3 above which more people die than escape infection, for a small I(0)."""
    s = beta / (alpha + 2 * beta)
    return math.log(s) / (s - 1)
