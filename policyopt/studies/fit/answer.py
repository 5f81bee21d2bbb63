"""The answer of a fit."""

from datetime import date
from typing import Any, Literal

from pydantic import Field, field_serializer

from policyopt.problem.problem import FORMAT, Problem
from policyopt.problem.schema.fit import LossName
from policyopt.results.result import Check, Notice, Part
from policyopt.studies.fit.observed import Reading


class Estimated(Part):
    """`low` and `high` end its interval. One is absent where the data leave that side open."""

    value: float
    low: float | None = None
    high: float | None = None
    on_bound: bool
    determined: bool
    """False where it cannot be told apart from others, or hardly changes the fit."""
    widened: float | None = None
    """About how many times wider the interval is made, for errors that are not as the loss assumes."""


class Match(Part):
    """One series beside the reference simulator's values. 95% of observations should lie from `low` to `high`."""

    expression: str
    column: str
    reading: Reading
    times: list[float]
    observed: list[float]
    fitted: list[float]
    low: list[float]
    high: list[float]
    residuals: list[float]
    """Observed less fitted, in standard deviations of the noise."""
    explained: float | None = None
    """The share of the series' variance."""
    standard_deviation: float | None = None
    dispersion: float | None = None
    """k, in variance = mean + mean^2 / k."""


class Fitted(Part):
    """`problem` has the estimates, their joint samples and `today`, and is ready for `solve`."""

    kind: Literal["fit"] = "fit"
    format: int = FORMAT
    status: Literal["fitted", "failed"]
    title: str
    loss: LossName
    estimates: dict[str, Estimated]
    level: float
    log_likelihood: float
    sum_of_squares: float
    series: list[Match]
    start_date: date | None = None
    time_unit: str
    starts: int
    starts_agreeing: int
    seed: int
    check: Check
    notes: list[Notice]
    warnings: list[Notice]
    versions: dict[str, str]
    problem: Problem | None = Field(default=None, repr=False)

    @field_serializer("problem")
    def _as_stated(self, problem: Problem | None) -> dict[str, Any] | None:
        return problem.to_dict() if problem else None
