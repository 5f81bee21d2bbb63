"""An ensemble: a simulator that runs another in many sample models, and reports a statistic of the runs.

This is the sample average approximation (Shapiro, Dentcheva and Ruszczynski, Lectures on Stochastic Programming, 2009).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.problem import Problem
from policyopt.problem.schema.uncertainty import Statistic
from policyopt.simulation.base import (
    ACCURATE,
    DifferentiableSimulator,
    Direction,
    Evaluation,
    Simulator,
    SmoothForm,
    Status,
)
from policyopt.simulation.sample_models import Sample, SampleModel, SampleModels


@dataclass(frozen=True)
class EnsembleSpec:
    """The samples of an ensemble, and what it makes of them.

    Attributes:
        problem: The problem whose uncertainty was sampled.
        statistic: The statistic of the cost that is the objective.
        level: The level of a CVaR.
        probability: The share of the samples in which each constraint must hold.
        costed: The cost is taken over this many of the first samples. The others are there for the constraints.
        enforced: For each sample and constraint, whether it must hold there. If given, it overrides `probability`.
        weights: The probability that each costed sample stands for. By default they are equal.
        tail_weights: The same for each sample and constraint. If given, a constraint holds for the mean of its worst
            `1 - probability`, and not in each sample.
        backoff: By how much each constraint's limit is tightened, in its own units.
    """

    problem: Problem
    statistic: Statistic
    level: float
    probability: float
    samples: list[Sample]
    costed: int
    enforced: Array | None = None
    weights: Array | None = None
    tail_weights: Array | None = None
    backoff: Array | None = None


class Ensemble(Simulator):
    """Wraps any simulator. Build one with `ensemble_of`, which keeps the derivatives of a simulator that has them.

    Attributes:
        nominal: The simulator that is wrapped.
        sampled: One of its kind that takes a sample's values as inputs.
        tail: The objective is the mean over this share of the costed samples, the dearest ones.
    """

    def __init__(self, nominal: Simulator, spec: EnsembleSpec) -> None:
        super().__init__(nominal.compiled)
        self.nominal = nominal
        self.spec = spec
        self.models = SampleModels(nominal.compiled, spec.samples[0])
        self.sampled = nominal.for_problem(self.models.compiled)
        self.observer, self.sampled.observer = nominal.observer, None  # one sample's run says nothing of a plan
        self.members = [self.models.model(sample) for sample in spec.samples]
        is_weighted_tail = spec.statistic == "cvar" and spec.weights is not None
        self.tail = 1 - spec.level if is_weighted_tail else tail_share(spec.statistic, spec.level, spec.costed)

    def evaluate(
        self, plan: Plan, tolerance: float = ACCURATE, *, trace: bool = False, stop_times: Sequence[float] = ()
    ) -> Evaluation:
        """The statistic of the cost, and each constraint's worst enforced residual. A trace is the first sample's."""
        runs = [self.models.run(self.sampled, plan, self.members[0], tolerance, trace=trace, stop_times=stop_times)]
        for member in self.members[1:]:
            if not math.isfinite(runs[-1].violation):
                break
            runs.append(self.run(plan, member, tolerance))
        return self.observed(self.summary(plan, runs), tolerance)

    def run(self, plan: Plan, model: SampleModel, tolerance: float = ACCURATE) -> Evaluation:
        """A plan's evaluation in one sample model, which need not be a member."""
        return self.models.run(self.sampled, plan, model, tolerance)

    def summary(self, plan: Plan, runs: Sequence[Evaluation]) -> Evaluation:
        """The members' runs as one evaluation."""
        if not all(math.isfinite(run.violation) for run in runs):
            return replace(Evaluation.unrunnable(plan), trace=runs[0].trace)
        costed = runs[: self.spec.costed]
        worst = self._worst_residuals(runs)
        return replace(
            runs[0],
            plan=plan,
            status=Status.STOPPED if all(run.status == Status.STOPPED for run in runs) else Status.ENDED,
            objective=tail_mean(np.array([run.objective for run in costed]), self.tail, self.spec.weights),
            objective_size=sum(run.objective_size for run in costed) / len(costed),
            residuals=worst,
            constraint_scales=np.ones(len(worst)),
            rounds=tuple(np.median([run.rounds for run in costed], axis=0).astype(int).tolist()),
            end=max(run.end for run in runs),
        )

    def _worst_residuals(self, runs: Sequence[Evaluation]) -> Array:
        """For each row, the scaled residual that must not be positive: the worst enforced one, or a tail's mean."""
        spec, count = self.spec, len(self.compiled.constraints)
        residuals, scales = np.array([run.residuals for run in runs]), np.array([run.constraint_scales for run in runs])
        if spec.backoff is not None:
            residuals[:, :count] += spec.backoff
        worst = np.where(self.enforced(residuals / scales), residuals / scales, -1.0).max(axis=0)
        if spec.tail_weights is not None:
            for row, weights in enumerate(spec.tail_weights.T):
                worst[row] = tail_mean(residuals[:, row], 1 - spec.probability, weights) / (weights @ scales[:, row])
        return np.asarray(worst)

    def enforced(self, residuals: Array) -> Array:
        """Which of the members' residuals count. Draining a compartment or isolating too many always does."""
        enforced, count = np.ones(residuals.shape, bool), len(self.compiled.constraints)
        if self.spec.enforced is not None:
            enforced[:, :count] = self.spec.enforced
        else:
            discarded = math.floor((1 - self.spec.probability) * len(residuals) + 1e-9)
            enforced[:, :count] = (-residuals[:, :count]).argsort(axis=0).argsort(axis=0) >= discarded
        return enforced

    def for_problem(self, compiled: CompiledProblem) -> Self:
        return type(self)(self.nominal.for_problem(compiled), self.spec)

    def work(self, evaluation: Evaluation) -> float:
        """A tenth of the true work, so that a search may take ten times as long as it does with one run a plan."""
        return self.sampled.work(evaluation) * max(len(self.members) // 10, 1) if evaluation.trace else 1

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.nominal, self.spec)


