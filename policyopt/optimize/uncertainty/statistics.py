"""Statistics of samples, and their sampling errors."""

import math

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.results.result import Chance

_REFUTED_AT = 0.025
"""So that a probability is refuted just where the 95% interval that is shown excludes it."""

_OPTIMISM = 0.1
"""How often a plan tuned on independent samples may truly miss its probability. Strata make it rarer."""

_OPTIMISM_OF_A_TABLE = 0.01
"""Stricter: a table has no strata, and a schedule bends to several of its rows where the bound allows for one."""


def influence(values: Array, share: float) -> Array:
    """The influence function: numbers whose mean varies from one set of samples to another as `tail_mean` does."""
    return np.asarray(np.maximum(values - np.quantile(values, 1 - share), 0) / share)


def tail_error(values: Array, share: float, independent: int) -> float:
    """The standard error of `tail_mean`."""
    return float(influence(values, share).std() / math.sqrt(max(independent - 1, 1)))


def chance_of(broken: Array, independent: int, probability: float | None, *, whole: bool) -> Chance:
    """The share of samples that are broken, with its exact interval (Clopper and Pearson, Biometrika, 1934)."""
    from scipy.special import betaincinv

    chance = low = high = float(broken.mean())
    if not whole:
        count = chance * independent
        low = float(betaincinv(count, independent - count + 1, _REFUTED_AT)) if count else 0.0
        high = float(betaincinv(count + 1, independent - count, 1 - _REFUTED_AT)) if chance < 1 else 1.0
    return Chance(chance=chance, low=low, high=high, met=probability is None or low <= 1 - probability + 1e-12)


def breaks_allowed(count: int, independent: int, probability: float, *, whole: bool, from_table: bool = False) -> int:
    """How many samples may break a constraint: under the stated share, since a plan does best on its own samples."""
    from scipy.stats import binom

    if whole:
        return math.floor((1 - probability) * count + 1e-9)
    optimism = _OPTIMISM_OF_A_TABLE if from_table else _OPTIMISM
    return max(int(binom.ppf(optimism, independent, 1 - probability)) - 1, 0) * count // independent
