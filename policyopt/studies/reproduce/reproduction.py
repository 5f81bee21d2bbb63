"""The answer of `reproduce`."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike
from pydantic import Field, InstanceOf

from policyopt.problem.problem import FORMAT
from policyopt.results.frames import Table, data_frame, from_rows
from policyopt.results.result import Notice, Part, Result

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Curve:
    """One curve of a paper's figure."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: int | None = None
    """A place in the palette. By default, the curve's place in its panel."""
    style: Literal["line", "dashed", "point", "joined"] = "line"


@dataclass(frozen=True, eq=False)
class Panel:
    """One panel of a paper's figure. `x` and `y` label its axes."""

    title: str
    x: str
    y: str
    curves: list[Curve]
    spans: tuple[tuple[float, float], ...] = ()
    """The times for which a measure is on."""
    log: bool = False


class Row(Part):
    """One quantity. `printed` is the paper's number or claim, and `why` explains a difference."""

    quantity: str
    computed: list[float]
    closed_form: list[float] | None = None
    """The same from a formula, where `computed` comes from a simulation."""
    printed: str | None = None
    agrees: bool | None = None
    why: str | None = None


class Contest(Part):
    """A paper's policy and an optimised one, on the same problem."""

    title: str
    note: str
    curve: str
    """The compartment that shows the difference."""
    published: Result
    optimised: Result
    spent: tuple[float, float] | None = None
    """What the paper's policy and the optimised one cost, where the first is the budget of the second."""

    @property
    def saving(self) -> float:
        """The share of the published policy's objective that the optimised one saves."""
        return 1 - self.optimised.objective / self.published.objective


class Paper(Part):
    """All that was redone of one paper: its numbers, its figures and its contests."""

    model: str
    title: str
    source: str
    remarks: list[str]
    rows: list[Row]
    contests: list[Contest]
    panels: list[InstanceOf[Panel]] = Field(default=[], exclude=True, repr=False)


class Reproduction(Part):
    """The answer of `reproduce`: the papers' numbers computed afresh, and their policies beside optimised ones.

    Attributes:
        format: The version of the JSON format, which is 1.
        kind: "reproduction".
        status: "solved", or "failed" if any part could not be computed or verified.
        options: The options given that bear on the answer.
        warnings: Each part that failed, and each option that had no effect.
        papers: For each its `model`, `title`, `source` and `remarks`; the `rows` that set a `printed` number or claim
            beside the `computed` one; and the `contests`, each with a `published` and an `optimised` `Result`.

    Example:
        >>> import policyopt
        >>> contests = policyopt.reproduce("sirdi", trials=8).to_frame("contests")
        >>> bool((contests["optimised.objective"] < contests["published.objective"]).all())
        True
    """

    format: int = FORMAT
    kind: Literal["reproduction"] = "reproduction"
    status: Literal["solved", "failed"]
    options: dict[str, bool | int | float]
    warnings: list[Notice]
    papers: list[Paper]

    def to_frame(self, table: str = "values") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "values" (the default) has a row for each computed number; `item` counts those of one quantity.
                "contests" has a row for each, with both objectives and the saving.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        return data_frame(table, {"values": self._value_table, "contests": self._contest_table})

    def _value_table(self) -> Table:
        rows = []
        for paper in self.papers:
            for row in paper.rows:
                verdict = {"printed": row.printed, "agrees": row.agrees, "why": row.why}
                for item, (computed, closed_form) in enumerate(zip_longest(row.computed, row.closed_form or ())):
                    numbers = {"item": item, "computed": computed, "closed_form": closed_form}
                    rows.append({"model": paper.model, "quantity": row.quantity, **numbers, **verdict})
        return from_rows(rows, "model", "quantity")

    def _contest_table(self) -> Table:
        rows = (
            {
                "model": paper.model,
                "title": contest.title,
                "published.objective": contest.published.objective,
                "optimised.objective": contest.optimised.objective,
                "saving": contest.saving,
            }
            for paper in self.papers
            for contest in paper.contests
        )
        return from_rows(rows, "model", "title")
