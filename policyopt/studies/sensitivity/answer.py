"""The answer of `sensitivity`."""

from typing import Literal

from policyopt.problem.problem import FORMAT
from policyopt.results.result import Notice, Part, Result


class Change(Part):
    """The best that can be done with a parameter at `value`. `message` says why a point failed."""

    value: float
    status: Literal["solved", "infeasible", "failed"]
    objective: float | None = None
    message: str | None = None


class Influence(Part):
    parameter: str
    value: float
    lower: Change
    higher: Change
    slope: float | None = None
    """Of the best objective, from the lower value to the higher."""
    elasticity: float | None = None
    """The relative change in the best objective for each relative change in the parameter."""


class LateStart(Part):
    """The plan first acts at `start`. These are the outcomes if nothing can be done for `by` longer."""

    start: float
    by: float
    reoptimized: Result | None = None
    shifted: Result | None = None


class Sensitivity(Part):
    """`parameters` are in order of influence."""

    format: int = FORMAT
    kind: Literal["sensitivity"] = "sensitivity"
    change: float
    parameters: list[Influence]
    shadow_prices: dict[str, float]
    late_start: LateStart | None = None
    warnings: list[Notice] = []
    result: Result
