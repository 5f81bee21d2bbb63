"""The answer of `sweep`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from policyopt.problem.problem import FORMAT
from policyopt.results.frames import data_frame, flatten, from_rows
from policyopt.results.result import Notice, Part, Result, figures_row, schedule_table

if TYPE_CHECKING:
    from pandas import DataFrame


Status = Literal["solved", "infeasible", "failed"]
Varied = dict[str, float | str]

SCENARIO = "scenario"
"""The key in `varied` of a scenario's name."""


class Point(Result):
    """The result at one point of a sweep, with the values `varied` there."""

    varied: Varied


class Failure(Part):
    """A point that has no result, or whose result failed its check."""

    varied: Varied
    message: str


class Sweep(Part):
    """The answer of `sweep`: a result at each point of a grid of values.

    Attributes:
        format: The version of the JSON format, which is 1.
        kind: "sweep".
        status: The best status of any point: "solved", "infeasible" or "failed".
        axes: The values of each name that is varied.
        failures: The values `varied` and the `message` of each point that has no result, or failed its check.
        warnings: Those about the sweep. Each result has its own.
        results: A `Result` for each point, with its values as `varied`, in the order of `axes`, the last changing
            fastest.
        held: With `hold`, the plan that was held fixed, at the values that it was made for.

    Example:
        >>> import policyopt
        >>> answer = policyopt.sweep("one_lockdown", policy="at_once", vary={"beta": [0.4, 0.5]})
        >>> answer.to_frame()[["varied.beta", "costs.economy"]]  # 0.004 * 0.5 * 20 days
           varied.beta  costs.economy
        0          0.4           0.04
        1          0.5           0.04
    """

    format: int = FORMAT
    kind: Literal["sweep"] = "sweep"
    status: Status
    axes: dict[str, list[float | str]] = Field(min_length=1, max_length=2)
    failures: list[Failure]
    warnings: list[Notice] = []
    results: list[Point] = Field(min_length=1)
    held: Result | None = None

    def to_frame(self, table: str = "points") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "points" (the default) has a row for each result, with its values and figures. "schedule" has the
                pieces and rounds of every plan. "failures" has a row for each.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        labelled = [(flatten(point.varied, "varied."), point) for point in self.results]
        return data_frame(
            table,
            {
                "points": lambda: from_rows(labels | figures_row(point) for labels, point in labelled),
                "schedule": lambda: schedule_table(labelled),
                "failures": lambda: from_rows(
                    map(flatten, self.failures), *(f"varied.{name}" for name in self.axes), "message"
                ),
            },
        )


def label(varied: Mapping[str, float | str]) -> str:
    """The name of a point, such as "beta=0.3, gamma=0.1"."""
    return ", ".join(
        f"{name}={value if isinstance(value, str) else format(value, '.12g')}" for name, value in varied.items()
    )


def status_of(results: Sequence[Result]) -> Status:
    """The status of a study: the best that any of its results has."""
    statuses = {result.status for result in results}
    if statuses & {"solved", "simulated"}:
        return "solved"
    return "infeasible" if "infeasible" in statuses else "failed"


def score(result: Result) -> float:
    """What a solve made small: the objective or, under uncertainty, its statistic."""
    return result.risk.value if result.risk else result.objective
