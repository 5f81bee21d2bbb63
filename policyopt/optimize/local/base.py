"""The interface of a local solver, with its options and its result."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from policyopt.problem.compiled import ControlBounds
from policyopt.problem.progress import Progress, silent
from policyopt.simulation.base import Evaluation, Simulator, objective_scale

Positions = Mapping[str, Collection[int]]
"""For each control, some positions in its schedule's times or values."""


@dataclass(frozen=True)
class LocalOptions:
    """What a local solve minimises, and what it may change. Continuous decisions are always free.

    Attributes:
        tolerance: The relative error allowed in the objective.
        feasibility: Minimise the largest relative violation in place of the objective.
        coarse: Solve cheaply and from far away. Constraints may be left slightly broken.
        exploratory: Of a coarse solve: the start is only a guess, so the solver need not stay in its basin.
        fallback: Whether a slower solver is worth trying when the first does not converge.
        by_shooting: Whether to pass over collocation, as is faster in many small solves of one problem.
        cutoff: An objective that is already known. Shooting gives up once it seems unable to get below it.
        free_times: A control named here has a time grid that stretches with the events around it. The listed times
            are jumps, each a variable of its own.
        fixed_pieces: The pieces of each control that keep their value. All others are free.
        min_lengths: The least length of each piece, for controls with free times.
        regimes: For a control whose effect jumps, the intervals in which it is smooth. A value stays in its own.
        methods_run: The name of each solver that runs is added to this, for the result's `method`.
    """

    tolerance: float = 1e-4
    feasibility: bool = False
    coarse: bool = False
    exploratory: bool = False
    fallback: bool = True
    by_shooting: bool = False
    cutoff: float = math.inf
    free_times: Positions = field(default_factory=dict)
    fixed_pieces: Positions = field(default_factory=dict)
    min_lengths: Mapping[str, Sequence[float]] = field(default_factory=dict)
    regimes: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    progress: Progress = silent
    methods_run: list[str] = field(default_factory=list)

    def value_range(self, control: str, value: float, bounds: ControlBounds) -> tuple[float, float]:
        """The interval within which a piece of a control may move from this value."""
        intervals = self.regimes.get(control) or [(bounds.low, bounds.high)]
        return min(intervals, key=lambda interval: max(interval[0] - value, value - interval[1]))

    def score(self, evaluation: Evaluation) -> float:
        """What is minimised."""
        return evaluation.violation if self.feasibility else evaluation.objective

    def allowed_error(self, evaluation: Evaluation) -> float:
        """The absolute error in the score that the tolerance allows."""
        return self.tolerance * (max(evaluation.violation, 1e-3) if self.feasibility else objective_scale(evaluation))

    def gain(self, before: Evaluation, after: Evaluation) -> float:
        """The fall in the score, in units of the allowed error."""
        return (self.score(before) - self.score(after)) / self.allowed_error(after)

    def improved(self, before: Evaluation, after: Evaluation) -> bool:
        """Whether `after` is better by enough to matter: a tenth of the allowed error, or by becoming feasible."""
        if before.feasible != after.feasible or not before.ran:
            return after.rank < before.rank
        return LocalOptions(self.tolerance, feasibility=not before.feasible).gain(before, after) > 0.1


class LocalResult(NamedTuple):
    """The plan at which a local solve ended, and whether it converged there with the simulator agreeing."""

    evaluation: Evaluation
    converged: bool


class LocalSolver(ABC):
    """Improves one plan to a nearby local optimum.

    A new solver implements both methods, joins `SOLVERS` in `local/solve.py`, and must keep this contract, which
    `tests/optimize/test_local_solvers.py` checks:

    - The evaluation that it returns is the simulator's own, of a plan within all bounds.
    - Unless the solve is coarse, that never ranks below the start.
    - It changes nothing that the options fix, and with `feasibility` it minimises the violation.
    """

    name: str
    """As it appears in a result's `method`."""

    @abstractmethod
    def supports(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> bool:
        """Whether it can solve this problem from this start, which was evaluated with a trace."""

    @abstractmethod
    def solve(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> LocalResult:
        """Improve a start that it supports."""
