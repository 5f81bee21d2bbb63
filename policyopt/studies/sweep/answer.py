"""The answer of `sweep`."""

from collections.abc import Mapping, Sequence
from typing import Literal

from pydantic import Field

from policyopt.problem.problem import FORMAT
from policyopt.results.result import Notice, Part, Result

Status = Literal["solved", "infeasible", "failed"]
Varied = dict[str, float | str]

SCENARIO = "scenario"
"""The key in `varied` of a scenario's name."""


class Point(Result):
    varied: Varied


class Failure(Part):
    varied: Varied
    message: str


class Sweep(Part):
    """`results` are in the order of `axes`, the last changing fastest. A point with no result is in `failures`."""

    format: int = FORMAT
    kind: Literal["sweep"] = "sweep"
    status: Status
    axes: dict[str, list[float | str]] = Field(min_length=1, max_length=2)
    failures: list[Failure]
    warnings: list[Notice] = []
    results: list[Point] = Field(min_length=1)
    held: Result | None = None
    """The plan that was held fixed, at the values that it was made for."""


def label(varied: Mapping[str, float | str]) -> str:
    return ", ".join(f"{name}={own if isinstance(own, str) else format(own, '.12g')}" for name, own in varied.items())


def status_of(results: Sequence[Result]) -> Status:
    statuses = {result.status for result in results}
    return "solved" if statuses & {"solved", "simulated"} else "infeasible" if "infeasible" in statuses else "failed"


def score(result: Result) -> float:
    """What a solve made small: the objective or, under uncertainty, its statistic."""
    return result.risk.value if result.risk else result.objective
