"""The interface of a strategy, and the result that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.thresholds import same_cost_within
from policyopt.problem.words import listed
from policyopt.results.result import Notice
from policyopt.simulation.base import Evaluation, Simulator, objective_scale

_ZERO = 1e-20
"""What is left of a cost of 0 by a solver that stays inside its bounds."""


class SearchEnd(NamedTuple):
    """Where one search ended that took nothing from the others: a start of a multistart, a walk, or a beam."""

    method: str
    evaluation: Evaluation


@dataclass(frozen=True)
class OptimizeResult:
    """The best plan that a search found, by its simulator's account and before the replay.

    Attributes:
        method: What ran, in words.
        other_optima: The other local optima that were met, best first. They stand in if the replay rejects the best.
        converged: Whether the local solve that gave the plan converged. If not, the result gets a warning.
        relaxed_objective: For a mixed-integer control, the best objective with any value between its levels allowed.
        searches: The end of each independent search. A coarse end is replaced by the optimum that it stands for.
        is_global: Whether the plan is known to be the best of all, as when every plan was tried.
        lower_bound: What no feasible plan costs less than, where that has been proved.
    """

    evaluation: Evaluation
    method: str
    other_optima: list[Evaluation] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    converged: bool = True
    relaxed_objective: float | None = None
    searches: list[SearchEnd] = field(default_factory=list)
    is_global: bool = False
    lower_bound: float | None = None


Optimize = Callable[[Simulator, SolveOptions], OptimizeResult]
"""Solves a subproblem, by whichever strategy suits it."""


class Strategy(ABC):
    """A global search for problems of one structure.

    A new strategy implements both methods, joins `STRATEGIES` in `strategies/selection.py`, and keeps this contract,
    which `tests/optimize/test_strategies.py` checks:

    - It evaluates plans only through the simulator that it is handed, or through `for_problem`.
    - The same options give the same result, whose plan is within all bounds.
    - If it finds no feasible plan, it returns the one with the least violation.
    - Its result's `method` names what ran.
    """

    needs_postprocessing = True
    """False for a strategy whose plans have been post-processed on the way."""

    @abstractmethod
    def applies(self, simulator: Simulator) -> bool:
        """Whether the problem has the structure that it solves."""

    @abstractmethod
    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        """The best plan that it can find."""


def local_options(options: SolveOptions, **changes: Any) -> LocalOptions:
    """The options of a local solve within this search."""
    return LocalOptions(options.tolerance, progress=options.progress, methods_run=options.methods_run, **changes)


def methods_run(options: SolveOptions) -> str:
    """The methods that have run so far, in words and in order of their first use."""
    return listed(list(dict.fromkeys(options.methods_run)) or ["simulation"])


def distinct(evaluations: Iterable[Evaluation], apart: float) -> list[Evaluation]:
    """Of evaluations in order, those whose objective differs from every earlier one's by more than this share."""
    kept: list[Evaluation] = []
    for evaluation in evaluations:
        if all(abs(evaluation.objective - other.objective) > apart * abs(other.objective) + _ZERO for other in kept):
            kept.append(evaluation)
    return kept


def is_same_cost(best: Evaluation, other: Evaluation, tolerance: float) -> bool:
    """Whether two plans are feasible, and the other costs no more than a second solve of the best might."""
    highest = best.objective + same_cost_within(tolerance) * objective_scale(best)
    return best.feasible and other.feasible and other.objective <= highest


def is_settled(searches: Sequence[SearchEnd], tolerance: float) -> bool:
    """Whether two searches have ended at the best cost."""
    ends = sorted((end for _, end in searches), key=lambda end: end.rank)
    return len(ends) > 1 and is_same_cost(ends[0], ends[1], tolerance)
