"""Tuning: each plan that an ensemble gives is run in a large set of samples, and the next ensemble has what it lacked.

The cost's samples are replaced by more, with weights, if they misjudged it. A constraint gains the samples that its
requirement chooses, and a back-off: its limit is tightened by as much as the large set still finds it broken.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from policyopt.optimize.local.base import LocalResult
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.thresholds import BINDS_WITHIN, budget_scale, same_cost_within
from policyopt.optimize.uncertainty.extremes import Extremes
from policyopt.optimize.uncertainty.requirement import Requirement, Residuals
from policyopt.optimize.uncertainty.sampling import Use, draw_samples, refuse_faults
from policyopt.optimize.uncertainty.scenario_discarding import ScenarioDiscarding
from policyopt.optimize.uncertainty.scenario_reduction import reduce_samples
from policyopt.optimize.uncertainty.statistics import effective_count, tail_error
from policyopt.optimize.uncertainty.tail_constraints import TailConstraints
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Plan
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import COARSE, FEASIBLE_WITHIN, Evaluation, objective_scale
from policyopt.simulation.ensemble import Ensemble, EnsembleSpec, ensemble_of, tail_mean, tail_share
from policyopt.simulation.sample_models import Sample, SampleModel

_EXPECTED_BREAKS, _MAX_SAMPLES = 50, 20_000
"""There are enough samples for the first number of them to break a constraint, up to the second number."""
_WIDE_ERROR, _DECIDING_SAMPLES, _MOST_GROWTH = 3e-3, 100, 8
"""If the cost's relative error is wider, the set grows until that many samples carry it, by that factor at most."""
_FIRST_COSTED, _MOST_COSTED, _MOST_DERIVATIVES = 30, 240, 3_000
"""The cost's samples double from the first number to the second, while their product with the variables allows."""
_HARMLESS = 50
"""A mean may be off by this many tolerances, since the loss from a slightly wrong plan is of second order."""
_MOST_REDUCTIONS = 4
"""After this many the cost's samples stay, so that the passes settle."""
_DEAREST_ADDED = 4
"""The samples that join the ensemble for a worst cost, in each pass."""
_PATIENT_PASSES, _MENDABLE = 3, 5e-3
"""For this many passes, a violation above this is left to the added samples, since a back-off has a cost."""
_SAME_COST = 1e-9
"""Costs that differ by less than this share do not depend on the sample."""


class Trial(NamedTuple):
    """A plan's runs in the large set.

    Attributes:
        own: Its evaluation by the ensemble that it was solved on.
        costs: In each of the residuals' samples, and NaN where a run fails.
    """

    own: Evaluation
    converged: bool
    costs: Array
    residuals: Residuals


