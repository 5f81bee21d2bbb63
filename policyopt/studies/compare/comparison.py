"""The answer of `compare`."""

from typing import Literal, Self

from pydantic import model_validator

from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.problem import FORMAT
from policyopt.results.result import Notice, Part, Result


class Price(Part):
    """The excess of a policy's objective over that of the schedule `free_form`, or why it is `withheld`."""

    excess: float | None = None
    share: float | None = None
    free_form: str | None = None
    withheld: str | None = None


class Standing(Part):
    policy: str
    rank: int | None = None
    """None if it breaks a constraint, fails its check, or escapes a cost."""
    not_charged: list[str]
    days_under_measures: float
    switch_count: int | None = None
    """None for a schedule that varies smoothly."""
    price_of_simplicity: Price


class Failure(Part):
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
    """`results` and `standings` are in the same order, best first."""

    format: int = FORMAT
    kind: Literal["comparison"] = "comparison"
    status: Literal["solved", "infeasible", "failed"]
    standings: list[Standing]
    failures: list[Failure]
    feedback: Feedback | None = None
    warnings: list[Notice] = []
    results: list[Result]
    free_forms: list[Result]
    """The schedules that prices refer to, other than those among `results`."""

    @model_validator(mode="after")
    def _in_step(self) -> Self:
        if not self.results or [own.policy for own in self.results] != [own.policy for own in self.standings]:
            raise ProblemError("expected one for each result, in the same order", "standings")
        return self

    def result(self, policy: str) -> Result:
        results = {own.policy: own for own in (*self.results, *self.free_forms)}
        if policy not in results:
            raise ProblemError(unknown("policy", policy, results))
        return results[policy]
