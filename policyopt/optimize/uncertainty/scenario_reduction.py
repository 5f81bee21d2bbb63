"""Scenario reduction: a few weighted samples that stand for many in the mean, or the tail mean, of one figure.

The samples are stratified by that figure, with the narrowest strata where it is most spread out (the cumulative root
frequency rule of Dalenius and Hodges, Minimum variance stratification, 1959). So rare, dear samples stay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.simulation.sample_models import Sample

_FIGURE_WEIGHT = 30
"""In the balance of a reduction, a standard deviation of the figure counts as this many of an uncertain value."""


class Reduction(NamedTuple):
    """The positions of the chosen samples, and the probability that each stands for."""

    places: Array
    weights: Array


def reduce_samples(samples: Sequence[Sample], values: Array, share: float, count: int) -> Reduction:
    """Up to `count` samples for the mean of the largest `share` of the values. Those without a value are left out."""
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.argsort(values[order], kind="stable")]
    if len(order) <= count:
        return Reduction(order, np.full(len(order), 1 / len(order)))
    # Twice the tail, since a change of plan brings other samples into it.
    counted = np.maximum(values[order], np.quantile(values[order], max(1 - 2 * share, 0)))
    spread = np.sqrt(np.diff(counted, prepend=counted[0]))
    density = np.cumsum(1 + spread / (spread.mean() or 1))
    firsts = np.unique(np.searchsorted(density, np.arange(1, count) / count * density[-1]))
    strata = [stratum for stratum in np.split(np.arange(len(order)), firsts) if len(stratum)]
    uncertain = _standardised(np.array([list(samples[place].values()) for place in order.tolist()]))
    features = np.column_stack([_FIGURE_WEIGHT * _standardised(values[order]), uncertain, uncertain**2 / 2])
    weights = np.array([len(stratum) for stratum in strata]) / len(order)
    return Reduction(order[_balanced_choice(strata, features)], weights)


def _standardised(columns: Array) -> Array:
    deviations = columns.std(axis=0)
    return np.asarray((columns - columns.mean(axis=0)) / np.where(deviations > 0, deviations, 1))


def _balanced_choice(strata: list[Array], features: Array) -> list[int]:
    """One sample of each stratum: the one that best cancels the error so far in the sums of the features."""
    chosen, error = [], np.zeros(features.shape[1])
    for stratum in strata:
        errors = error + len(stratum) * (features[stratum] - features[stratum].mean(axis=0))
        best = int(np.linalg.norm(errors, axis=1).argmin())
        chosen.append(int(stratum[best]))
        error = errors[best]
    return chosen