class Tuning:
    """A large set of samples, and the ensemble that stands for it so far.

    Attributes:
        ensemble: The one that `adapt` made last, or at first the one that was given.
    """

    def __init__(self, ensemble: Ensemble, options: SolveOptions) -> None:
        uncertainty = ensemble.spec.problem.uncertainty
        assert uncertainty is not None
        self.ensemble = self._first = ensemble
        self._uncertainty, self._options = uncertainty, options
        self._count = len(ensemble.compiled.constraints)
        self._probability = uncertainty.required or 0.0
        self._extremes = Extremes(ensemble.spec.problem) if self._probability == 1 else None
        self._known: dict[tuple[float, ...], SampleModel] = {}
        if self._extremes:
            refuse_faults(map(self._model, self._extremes.cases))
        has_tail = self._count and self._probability < 1
        needed = min(math.ceil(_EXPECTED_BREAKS / (1 - self._probability)), _MAX_SAMPLES) if has_tail else 0
        self._draw(max(uncertainty.fresh_samples, needed))
        self._for_cost = ensemble.spec
        self._is_enlarged = False

    def enlarge(self, trial: Trial) -> bool:
        """Draw a larger set, once, if a few samples decide this trial's cost. Earlier trials then no longer count."""
        if self._is_enlarged or self._cost_error(trial) <= _WIDE_ERROR * objective_scale(self.judge(trial)):
            return False
        costs, drawn = self._sampled_costs(trial), self.sample_set
        affordable = _MOST_GROWTH * budget_scale(self._first.sampled, self._traced(trial.own.plan))
        growth = min(
            _DECIDING_SAMPLES / effective_count(costs, self._tail(costs)), affordable, _MAX_SAMPLES / len(costs)
        )
        rows = max(map(len, self._uncertainty.table.values()), default=0)
        has_more = self._uncertainty.distributions() or len(drawn.samples) < rows // 2
        if growth < 2 or not has_more:
            return False
        self._draw(round(growth * len(drawn.samples)))
        self._is_enlarged = True
        return True

    def run(self, result: LocalResult) -> Trial:
        """Run a plan in every sample and, if the constraints must always hold, in its extreme cases."""
        plan, samples = result.evaluation.plan, self.sample_set.samples
        rows: dict[tuple[float, ...], Array] = {}

        def row(sample: Sample) -> Array:
            key = tuple(sample.values())
            if key not in rows:
                rows[key] = self._figures(plan, sample)
            return rows[key]

        if self._extremes:
            searched = self._count + (self._uncertainty.optimize == "worst")
            samples = [*samples, *self._extremes.search(lambda case: row(case)[:searched])]
        table = np.array([row(sample) for sample in samples])
        values, costs, scales = np.split(table, [self._count, self._count + 1], axis=1)
        ran = np.isfinite(costs[:, 0])
        residuals = Residuals(samples, values, scales[ran].mean(axis=0) if ran.any() else np.ones(self._count))
        return Trial(*result, np.where(ran, costs[:, 0], np.nan), residuals)

    def judge(self, trial: Trial) -> Evaluation:
        """A trial's evaluation, with the objective and the violations that the large set shows."""
        own, costs = trial.own, self._sampled_costs(trial)
        if not own.ran or not len(costs):
            return Evaluation.unrunnable(own.plan)
        objective = own.objective
        if self._uncertainty.optimize == "worst":
            objective = max(objective, float(np.nanmax(trial.costs)))
        elif self._uncertainty.optimize != "nominal":
            objective = tail_mean(costs, self._tail(costs))
        excess = self._requirement.excess(trial.residuals, self._requirement.accepted) / trial.residuals.scales
        return replace(own, objective=objective, residuals=np.append(excess, own.residuals[self._count :]))

    def misjudges_cost(self, trial: Trial) -> bool:
        """Whether the ensemble's objective differs from the large set's by more than the tolerance and its error."""
        judged, tolerance = self.judge(trial), self._options.tolerance
        share = tolerance if self._uncertainty.optimize == "worst" else _HARMLESS * tolerance
        allowed = max(share * objective_scale(judged), self._cost_error(trial))
        return abs(judged.objective - trial.own.objective) > allowed

    def confirms(self, trial: Trial, previous: Trial) -> bool:
        """Whether a plan is optimal and feasible by the large set too, so that another pass would gain nothing."""
        if not (trial.own.feasible and self.judge(trial).feasible):
            return False
        if self.misjudges_cost(trial) and self._reductions < _MOST_REDUCTIONS:
            return False
        judged = self.judge(trial)
        if abs(judged.objective - self.judge(previous).objective) <= self._slight * objective_scale(judged):
            return True  # so less back-off could gain little
        backoff = self.ensemble.spec.backoff
        binds = trial.own.residuals[: self._count] > -BINDS_WITHIN
        return backoff is None or not (binds & (backoff != 0) & (self._excess(trial) < -self._slight)).any()

    def is_stuck(self, trial: Trial, previous: Trial) -> bool:
        """Whether no plan nearby meets the ensemble's constraints, and more samples would only confirm that."""
        violation = self._excess(trial).max(initial=0)
        if trial.own.feasible or (self._backoff.any() and violation <= FEASIBLE_WITHIN):
            return False
        within = 1 + same_cost_within(self._options.tolerance)
        if violation <= within * trial.own.violation:
            return True
        was_infeasible = self._passes > 1 and not previous.own.feasible
        return was_infeasible and bool(self._excess(previous).max(initial=0) <= within * violation)

    def relax(self, safest: Trial) -> bool:
        """Give up the back-off, and the margin that the safest plan cannot keep. Says whether that may help."""
        self._backoff: Array = np.zeros(self._count)
        self._passes = 0
        return self._requirement.relax(safest.residuals)

    def adapt(self, trial: Trial) -> Ensemble:
        """The ensemble on which to solve next, from this trial's plan."""
        if self._passes:
            self._update_backoff(trial)
        self._passes += 1
        spec = self._for_cost = self._cost_samples(trial)
        if self._count:
            figures = partial(self._figures, trial.own.plan)
            spec = self._requirement.constrained(spec, trial.residuals, lambda sample: figures(sample)[: self._count])
            spec = replace(spec, backoff=self._backoff if spec.backoff is None else spec.backoff + self._backoff)
        self.ensemble = ensemble_of(self._first.nominal, spec)
        return self.ensemble

    def warnings(self, trial: Trial) -> Iterator[Notice]:
        """A warning for each constraint that the plan keeps only to within sampling error."""
        is_borderline = self._requirement.is_borderline(trial.residuals)
        for name in np.array(list(self._first.compiled.constraints))[is_borderline].tolist():
            message = (
                f"In the search's own samples, even the safest plan breaks {name} a little more than is allowed. "
                "Sampling error may explain that; more fresh_samples would tell."
            )
            yield Notice(code=Code.CHANCE_UNCLEAR, message=message, data={"constraint": name})

    @property
    def _slight(self) -> float:
        """A relative violation or slack that has about as little effect on the cost as the tolerance allows."""
        return 2 * same_cost_within(self._options.tolerance)

    def _draw(self, count: int) -> None:
        self.sample_set = drawn = draw_samples(self._first.spec.problem, Use.TUNING, count, self._options.seed)
        kind = TailConstraints if self._uncertainty.constrains_tail else ScenarioDiscarding
        self._requirement: Requirement = kind(self._count, drawn, self._probability)
        self._backoff = np.zeros(self._count)
        self._reductions = self._passes = 0

    def _model(self, sample: Sample) -> SampleModel:
        key = tuple(sample.values())
        if key not in self._known:
            self._known[key] = self._first.models.model(sample)
        return self._known[key]

    def _figures(self, plan: Plan, sample: Sample) -> Array:
        """The residuals of the problem's own constraints, the cost, and the scales. All infinite if the run fails."""
        run = self._first.run(plan, self._model(sample))
        if not math.isfinite(run.violation):
            return np.full(2 * self._count + 1, np.inf)
        return np.concatenate([run.residuals[: self._count], [run.objective], run.constraint_scales[: self._count]])

    def _traced(self, plan: Plan) -> Evaluation:
        return self._first.models.run(self._first.sampled, plan, self._first.members[0], COARSE, trace=True)

    def _excess(self, trial: Trial) -> Array:
        """Each constraint's relative violation, at the allowance that is aimed at."""
        return np.asarray(self._requirement.excess(trial.residuals, self._requirement.aim) / trial.residuals.scales)

    def _update_backoff(self, trial: Trial) -> None:
        """Tighten each limit by its violation, or ease it by its slack."""
        excess, own = self._excess(trial), trial.own.residuals[: self._count]
        if not trial.own.ran or not np.isfinite(excess).all():
            return
        step = excess.copy()
        if self._passes < _PATIENT_PASSES:
            step[excess > _MENDABLE] = 0
        elif self._backoff.any():
            step = np.where(excess > 0, 2 * excess, excess / 2)
        # A constraint that the ensemble could not meet is eased until it can.
        step = np.where(own > FEASIBLE_WITHIN, np.minimum(step, -own), step)
        step[(excess > -self._slight) & (excess <= FEASIBLE_WITHIN) & (own <= FEASIBLE_WITHIN)] = 0
        self._backoff = np.maximum(self._backoff + step * trial.residuals.scales, 0)

    def _sampled_costs(self, trial: Trial) -> Array:
        """The costs in the samples that ran, without the extreme cases."""
        costs = trial.costs[: len(self.sample_set.samples)]
        return np.asarray(costs[np.isfinite(costs)])

    def _tail(self, costs: Array) -> float:
        return tail_share(self._uncertainty.optimize, self._uncertainty.tail_level, len(costs))

    def _cost_error(self, trial: Trial) -> float:
        """The standard error of the large set's objective, if that is a mean."""
        costs = self._sampled_costs(trial)
        if self._uncertainty.optimize not in ("mean", "cvar") or self.sample_set.whole or not len(costs):
            return 0.0
        return tail_error(costs, self._tail(costs), min(self.sample_set.independent, len(costs)))

    def _cost_samples(self, trial: Trial) -> EnsembleSpec:
        """The samples for the cost: one if it is the same in all, and more if the last ones misjudged it."""
        spec, costs = self._for_cost, self._sampled_costs(trial)
        if spec.statistic == "nominal" or not len(costs):
            return spec
        if np.ptp(costs) < _SAME_COST * abs(costs[0]) and spec.weights is None:
            return replace(spec, costed=1)
        if spec.costed < self._first.spec.costed and spec.weights is None:
            return replace(spec, costed=len(spec.samples))
        if spec.statistic == "worst":
            order = np.argsort(-trial.costs)[: min(_DEAREST_ADDED, len(costs))]
            dearest = (trial.residuals.samples[place] for place in order)
            samples = [*spec.samples, *(sample for sample in dearest if sample not in spec.samples)]
            return replace(spec, samples=samples, costed=len(samples))
        if not self.misjudges_cost(trial) or self._reductions >= _MOST_REDUCTIONS:
            return spec
        self._reductions += 1
        plan, drawn, first = trial.own.plan, self.sample_set.samples, self._first.spec.costed
        variables = len(plan.decisions) + sum(len(schedule.values) for schedule in plan.controls.values())
        affordable = max(min(_MOST_COSTED, _MOST_DERIVATIVES // variables), first)
        count = min(max(first, _FIRST_COSTED) * 2**self._reductions, affordable)
        places, weights = reduce_samples(drawn, trial.costs[: len(drawn)], self._tail(costs), count)
        return replace(spec, samples=[drawn[place] for place in places], costed=len(places), weights=weights)
