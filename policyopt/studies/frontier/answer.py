"""The answer of `frontier`."""

from typing import Literal

from pydantic import Field

from policyopt.problem.problem import FORMAT
from policyopt.results.result import Notice, Part, Result
from policyopt.studies.sweep.answer import Status


class Tradeoff(Result):
    """A plan on its policy's front: the least `second` cost found for so little of the `first`."""

    first: float
    second: float
    marginal_cost: float | None = None
    """What one unit less of the first cost adds to the second, at this point. None where the front has no slope."""
    incremental_cost: float | None = None
    """The same, on average over the step from the next cheaper plan of the policy."""
    beaten_by: str | None = None
    """Another policy, with a plan that is better on one cost and no worse on the other."""


class Failure(Part):
    policy: str
    point: str
    message: str


class Frontier(Part):
    """`results` are by policy, and then from the least of the first cost to the most."""

    format: int = FORMAT
    kind: Literal["frontier"] = "frontier"
    status: Status
    first: str
    second: str
    failures: list[Failure]
    warnings: list[Notice] = []
    results: list[Tradeoff] = Field(min_length=1)

    def fronts(self) -> dict[str, list[Tradeoff]]:
        return {own.policy: [point for point in self.results if point.policy == own.policy] for own in self.results}
