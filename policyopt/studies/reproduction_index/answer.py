"""The answer of `reproduction-index`."""

from datetime import date
from typing import Literal

from policyopt.problem.problem import FORMAT
from policyopt.results.result import Notice, Part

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
    time: Time
    active: float | None = None
    recovered: float | None = None
    dead: float | None = None


class ReproductionIndex(Window):
    format: int = FORMAT
    kind: Literal["reproduction_index"] = "reproduction_index"
    status: Literal["estimated", "withheld"]
    title: str
    isolated: float
    sources: dict[str, str]
    window: float
    """The length of each moving window, in `unit`s."""
    unit: str
    warnings: list[Notice] = []
    notes: list[Notice] = []
    """What was skipped, summed or assumed in reading."""
    moving: list[Window]
    counts: list[Counts]
