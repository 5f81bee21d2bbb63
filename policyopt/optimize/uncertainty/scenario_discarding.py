"""Scenario discarding: holding a probability that a few dozen samples cannot resolve.

A plan is run once in each of many samples. The share that may break a constraint is discarded, the hardest of the rest
join the ensemble, and the plan is solved again (after Campi and Garatti, A sampling-and-discarding approach to
chance-constrained optimization, 2011).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from policyopt.optimize.uncertainty.requirement import Requirement, Residuals
from policyopt.optimize.uncertainty.sampling import SampleSet, far_apart
from policyopt.optimize.uncertainty.statistics import breaks_allowed, breaks_plausible
from policyopt.problem.arrays import Array
from policyopt.simulation.base import FEASIBLE_WITHIN
from policyopt.simulation.ensemble import EnsembleSpec
from policyopt.simulation.sample_models import Sample

_ADDED = 6
"""The most samples that join the ensemble for each constraint, in each pass."""


class ScenarioDiscarding(Requirement):
    """Each constraint holds with a probability. An allowance is a number of samples that may break it."""

    def __init__(self, count: int, drawn: SampleSet, probability: float) -> None:
        counts = len(drawn.samples), drawn.independent
        aim = breaks_allowed(*counts, probability, whole=drawn.whole, from_table=drawn.from_table)
        accepted = (aim + breaks_allowed(*counts, probability, whole=not drawn.from_table)) // 2
        stated = breaks_allowed(*counts, probability, whole=True)
        super().__init__(
            count, aim, accepted, stated, stated if drawn.whole else breaks_plausible(*counts, probability)
        )
        self._hardest: list[Sample] = []

    def excess(self, residuals: Residuals, allowance: Array) -> Array:
        ranked = -np.sort(-residuals.values, axis=0)
        return np.asarray(ranked[np.minimum(allowance, len(ranked) - 1), np.arange(len(allowance))])

    def needed(self, residuals: Residuals) -> Array:
        return np.asarray((residuals.values > FEASIBLE_WITHIN * residuals.scales).sum(axis=0))

    def constrained(self, spec: EnsembleSpec, residuals: Residuals, run: Callable[[Sample], Array]) -> EnsembleSpec:
        """Each sample is held to the constraints for which it is no harder than the hardest that is not discarded."""
        for column, discarded, broken in zip(residuals.values.T, self.aim, self.needed(residuals), strict=True):
            ranked = np.argsort(-column, kind="stable")[discarded : max(broken, discarded + _ADDED)]
            kept = [residuals.samples[place] for place in ranked if np.isfinite(column[place])]
            # Samples that lie far apart may break it in different ways.
            self._hardest += [sample for sample in far_apart(kept, _ADDED) if sample not in self._hardest]
        samples = [*spec.samples, *(sample for sample in self._hardest if sample not in spec.samples)]
        values = np.array([run(sample) for sample in samples])
        enforced = np.isfinite(values) & (values <= self.excess(residuals, self.aim))
        return replace(spec, samples=samples, enforced=enforced)
