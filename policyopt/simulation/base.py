"""The interface of a simulator, and the evaluation of a plan that every simulator returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule
from policyopt.problem.deadline import check_deadline
from policyopt.results.run import MET_WITHIN
from policyopt.simulation.trace import Trace

ACCURATE = 1e-8
"""The integration tolerance where a result is to be trusted to about 1e-8."""
COARSE = 1e-5
"""The integration tolerance where plans are only being ranked."""
ROUGH = 1e-3
"""The integration tolerance where thousands of plans are being sifted. Costs then err by about 1e-4."""
FEASIBLE_WITHIN = MET_WITHIN / 2
"""The relative violation that counts as feasible. The other half is left for the replay's own error."""
ISOLATION = "isolation"
"""The name of the last constraint row: no measure may isolate more people than there are."""
OVERDRAFT_SCALE = 1e-7
"""The scale of that row, as a share of the population. It is tiny, since isolating too many has no slack."""


class Status(IntEnum):
    """How a run ended: at its end, by `stop_when`, switching without end, undefined, or out of steps (stiff)."""

    RUNNING = 0
    ENDED = 1
    STOPPED = 2
    CHATTERS = 3
    DIVERGED = 4
    EXHAUSTED = 5


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The objective and the constraint residuals of one plan.

    Attributes:
        objective_size: What the objective would be if none of its terms cancelled.
        rows: The name of each constraint row. The problem's own come first, as "constraints.NAME". A simulator may
            add "nonnegative.COMPARTMENT" rows. The last is always `ISOLATION`.
        residuals: One for each row, positive where it is broken.
        constraint_scales: One for each row, by which its residual is made relative.
        totals: The value of each of the problem's totals, followed by any that the simulator added.
        sizes: For each total, the magnitude of what went into it.
        rounds: How often each measure began.
        end: The time at which the run ended.
        trace: The integration steps, if they were asked for and the simulator keeps them.
        multipliers: At an optimum found by collocation, how fast the objective falls as each row is eased.
    """

    plan: Plan
    status: Status
    objective: float
    objective_size: float
    rows: tuple[str, ...]
    residuals: Array
    constraint_scales: Array
    totals: Array
    sizes: Array
    rounds: tuple[int, ...]
    end: float
    trace: Trace | None = None
    multipliers: Mapping[int, float] | None = None

    @staticmethod
    def unrunnable(plan: Plan) -> "Evaluation":
        """The evaluation of a plan that cannot be run. It ranks below every other."""
        empty = np.zeros(0)
        rows = (ISOLATION,)
        return Evaluation(plan, Status.DIVERGED, math.inf, 0, rows, np.zeros(1), np.ones(1), empty, empty, (), 0)

    @property
    def ran(self) -> bool:
        """Whether the run finished, with a finite objective."""
        return self.status in (Status.ENDED, Status.STOPPED) and math.isfinite(self.objective)

    @property
    def scaled_residuals(self) -> Array:
        """The residuals, each relative to its constraint's scale."""
        return np.asarray(self.residuals / self.constraint_scales)

    @cached_property
    def violation(self) -> float:
        """The largest scaled residual, or 0; infinite for a plan that cannot be run."""
        worst = float(np.max(self.scaled_residuals))
        return max(worst, 0.0) if self.ran and not math.isnan(worst) else math.inf

    @property
    def feasible(self) -> bool:
        """Whether every constraint row holds."""
        return self.violation <= FEASIBLE_WITHIN

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key: feasible plans by objective, and then the others by violation."""
        return 0.0 if self.feasible else self.violation, self.objective if self.ran else math.inf


def objective_scale(evaluation: Evaluation) -> float:
    """The magnitude against which changes in the objective are relative. It is never 0."""
    return max(abs(evaluation.objective), 1e-3 * evaluation.objective_size) or 1.0


def best_of(*evaluations: Evaluation) -> Evaluation:
    """The evaluation that ranks first."""
    return min(evaluations, key=lambda evaluation: evaluation.rank)


class Scores(NamedTuple):
    """What a search needs of many evaluations. Each field has a row for each plan, and means what it does there.

    The objective and the violation of a plan that cannot be run are infinite.
    """

    objective: Array
    violation: Array
    rounds: Array


Observer = Callable[["Simulator", Evaluation, float], None]
"""Is told of each evaluation, with the simulator that made it and its integration tolerance."""


class Simulator(ABC):
    """Evaluates the plans of one compiled problem. A search is handed a simulator, and never builds one.

    A new simulator implements `evaluate`, and keeps this contract, which `tests/simulation/test_contract.py` checks:

    - The same plan always gives the same evaluation.
    - A plan that cannot be run raises no error: its evaluation has `ran` false.
    - A plan's decisions may also override parameters and initial values that are plain numbers. That is how an
      ensemble varies them.
    - It can be pickled, so that worker processes can evaluate plans.

    One that a search uses passes each evaluation through `observed`, or the search could not be cut short.

    Attributes:
        observer: That of the search. The simulators from `for_problem` share it, and a pickled copy has none.
    """

    observer: Observer | None = None

    def __init__(self, compiled: CompiledProblem) -> None:
        self.compiled = compiled

    @abstractmethod
    def evaluate(
        self, plan: Plan, tolerance: float = ACCURATE, *, trace: bool = False, stop_times: Sequence[float] = ()
    ) -> Evaluation:
        """Run a plan to this integration tolerance. A `trace` has a step that begins at each of the `stop_times`."""

    def scores(self, choices: Mapping[str, Array], controls: Mapping[str, Schedule], tolerance: float) -> Scores:
        """Run many choices of the decisions, given the values of each, under the same free controls.

        A simulator may do this faster than one by one, and need not tell its observer.
        """
        rows = np.array(list(choices.values())).T.tolist()
        plans = (self.compiled.plan(dict(zip(choices, row, strict=True)), controls) for row in rows)
        runs = [self.evaluate(plan, tolerance) for plan in plans]
        rounds = np.array([run.rounds or (0,) * len(self.compiled.measures) for run in runs], int)
        return Scores(np.array([run.rank[1] for run in runs]), np.array([run.violation for run in runs]), rounds)

    @property
    def scores_in_bulk(self) -> bool:
        """Whether `scores` is several times as fast as `evaluate`."""
        return False

    def for_problem(self, compiled: CompiledProblem) -> Self:
        """A simulator of the same kind for another problem."""
        simulator = type(self)(compiled)
        simulator.observer = self.observer
        return simulator

    def observed(self, evaluation: Evaluation, tolerance: float = ACCURATE) -> Evaluation:
        """The same evaluation, once the observer has seen it. Past its deadline, the search ends here instead."""
        if self.observer:
            self.observer(self, evaluation, tolerance)
        check_deadline()
        return evaluation

    def work(self, evaluation: Evaluation) -> float:
        """The instructions that a traced evaluation took, which size a search. The default means "very many"."""
        return math.inf

    def expect(self, runs: int, like: Evaluation) -> None:  # noqa: B027
        """A hint that this many runs will follow, each about as long as this traced one."""

    def take_sizes_from(self, evaluations: Sequence[Evaluation]) -> None:  # noqa: B027
        """A hint of how large the totals can get, from evaluations that were made in other processes."""

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.compiled,)


class Direction(NamedTuple):
    """A number to differentiate by.

    It is the decision, plain parameter or initial value `name`; or, of the control `name`, the `value` or the `time`
    at that position in its schedule.
    """

    name: str
    value: int | None = None
    time: int | None = None


class SmoothForm(ABC):
    """The objective and the residuals near one plan, each as the maximum of smooth terms.

    A peak over time is not differentiable where two local maxima are equal, and an optimum tends to lie just there.
    So a goal that holds a peak has one term for each window of time. There is a row of terms for each sample, and
    a single run is one sample.

    Attributes:
        goals: For each term, 0 if it belongs to the objective, and otherwise 1 plus its constraint row.
        used: For each sample and term, whether it counts.
        tail: The objective is the mean over this share of the samples, the dearest ones.
    """

    goals: Array
    used: Array
    tail: float = 1.0

    @abstractmethod
    def values(self, plan: Plan) -> tuple[Evaluation, Array]:
        """A plan's evaluation, and its terms by sample. Residuals are scaled, and all is NaN where a run fails."""

    @abstractmethod
    def jacobian(self, plan: Plan, directions: Sequence[Direction], sample: int) -> Array:
        """The exact derivatives of one sample's terms, with a column for each direction."""


class DifferentiableSimulator(Simulator):
    """A simulator that also gives exact derivatives, which shooting needs."""

    @abstractmethod
    def smooth_form(self, start: Evaluation, window_edges: Sequence[float]) -> SmoothForm:
        """The smooth form around a plan that ran, with its peaks split at these times."""
