"""The answer of `sensitivity`."""

from typing import TYPE_CHECKING, Literal

from policyopt.problem.problem import FORMAT
from policyopt.results.frames import Table, data_frame, flatten, from_rows
from policyopt.results.result import Notice, Part, Result, constraint_table, figures_row

if TYPE_CHECKING:
    from pandas import DataFrame


class Change(Part):
    """The best that can be done with a parameter at `value`. `message` says why a point failed."""

    value: float
    status: Literal["solved", "infeasible", "failed"]
    objective: float | None = None
    message: str | None = None


class Influence(Part):
    """How the best objective moves with one parameter, from its stated `value`."""

    parameter: str
    value: float
    lower: Change
    higher: Change
    slope: float | None = None
    """Of the best objective, from the lower value to the higher."""
    elasticity: float | None = None
    """The relative change in the best objective for each relative change in the parameter."""


class LateStart(Part):
    """The results if nothing can be done for `by` longer than `start`, when the plan first acts."""

    start: float
    by: float
    reoptimized: Result | None = None
    shifted: Result | None = None


class Sensitivity(Part):
    """The answer of `sensitivity`: what the best cost depends on.

    Attributes:
        format: The version of the JSON format, which is 1.
        kind: "sensitivity".
        change: The share by which each parameter was lowered and raised.
        parameters: In order of influence, for each `parameter` its `value`, the best objective with it `lower` and
            `higher`, and the `slope` and `elasticity` of that objective.
        shadow_prices: The derivative of the best objective by the limit of each constraint that binds.
        late_start: The results of starting late, with the plan `reoptimized` and with it merely `shifted`.
        warnings: Those about the study. The result has its own.
        result: The `Result` of the problem as stated.

    Example:
        >>> import policyopt
        >>> study = policyopt.sensitivity("one_lockdown", policy="at_once", parameters="beta", change=0.2)
        >>> study.to_frame()[["parameter", "lower.value", "higher.value"]]
          parameter  lower.value  higher.value
        0      beta          0.4           0.6
    """

    format: int = FORMAT
    kind: Literal["sensitivity"] = "sensitivity"
    change: float
    parameters: list[Influence]
    shadow_prices: dict[str, float]
    late_start: LateStart | None = None
    warnings: list[Notice] = []
    result: Result

    def to_frame(self, table: str = "parameters") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "parameters" (the default) has a row for each, in order of influence. "shadow_prices" has a row for
                each constraint. "late_start" has the figures of the plan on time, and of each late one.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        return data_frame(
            table,
            {
                "parameters": lambda: from_rows(
                    map(flatten, self.parameters), "parameter", "value", "slope", "elasticity"
                ),
                "shadow_prices": lambda: constraint_table(self.result),
                "late_start": self._late_start_table,
            },
        )

    def _late_start_table(self) -> Table:
        results: dict[str, Result | None] = {"on time": self.result}
        if self.late_start:
            results |= {"reoptimized": self.late_start.reoptimized, "shifted": self.late_start.shifted}
        return from_rows({"plan": name} | figures_row(result) for name, result in results.items() if result)
