"""What the user asked of a search, and what a method hands back."""

from dataclasses import dataclass, field
from pathlib import Path

from policyopt.problem.progress import Progress, silent
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation

_NOTHING = 1e-20
"""What is left of a cost of 0 by a solver that stays inside its bounds."""


@dataclass(frozen=True)
class SolveOptions:
    seed: int = 0
    tolerance: float = 1e-4
    trials: int | None = None
    jobs: int = 1
    storage: str | Path | None = None
    progress: Progress = silent
    scheduler: str | None = None
    """The address of a Dask cluster, for studies of many solves."""


@dataclass(frozen=True)
class OptimizeResult:
    evaluation: Evaluation
    method: str
    other_optima: list[Evaluation] = field(default_factory=list)
    """The other local optima that were met, best first. They stand in if the replay rejects the best."""
    warnings: list[Notice] = field(default_factory=list)
    relaxed_objective: float | None = None


def distinct(evaluations: list[Evaluation], apart: float) -> list[Evaluation]:
    """Of outcomes in order, those whose objective differs from every earlier one's by more than this share."""
    kept: list[Evaluation] = []
    for evaluation in evaluations:
        if all(abs(evaluation.objective - other.objective) > apart * abs(other.objective) + _NOTHING for other in kept):
            kept.append(evaluation)
    return kept


UNSETTLED = Notice(
    code=Code.NOT_CONVERGED,
    message="The local solver did not converge. The figures are verified, but a better plan may lie nearby.",
)
