"""The answer of `compare`."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.problem import FORMAT
from policyopt.results.frames import Table, data_frame, flatten, from_rows
from policyopt.results.result import Notice, Part, Result, figures_row, schedule_table

if TYPE_CHECKING:
    from pandas import DataFrame


class Price(Part):
    """The excess of a policy's objective over that of the schedule `free_form`, or why it is `withheld`."""

    excess: float | None = None
    share: float | None = None
    free_form: str | None = None
    withheld: str | None = None


class Standing(Part):
    """A policy's place in the ranking, and what it asks of people."""

    policy: str
    rank: int | None = None
    """None if it breaks a constraint, fails its check, or escapes a cost."""
    not_charged: list[str]
    days_under_measures: float
    switch_count: int | None = None
    """None for a schedule that varies smoothly."""
    price_of_simplicity: Price


class Failure(Part):
    """A policy that raised an error or failed its check."""

    policy: str
    message: str


class Feedback(Part):
    """Under uncertainty, the best policy that reacts to the epidemic against the best that is fixed in advance."""

    rule: str
    schedule: str
    saving: float
    """In the statistic that ranks them; negative if the schedule is better. `error` is its standard error."""
    error: float | None = None
    cheaper_in: float
    """The share of the samples in which the rule costs less."""


class Comparison(Part):
    """The answer of `compare`: each policy at its best, ranked.

    Attributes:
        format: The version of the JSON format, which is 1.
        kind: "comparison".
        status: "solved" if some policy has a verified plan and some plan meets the constraints. Otherwise "failed" if
            a policy failed, and "infeasible" if none did.
        standings: For each result, in the same order: its `policy`, `rank`, the costs `not_charged` to it,
            `days_under_measures`, `switch_count` and `price_of_simplicity`.
        failures: The `policy` and `message` of each that raised an error or failed its check.
        feedback: Under uncertainty, the best policy that reacts to the epidemic against the best fixed in advance.
        warnings: Those about the comparison. Each result has its own.
        results: A `Result` for each policy, best first.
        free_forms: The schedules that prices refer to, other than those among `results`.

    Example:
        >>> import policyopt
        >>> comparison = policyopt.compare("hospital_cap")
        >>> comparison.to_frame()[["policy", "rank", "constraints.beds.met"]]
          policy  rank  constraints.beds.met
        0   free   1.0                  True
        1   none   NaN                 False
    """

    format: int = FORMAT
    kind: Literal["comparison"] = "comparison"
    status: Literal["solved", "infeasible", "failed"]
    standings: list[Standing]
    failures: list[Failure]
    feedback: Feedback | None = None
    warnings: list[Notice] = []
    results: list[Result]
    free_forms: list[Result]

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if not self.results or [result.policy for result in self.results] != [
            standing.policy for standing in self.standings
        ]:
            raise ProblemError("expected one for each result, in the same order", "standings")
        return self

    def result(self, policy: str) -> Result:
        """The result of one policy, or of a free-form schedule.

        Args:
            policy: Its name.

        Returns:
            One of `results` or `free_forms`.

        Raises:
            ProblemError: If the comparison holds no result of that name.
        """
        results = {result.policy: result for result in (*self.results, *self.free_forms)}
        if policy not in results:
            raise ProblemError(unknown("policy", policy, results))
        return results[policy]

    def to_frame(self, table: str = "policies") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "policies" (the default) has a row for each result, best first, with its standing and figures.
                "schedule" has the pieces and rounds of every plan. "failures" has a row for each.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        return data_frame(
            table,
            {
                "policies": self._policy_table,
                "schedule": lambda: schedule_table(
                    ({"policy": result.policy}, result) for result in (*self.results, *self.free_forms)
                ),
                "failures": lambda: from_rows(map(flatten, self.failures), *Failure.model_fields),
            },
        )

    def _policy_table(self) -> Table:
        pairs = zip(self.results, self.standings, strict=True)
        return from_rows((figures_row(result) | flatten(standing) for result, standing in pairs), "policy", "rank")
