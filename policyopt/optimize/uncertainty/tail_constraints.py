"""Constraints on a conditional value at risk: each holds for the mean of the worst samples."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from policyopt.optimize.thresholds import BINDS_WITHIN
from policyopt.optimize.uncertainty.requirement import Requirement, Residuals
from policyopt.optimize.uncertainty.sampling import SPLIT_FROM, SampleSet
from policyopt.optimize.uncertainty.scenario_reduction import Reduction, reduce_samples
from policyopt.optimize.uncertainty.statistics import REFUTING_ERRORS, margin_in_errors, tail_error, worst_for_failed
from policyopt.problem.arrays import Array
from policyopt.simulation.base import FEASIBLE_WITHIN
from policyopt.simulation.ensemble import EnsembleSpec, tail_mean
from policyopt.simulation.sample_models import Sample

_FIRST_COUNT = SPLIT_FROM
"""The samples that stand for a constraint at first: enough to hold all of a short table."""
_MOST_REDUCTIONS = 3
"""After this many for one constraint its samples stay, so that the passes settle."""


class TailConstraints(Requirement):
    """An allowance is the number of standard errors by which the tail's mean may pass the limit."""

    def __init__(self, count: int, drawn: SampleSet, probability: float) -> None:
        margin = margin_in_errors(from_table=drawn.from_table)
        super().__init__(count, -margin, -margin / 2, 0.0, REFUTING_ERRORS)
        self._drawn, self._share = drawn, 1 - probability
        self._reductions: list[list[Reduction]] = [[] for _ in range(count)]

    def excess(self, residuals: Residuals, allowance: Array) -> Array:
        means, errors = self._tails(residuals)
        return np.asarray(means - allowance * errors)

    def needed(self, residuals: Residuals) -> Array:
        means, errors = self._tails(residuals)
        least = FEASIBLE_WITHIN * residuals.scales
        without_error = np.where(means > least, np.inf, -np.inf)
        return np.asarray(np.where(errors > least, means / np.maximum(errors, least), without_error))

    def constrained(self, spec: EnsembleSpec, residuals: Residuals, run: Callable[[Sample], Array]) -> EnsembleSpec:
        """Weighted samples stand for each constraint, and a back-off makes up what they lack at this plan."""
        reductions = [self._reduction(row, residuals) for row in range(len(self.aim))]
        places = np.unique(np.concatenate([reduction.places for reduction in reductions]))
        weights = np.zeros((len(spec.samples) + len(places), len(reductions)))
        estimates = np.zeros(len(reductions))
        for row, reduction in enumerate(reductions):
            weights[len(spec.samples) + np.searchsorted(places, reduction.places), row] = reduction.weights
            estimates[row] = self._estimate(residuals.values[:, row], reduction)
        return replace(
            spec,
            samples=[*spec.samples, *(residuals.samples[place] for place in places)],
            probability=1 - self._share,
            enforced=weights > 0,
            tail_weights=weights,
            backoff=self.excess(residuals, self.aim) - estimates,
        )

    def _reduction(self, row: int, residuals: Residuals) -> Reduction:
        """A constraint's samples: the last ones while they give its tail's mean, and otherwise more."""
        values, earlier = residuals.values[:, row], self._reductions[row]
        if earlier and np.isfinite(values[earlier[-1].places]).all():
            mean, error = (figures[row] for figures in self._tails(residuals))
            allowed = max(error, BINDS_WITHIN * residuals.scales[row])
            if len(earlier) >= _MOST_REDUCTIONS or abs(self._estimate(values, earlier[-1]) - mean) <= allowed:
                return earlier[-1]
        count = _FIRST_COUNT * (2 + len(earlier)) // 2
        earlier.append(reduce_samples(residuals.samples, values, self._share, count))
        return earlier[-1]

    def _estimate(self, values: Array, reduction: Reduction) -> float:
        return tail_mean(values[reduction.places], self._share, reduction.weights)

    def _tails(self, residuals: Residuals) -> tuple[Array, Array]:
        """The mean of each constraint's worst residuals, and its standard error."""
        columns = [worst_for_failed(column) for column in residuals.values.T]
        errors = [0.0 if self._drawn.whole else tail_error(c, self._share, self._drawn.independent) for c in columns]
        return np.array([tail_mean(column, self._share) for column in columns]), np.array(errors)
