"""Holding a probability, or a worst case, that a few dozen samples cannot resolve.

A plan is run once in each of many tuning samples. The share that may break a constraint is set aside, the hardest of
the rest join the ensemble, and the plan is improved again.
"""

import math
from dataclasses import replace

import numpy as np

from policyopt.optimize.uncertainty.sampling import SampleSet
from policyopt.optimize.uncertainty.statistics import breaks_allowed
from policyopt.problem.compiled.plan import Plan
from policyopt.simulation.base import ACCURATE, FEASIBLE_WITHIN, Evaluation, objective_scale
from policyopt.simulation.ensemble import Ensemble, scaled_residuals
from policyopt.simulation.sample_models import Sample

_JOINING = 4
"""For each constraint, in each pass."""


class Tuning:
    def __init__(self, ensemble: Ensemble, draws: SampleSet) -> None:
        self._first, self._samples = ensemble, draws.samples
        self._worlds = list(map(ensemble.worlds.world, draws.samples))
        count, probability = len(draws.samples), ensemble.brief.probability
        self._spared = breaks_allowed(count, draws.independent, probability, whole=draws.whole, chancy=draws.chancy)
        most = breaks_allowed(count, draws.independent, probability, whole=not draws.chancy)
        self._tolerated = (self._spared + most) // 2
        self._guards: list[int] = []
        self._dearest: list[Sample] = []

    def measure(self, plan: Plan) -> None:
        """Run the plan in every tuning sample. The other methods speak of the plan last measured."""
        self._plan, own = plan, len(self._first.compiled.constraints)
        runs = [self._first.worlds.run(plan, world) for world in self._worlds]
        self._ran = ran = np.array([math.isfinite(run.violation) for run in runs])
        self._costs = np.where(ran, [run.objective for run in runs], -np.inf)
        self._residuals = np.full((len(runs), own), np.inf)
        if ran.any():
            self._residuals[ran] = scaled_residuals([run for run, fine in zip(runs, ran, strict=True) if fine])[:, :own]

    @property
    def holds(self) -> bool:
        return bool(((self._residuals > FEASIBLE_WITHIN).sum(axis=0) <= self._tolerated).all())

    def rank(self, evaluation: Evaluation) -> tuple[float, float]:
        """As an outcome's own, by all the tuning samples."""
        edge = np.sort(self._residuals, axis=0)[-1 - self._tolerated].max(initial=0)
        worst = self._first.brief.statistic == "worst"
        return 0.0 if self.holds else float(edge), max(evaluation.objective, self._costs.max() if worst else -np.inf)

    def confirms(self, evaluation: Evaluation, tolerance: float) -> bool:
        """Whether the tuning samples hold no surprise for the ensemble that gave this outcome."""
        excess, cost = self.rank(evaluation)
        expected = excess <= evaluation.rank[0] * (1 + 10 * tolerance)
        return expected and cost <= evaluation.objective + tolerance * objective_scale(evaluation)

    def ensemble(self) -> Ensemble:
        """The first samples and the hard ones, each held to the constraints for which it is not set aside."""
        first, order = self._first, np.argsort(-self._residuals, axis=0, kind="stable")[self._spared :]
        for column, ranked in zip(self._residuals.T, order.T, strict=True):
            ranked = ranked[self._ran[ranked]]
            # Spread over those that break it, which may do so in different ways.
            reach = max(int((column[ranked] > FEASIBLE_WITHIN).sum()), min(_JOINING, len(ranked)))
            places = np.unique(np.geomspace(1, reach, _JOINING).round().astype(int)) - 1 if reach else []
            self._guards += [int(ranked[place]) for place in places if ranked[place] not in self._guards]
        if first.brief.statistic == "worst":
            dearest = (self._samples[at] for at in np.argsort(-self._costs)[:_JOINING] if self._ran[at])
            self._dearest += [sample for sample in dearest if sample not in self._dearest]
        costed = [*first.brief.samples[: first.brief.costed], *self._dearest]
        samples = [*costed, *(self._samples[at] for at in self._guards)]
        edges = np.take_along_axis(self._residuals, order[:1], axis=0)[0]
        held = np.zeros((len(samples), len(edges)), bool)
        for row, sample in enumerate(samples):
            run = first.worlds.run(self._plan, first.worlds.world(sample), ACCURATE)
            held[row] = run.ran and scaled_residuals([run])[0, : len(edges)] <= edges
        return Ensemble(first.compiled, replace(first.brief, samples=samples, costed=len(costed), held=held))