class _DifferentiableEnsemble(Ensemble, DifferentiableSimulator):
    """An ensemble around a simulator that has derivatives."""

    def smooth_form(self, start: Evaluation, window_edges: Sequence[float]) -> SmoothForm:
        return EnsembleForm(self, start, window_edges)


class EnsembleForm(SmoothForm):
    """The wrapped simulator's smooth form in each member. The enforced constraints are those of the start.

    Attributes:
        spec: The ensemble's, whose weights say how the samples' terms are combined.
    """

    def __init__(self, ensemble: Ensemble, start: Evaluation, window_edges: Sequence[float]) -> None:
        assert isinstance(ensemble.sampled, DifferentiableSimulator)
        runs = [ensemble.run(start.plan, member) for member in ensemble.members]
        self._ensemble = ensemble
        dearest = max(runs, key=lambda run: run.objective)
        self._form = ensemble.sampled.smooth_form(dearest, window_edges)
        self.spec = ensemble.spec
        self.goals = self._form.goals
        backoff = np.zeros(1 + len(dearest.rows))
        if self.spec.backoff is not None:
            count = len(self.spec.backoff)
            backoff[1 : 1 + count] = self.spec.backoff / dearest.constraint_scales[:count]
        self._backoff = backoff[self.goals]
        self.tail = ensemble.tail
        costed = np.arange(len(runs)) < ensemble.spec.costed
        enforced = ensemble.enforced(np.array([run.scaled_residuals for run in runs]))
        self.used = np.column_stack([costed, enforced])[:, self.goals]

    def values(self, plan: Plan) -> tuple[Evaluation, Array]:
        models, members = self._ensemble.models, self._ensemble.members
        plans = [models.as_carried_out(plan, member) for member in members]
        if any(map(models.fault, plans, members)):
            return Evaluation.unrunnable(plan), np.full(self.used.shape, np.nan)
        runs, terms = zip(*map(self._form.values, plans), strict=True)
        return self._ensemble.observed(self._ensemble.summary(plan, runs)), np.vstack(terms) + self._backoff

    def jacobian(self, plan: Plan, directions: Sequence[Direction], sample: int) -> Array:
        actual = self._ensemble.models.as_carried_out(plan, self._ensemble.members[sample])
        return self._form.jacobian(actual, directions, 0)


def ensemble_of(simulator: Simulator, spec: EnsembleSpec) -> Ensemble:
    """An ensemble around a simulator. It is differentiable if that is."""
    kind = _DifferentiableEnsemble if isinstance(simulator, DifferentiableSimulator) else Ensemble
    return kind(simulator, spec)


def tail_share(statistic: Statistic, level: float, count: int) -> float:
    """The share of `count` samples, the dearest ones, whose mean is this statistic."""
    return {"cvar": max(1 - level, 1 / count), "worst": 1 / count}.get(statistic, 1.0)


def tail_mean(values: Array, share: float, weights: Array | None = None) -> float:
    """The mean of the largest `share` of the values: their conditional value at risk."""
    return float(tail_parts(values, share, weights) @ values)


def tail_parts(values: Array, share: float, weights: Array | None = None) -> Array:
    """The part that each value has in `tail_mean`. The `weights` are their probabilities, by default equal."""
    order = np.argsort(-values, kind="stable")
    masses = np.ones(len(values)) if weights is None else weights[order]
    parts = np.empty(len(values))
    parts[order] = np.clip(share * masses.sum() - (np.cumsum(masses) - masses), 0, masses)
    return np.asarray(parts / parts.sum())
