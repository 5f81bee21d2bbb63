"""Scenario discarding: holding a probability, or a worst case, that a few dozen samples cannot resolve.

A plan is run once in each of many samples. The share that may break a constraint is discarded, the hardest of the rest
join the ensemble, and the plan is solved again (after Campi and Garatti, A sampling-and-discarding approach to
chance-constrained optimization, 2011).
"""

import math
from dataclasses import replace

import numpy as np

from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.optimize.uncertainty.statistics import breaks_allowed
from policyopt.problem.arrays import Array
from policyopt.simulation.base import FEASIBLE_WITHIN, Evaluation, objective_scale
from policyopt.simulation.ensemble import Ensemble, ensemble_of
from policyopt.simulation.sample_models import Sample

_ADDED = 4
"""The samples that join the ensemble for each constraint, in each pass."""
_EXPECTED_BREAKS, _MAX_SAMPLES = 50, 20_000
"""There are enough samples for the first number of them to break a constraint, up to the second number."""


class ScenarioDiscarding:
    """A large sample set, and the hard samples found in it so far. Its methods speak of the plan last evaluated."""

    def __init__(self, ensemble: Ensemble, seed: int) -> None:
        problem, probability = ensemble.spec.problem, ensemble.spec.probability
        assert problem.uncertainty is not None
        needed = min(math.ceil(_EXPECTED_BREAKS / (1 - probability)), _MAX_SAMPLES)
        count = max(problem.uncertainty.fresh_samples, needed)
        self.sample_set = drawn = draw_samples(problem, Use.TUNING, count, seed)
        self._ensemble = ensemble
        self._models = [ensemble.models.model(sample) for sample in drawn.samples]
        counts = len(drawn.samples), drawn.independent
        self._discarded = breaks_allowed(*counts, probability, whole=drawn.whole, from_table=drawn.from_table)
        # A plan is solved to the stricter count, and accepted halfway to the count that the probability allows.
        self._tolerated = (self._discarded + breaks_allowed(*counts, probability, whole=not drawn.from_table)) // 2
        self._hardest: list[int] = []
        self._dearest: list[Sample] = []

    def evaluate(self, evaluation: Evaluation) -> Evaluation:
        """Run a plan in every sample. Returns its evaluation with the violation, and any worst cost, that they show."""
        self._plan = evaluation.plan
        runs = [self._ensemble.run(self._plan, model) for model in self._models]
        self._ran = np.array([math.isfinite(run.violation) for run in runs])
        self._costs = np.where(self._ran, [run.objective for run in runs], -np.inf)
        self._residuals = np.array([self._constraint_residuals(run) for run in runs])
        violation = np.sort(self._residuals, axis=0)[-1 - self._tolerated].max(initial=0)
        worst = self._costs.max() if self._ensemble.spec.statistic == "worst" else -np.inf
        residuals = np.full(len(evaluation.residuals), violation)
        self._latest = replace(evaluation, objective=max(evaluation.objective, float(worst)), residuals=residuals)
        return self._latest

    def confirms(self, evaluation: Evaluation, tolerance: float) -> bool:
        """Whether all the samples hold no surprise for the ensemble that gave this evaluation."""
        violation, cost = self._latest.rank
        is_as_safe = violation <= evaluation.rank[0] * (1 + 10 * tolerance)
        return is_as_safe and cost <= evaluation.objective + tolerance * objective_scale(evaluation)

    def extended_ensemble(self) -> Ensemble:
        """The first samples and the hard ones, each held to the constraints for which it is not discarded."""
        ensemble, spec = self._ensemble, self._ensemble.spec
        order = np.argsort(-self._residuals, axis=0, kind="stable")[self._discarded :]
        for residuals, ranked in zip(self._residuals.T, order.T, strict=True):
            ranked = ranked[self._ran[ranked]]
            # Spread over those that break it, which may do so in different ways.
            reach = max(int((residuals[ranked] > FEASIBLE_WITHIN).sum()), min(_ADDED, len(ranked)))
            places = np.unique(np.geomspace(1, reach, _ADDED).round().astype(int)) - 1 if reach else []
            self._hardest += [int(ranked[place]) for place in places if ranked[place] not in self._hardest]
        if spec.statistic == "worst":
            dearest = (self._models[place].sample for place in np.argsort(-self._costs)[:_ADDED] if self._ran[place])
            self._dearest += [sample for sample in dearest if sample not in self._dearest]
        costed = [*spec.samples[: spec.costed], *self._dearest]
        samples = [*costed, *(self._models[place].sample for place in self._hardest)]
        hardest_kept = np.take_along_axis(self._residuals, order[:1], axis=0)[0]
        runs = [ensemble.run(self._plan, ensemble.models.model(sample)) for sample in samples]
        enforced = np.array([run.ran & (self._constraint_residuals(run) <= hardest_kept) for run in runs])
        return ensemble_of(ensemble.nominal, replace(spec, samples=samples, costed=len(costed), enforced=enforced))

    def _constraint_residuals(self, run: Evaluation) -> Array:
        """The scaled residuals of the problem's own constraints. A run that fails breaks them all."""
        count = len(self._ensemble.compiled.constraints)
        return run.scaled_residuals[:count] if math.isfinite(run.violation) else np.full(count, np.inf)
