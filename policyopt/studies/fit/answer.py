"""The answer of a fit."""

from datetime import date
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, field_serializer

from policyopt.problem.calendar import Calendar
from policyopt.problem.problem import FORMAT, Problem
from policyopt.problem.schema.fit import LossName
from policyopt.results.frames import Row, Table, data_frame, flatten, from_rows
from policyopt.results.result import Check, Notice, Part
from policyopt.studies.fit.observed import Reading

if TYPE_CHECKING:
    from pandas import DataFrame


class Estimated(Part):
    """An estimate and its interval, from `low` to `high`. An end is absent where the data leave that side open."""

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
    """The answer of `fit`: the estimates, how well they match the data, and a problem to plan on.

    Attributes:
        kind: "fit".
        format: The version of the JSON format, which is 1.
        status: "fitted", or "failed" if the reference simulator does not confirm the fit.
        title: The problem's title.
        loss: "squares", "poisson" or "negative-binomial".
        estimates: For each name its `value`, its interval from `low` to `high`, whether it is `on_bound`, and whether
            the data have `determined` it.
        level: The confidence level of the intervals.
        log_likelihood: The log-likelihood at the estimates.
        sum_of_squares: The sum of the squared differences between the observed and the fitted values.
        series: For each observed series its `times`, the `observed` and `fitted` values, a prediction interval from
            `low` to `high`, and the `residuals`.
        start_date: The date of time 0, if the problem has one.
        time_unit: The unit of the times.
        starts: How many starts the search made.
        starts_agreeing: How many of them ended at the best fit.
        seed: The seed of the search.
        check: The `gap` between the reference simulator's run and the fitted one, and whether the check `passed`.
        notes: What was skipped, summed or assumed in reading the data.
        warnings: Doubts about the data, the estimates and the residuals.
        versions: The versions of policyopt and its numerical libraries.
        problem: The problem with the estimates, their joint samples and `today`, ready for `solve`. None if a past
            policy cannot be written into the model.

    Example:
        >>> import policyopt
        >>> fitted = policyopt.fit("school_influenza", starts=1, samples=0)
        >>> fitted.to_frame()[["name", "value"]].round(1)
            name  value
        0   beta    1.7
        1  gamma    0.4
    """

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
    def _dump_problem(self, problem: Problem | None) -> dict[str, Any] | None:
        return problem.to_dict() if problem else None

    def to_frame(self, table: str = "estimates") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "estimates" (the default) has a row for each, with its interval. "series" has a row for each
                observation, with the fitted value, its prediction interval and the residual.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        estimates = ({"name": name, **flatten(estimate)} for name, estimate in self.estimates.items())
        return data_frame(table, {"estimates": lambda: from_rows(estimates), "series": self._series_table})

    def _series_table(self) -> Table:
        calendar = Calendar(self.start_date, self.time_unit)
        rows = []
        for match in self.series:
            for index, time in enumerate(match.times):
                row: Row = {"series": match.column, "time": time}
                if self.start_date:
                    row["date"] = calendar.date_of(time)
                for key in ("observed", "fitted", "low", "high", "residuals"):
                    row[key] = getattr(match, key)[index]
                rows.append(row)
        return from_rows(rows)
