"""A plan's runs in many worlds as one outcome, so that the searches over plans apply unchanged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from policyopt.optimize.uncertainty.sampling import Sample
from policyopt.optimize.uncertainty.statistics import tail_mean, tail_share
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import Case
from policyopt.problem.schema.uncertainty import Statistic
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.casadi.simulator import ACCURATE, Evaluator, Outcome
from policyopt.simulation.sample_models import World, Worlds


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


class Ensemble(Evaluator):
    def __init__(self, case: Case, brief: Brief) -> None:
        super().__init__(case)
        self.brief, self.worlds = brief, Worlds(case, brief.samples[0])
        self.members: list[World] = list(map(self.worlds.world, brief.samples))
        self.tail = tail_share(brief.statistic, brief.level, brief.costed)

    def __call__(
        self, plan: Plan, tolerance: float = ACCURATE, *, trace: bool = False, marks: Sequence[float] = ()
    ) -> Outcome:
        return self.summary(plan, self.runs(plan, tolerance, traced=int(trace), marks=marks))

    def runs(self, plan: Plan, tolerance: float, *, traced: int = 0, marks: Sequence[float] = ()) -> list[Outcome]:
        """The first `traced` keep their steps. They end at the first that fails."""
        runs: list[Outcome] = []
        for place, world in enumerate(self.members):
            runs.append(self.worlds.run(plan, world, tolerance, trace=place < traced, marks=marks))
            if not math.isfinite(runs[-1].violation):
                break
        return runs

    def summary(self, plan: Plan, runs: Sequence[Outcome]) -> Outcome:
        if not math.isfinite(runs[-1].violation):
            return replace(Outcome.unrunnable(plan), trace=runs[0].trace)
        costed, excesses = runs[: self.brief.costed], relative_excesses(runs)
        worst = np.where(self.binding(excesses), excesses, -1.0).max(axis=0)
        return replace(
            runs[0],
            plan=plan,
            status=Status.STOPPED if all(run.status == Status.STOPPED for run in runs) else Status.ENDED,
            objective=tail_mean(np.array([run.objective for run in costed]), self.tail),
            objective_size=sum(run.objective_size for run in costed) / len(costed),
            excesses=worst,
            yardsticks=np.ones(len(worst)),
            rounds=tuple(np.median([run.rounds for run in costed], axis=0).astype(int).tolist()),
            end=max(run.end for run in runs),
        )

    def binding(self, excesses: Array) -> Array:
        """Where each excess counts. Draining a compartment or isolating too many is never allowed."""
        counts, own = np.ones(excesses.shape, bool), len(self.case.constraints)
        if self.brief.held is not None:
            counts[:, :own] = self.brief.held
        else:
            spared = math.floor((1 - self.brief.probability) * len(excesses) + 1e-9)
            counts[:, :own] = (-excesses[:, :own]).argsort(axis=0).argsort(axis=0) >= spared
        return counts

    def work(self, outcome: Outcome) -> int:
        """Searches shrink to keep their time. This lets them take up to ten times as long as with one run a plan."""
        return super().work(outcome) * max(len(self.members) // 10, 1) if outcome.trace else 1


def relative_excesses(runs: Sequence[Outcome]) -> Array:
    return np.array([run.excesses / run.yardsticks for run in runs])
