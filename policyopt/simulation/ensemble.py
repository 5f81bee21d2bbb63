"""A plan's runs in many worlds as one outcome, so that the searches over plans apply unchanged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.schema.uncertainty import Statistic
from policyopt.simulation.base import ACCURATE, Evaluation
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.sample_models import Sample, SampleModel, SampleModels


@dataclass(frozen=True)
class Brief:
    """What is asked of an ensemble."""

    statistic: Statistic
    level: float
    probability: float
    samples: list[Sample]
    costed: int
    """The cost is taken over this many of the first samples. The others are there for the constraints."""
    held: Array | None = None
    """For each sample and constraint, whether it must hold there. If None, it must in a large enough share."""


class Ensemble(CasadiSimulator):
    def __init__(self, compiled: CompiledProblem, brief: Brief) -> None:
        super().__init__(compiled)
        self.brief, self.worlds = brief, SampleModels(compiled, brief.samples[0])
        self.members: list[SampleModel] = list(map(self.worlds.world, brief.samples))
        self.tail = tail_share(brief.statistic, brief.level, brief.costed)

    def evaluate(
        self, plan: Plan, tolerance: float = ACCURATE, *, trace: bool = False, stop_times: Sequence[float] = ()
    ) -> Evaluation:
        return self.summary(plan, self.runs(plan, tolerance, traced=int(trace), stop_times=stop_times))

    def runs(
        self, plan: Plan, tolerance: float, *, traced: int = 0, stop_times: Sequence[float] = ()
    ) -> list[Evaluation]:
        """The first `traced` keep their steps. They end at the first that fails."""
        runs: list[Evaluation] = []
        for place, world in enumerate(self.members):
            runs.append(self.worlds.run(plan, world, tolerance, trace=place < traced, stop_times=stop_times))
            if not math.isfinite(runs[-1].violation):
                break
        return runs

    def summary(self, plan: Plan, runs: Sequence[Evaluation]) -> Evaluation:
        if not math.isfinite(runs[-1].violation):
            return replace(Evaluation.unrunnable(plan), trace=runs[0].trace)
        costed, residuals = runs[: self.brief.costed], scaled_residuals(runs)
        worst = np.where(self.binding(residuals), residuals, -1.0).max(axis=0)
        return replace(
            runs[0],
            plan=plan,
            status=Status.STOPPED if all(run.status == Status.STOPPED for run in runs) else Status.ENDED,
            objective=tail_mean(np.array([run.objective for run in costed]), self.tail),
            objective_size=sum(run.objective_size for run in costed) / len(costed),
            residuals=worst,
            constraint_scales=np.ones(len(worst)),
            rounds=tuple(np.median([run.rounds for run in costed], axis=0).astype(int).tolist()),
            end=max(run.end for run in runs),
        )

    def binding(self, residuals: Array) -> Array:
        """Where each excess counts. Draining a compartment or isolating too many is never allowed."""
        counts, own = np.ones(residuals.shape, bool), len(self.compiled.constraints)
        if self.brief.held is not None:
            counts[:, :own] = self.brief.held
        else:
            spared = math.floor((1 - self.brief.probability) * len(residuals) + 1e-9)
            counts[:, :own] = (-residuals[:, :own]).argsort(axis=0).argsort(axis=0) >= spared
        return counts

    def work(self, evaluation: Evaluation) -> int:
        """Searches shrink to keep their time. This lets them take up to ten times as long as with one run a plan."""
        return super().work(evaluation) * max(len(self.members) // 10, 1) if evaluation.trace else 1


def scaled_residuals(runs: Sequence[Evaluation]) -> Array:
    return np.array([run.residuals / run.constraint_scales for run in runs])


def tail_share(statistic: Statistic, level: float, count: int) -> float:
    """Each statistic is the mean of the dearest samples: this is their share."""
    return {"cvar": max(1 - level, 1 / count), "worst": 1 / count}.get(statistic, 1.0)


def tail_mean(values: Array, share: float) -> float:
    weights = np.clip(share * len(values) - np.arange(len(values)), 0, 1)
    return float(weights @ np.sort(values)[::-1] / weights.sum())
