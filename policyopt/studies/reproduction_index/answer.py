"""The answer of `reproduction-index`."""

from datetime import date
from typing import TYPE_CHECKING, Literal

from policyopt.problem.problem import FORMAT
from policyopt.results.frames import data_frame, flatten, from_rows
from policyopt.results.result import Notice, Part

if TYPE_CHECKING:
    from pandas import DataFrame


Time = float | date


class Window(Part):
    """Changes from `first` to `last`. There is either an `index`, or the reason why it is `withheld`."""

    first: Time
    last: Time
    change_in_active: float | None = None
    change_in_recovered: float | None = None
    change_in_dead: float | None = None
    index: float | None = None
    critical_isolation: float | None = None
    """The isolated share that would bring the index to 1, or 0 if it is no higher without any."""
    withheld: str | None = None
    face_value: float | None = None
    """What the formula gives across a correction. It is not to be relied on."""


class Counts(Part):
    """The active, recovered and dead at one time."""

    time: Time
    active: float | None = None
    recovered: float | None = None
    dead: float | None = None


class ReproductionIndex(Window):
    """The answer of `reproduction_index`: the index over a whole period, and over each moving window.

    Attributes:
        first: The date or day on which the period begins.
        last: The date or day on which it ends.
        change_in_active: The change in the active cases over the period.
        change_in_recovered: The change in the recovered.
        change_in_dead: The change in the dead.
        index: The new cases for each case that ended. None if it is withheld.
        critical_isolation: The isolated share that would bring the index to 1, or 0 if it is no higher without any.
        withheld: Why the data cannot support an index, if they cannot.
        face_value: What the formula gives across a correction of the counts. It is not to be relied on.
        format: The version of the JSON format, which is 1.
        kind: "reproduction_index".
        status: "estimated" or "withheld".
        title: Heads reports and figures.
        isolated: The share that was isolated already.
        sources: Where each series was read from.
        window: The length of each moving window, in `unit`s.
        unit: The unit of `window`.
        warnings: Doubts about the counts.
        notes: What was skipped, summed or assumed in reading.
        moving: For each moving window, the fields from `first` to `face_value`.
        counts: The `active`, `recovered` and `dead` at each `time`.

    Example:
        >>> import policyopt
        >>> counts = {"day": [0, 7, 14], "confirmed": [100, 300, 600], "recovered": [0, 90, 280], "dead": [0, 10, 20]}
        >>> policyopt.reproduction_index(counts).to_frame()[["first", "last", "index"]]
           first  last  index
        0    0.0   7.0    2.0
        1    7.0  14.0    1.5
    """

    format: int = FORMAT
    kind: Literal["reproduction_index"] = "reproduction_index"
    status: Literal["estimated", "withheld"]
    title: str
    isolated: float
    sources: dict[str, str]
    window: float
    unit: str
    warnings: list[Notice] = []
    notes: list[Notice] = []
    moving: list[Window]
    counts: list[Counts]

    def to_frame(self, table: str = "moving") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "moving" (the default) has a row for each moving window. "counts" has a row for each time.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        return data_frame(
            table,
            {
                "moving": lambda: from_rows(map(flatten, self.moving), *Window.model_fields),
                "counts": lambda: from_rows(map(flatten, self.counts), *Counts.model_fields),
            },
        )
