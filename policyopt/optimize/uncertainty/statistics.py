"""Statistics of samples, and their sampling errors."""

import math
from statistics import NormalDist

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.results.result import Chance

_REFUTED_AT = 0.025
"""So that a probability is refuted just where the 95% interval that is shown excludes it."""

REFUTING_ERRORS = NormalDist().inv_cdf(1 - _REFUTED_AT)
"""The same for a mean, in standard errors."""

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


def effective_count(values: Array, share: float) -> float:
    """How many of the samples carry the variance of `tail_mean`: their number over the kurtosis of its influence."""
    squares = (influence(values, share) - influence(values, share).mean()) ** 2
    return float(squares.sum() ** 2 / (squares**2).sum())


def worst_for_failed(residuals: Array) -> Array:
    """One constraint's residuals, in which a failed run counts as the worst of the others, and never as within it."""
    ran = np.isfinite(residuals)
    return np.asarray(np.where(ran, residuals, residuals[ran].max(initial=0)))


def margin_in_errors(*, from_table: bool) -> float:
    """The standard errors by which a mean is kept inside its limit, since a plan does best on its own samples."""
    return NormalDist().inv_cdf(1 - (_OPTIMISM_OF_A_TABLE if from_table else _OPTIMISM))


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

    if whole or probability == 1:
        return math.floor((1 - probability) * count + 1e-9)
    optimism = _OPTIMISM_OF_A_TABLE if from_table else _OPTIMISM
    return max(int(binom.ppf(optimism, independent, 1 - probability)) - 1, 0) * count // independent


def breaks_plausible(count: int, independent: int, probability: float) -> int:
    """The most samples that may break a constraint without refuting its probability."""
    from scipy.stats import binom

    return int(binom.ppf(1 - _REFUTED_AT, independent, 1 - probability)) * count // independent
