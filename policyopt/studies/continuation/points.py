"""A point of a continuation: the problem there, and its solution."""

from typing import NamedTuple

from policyopt.optimize.strategies.warm_start import can_warm_start
from policyopt.optimize.structure import has_choices
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Result, plan_of
from policyopt.studies.executor import UNVERIFIED


class PointSpec(NamedTuple):
    """The problem at one point.

    Attributes:
        held: A plan to replay here, in place of any optimisation.
        caption: If given, all that is reported as progress while this point is being solved.
    """

    problem: Problem
    policy: str
    held: Plan | None = None
    caption: str | None = None

    @property
    def compiled(self) -> CompiledProblem:
        return compiled_problem(self.problem, self.policy)

    @property
    def searches(self) -> bool:
        """Whether there is anything to choose here."""
        try:
            return self.held is None and has_choices(self.compiled)
        except ProblemError:
            return False

    @property
    def can_warm_start(self) -> bool:
        """Whether it can be solved from the optima of a neighbour."""
        try:
            return self.held is None and self.problem.uncertainty is None and can_warm_start(self.compiled)
        except ProblemError:
            return False  # solving it from scratch records why


class PointSolution(NamedTuple):
    """The result at one point and its other local optima, or the `failure` that says why there is none."""

    result: Result | None = None
    other_optima: tuple[Plan, ...] = ()
    failure: str | None = None

    @property
    def plans(self) -> list[Plan]:
        """The plan of each local optimum, best first."""
        return [plan_of(self.result), *self.other_optima] if self.result else []

    @property
    def verified_result(self) -> Result | None:
        """The result, unless it failed the check by the reference simulator."""
        return self.result if self.result and self.result.status != "failed" else None

    @property
    def failure_message(self) -> str:
        """Why there is no verified result, where there is none."""
        return self.failure or UNVERIFIED

    @property
    def rank(self) -> tuple[int, float]:
        """A sort key: solved results by their objective, then any other result, then none."""
        if self.result is None:
            return 2, 0.0
        if self.result.status != "solved":
            return 1, 0.0
        return 0, self.result.objective


Solutions = dict[str, PointSolution]
"""By the name of the point."""
