"""The answer of `frontier`."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from policyopt.problem.problem import FORMAT
from policyopt.results.frames import Row, data_frame, flatten, from_rows
from policyopt.results.result import Notice, Part, Result, figures_row, schedule_table
from policyopt.studies.sweep.answer import Status

if TYPE_CHECKING:
    from pandas import DataFrame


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
    """A point of a policy's front that could not be solved or verified."""

    policy: str
    point: str
    message: str


class Frontier(Part):
    """The answer of `frontier`: the Pareto front of two costs, under each policy.

    Attributes:
        format: The version of the JSON format, which is 1.
        kind: "frontier".
        status: The best status of any point: "solved", "infeasible" or "failed".
        first: The cost that is capped.
        second: The cost that is minimised.
        failures: The `policy`, `point` and `message` of each solve that failed.
        warnings: Those about the frontier. Each result has its own.
        results: A `Result` for each plan, by policy, and then from the least of the first cost to the most. Each also
            has its `first` and `second` cost, its `marginal_cost` and `incremental_cost`, and any policy that it is
            `beaten_by`.

    Example:
        >>> import policyopt
        >>> front = policyopt.frontier("one_lockdown", policy=["at_once", "none"])
        >>> front.to_frame()[["policy", "second"]]
            policy  second
        0  at_once    0.04
        1     none    0.00
    """

    format: int = FORMAT
    kind: Literal["frontier"] = "frontier"
    status: Status
    first: str
    second: str
    failures: list[Failure]
    warnings: list[Notice] = []
    results: list[Tradeoff] = Field(min_length=1)

    def fronts(self) -> dict[str, list[Tradeoff]]:
        """The plans on each policy's front, by its name."""
        fronts: dict[str, list[Tradeoff]] = {}
        for point in self.results:
            fronts.setdefault(point.policy, []).append(point)
        return fronts

    def to_frame(self, table: str = "points") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "points" (the default) has a row for each plan, with its two costs and its other figures. "schedule"
                has the pieces and rounds of every plan. "failures" has a row for each.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        return data_frame(
            table,
            {
                "points": lambda: from_rows(map(_point_row, self.results)),
                "schedule": lambda: schedule_table((_position(point), point) for point in self.results),
                "failures": lambda: from_rows(map(flatten, self.failures), *Failure.model_fields),
            },
        )


def _position(point: Tradeoff) -> Row:
    return {"policy": point.policy, "first": point.first, "second": point.second}


def _point_row(point: Tradeoff) -> Row:
    slopes = {"marginal_cost": point.marginal_cost, "incremental_cost": point.incremental_cost}
    return _position(point) | slopes | {"beaten_by": point.beaten_by} | figures_row(point)
