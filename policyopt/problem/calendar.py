"""Between dates and the problem's own time."""

import math
from dataclasses import dataclass
from datetime import date

from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, number, rewrite, walk

DAYS_IN = {"day": 1.0, "week": 7.0, "year": 365.25}
_MIDNIGHT_TOLERANCE = 1e-6
"""In days. A time that rounding leaves just short of midnight falls in the day that then begins."""


@dataclass(frozen=True)
class Calendar:
    """Converts between dates and the problem's time, which counts `unit`s from the date `start`."""

    start: date | None
    unit: str
    today: float | None = None
    """The time from which policies may act. In expressions, the name today stands for it."""

    def time_of(self, day: date) -> float:
        """The time at which a day begins."""
        if self.start is None:
            raise ProblemError(f"the date {day} needs a start_date at the top of the file")
        return (day - self.start).days / DAYS_IN[self.unit]

    def date_of(self, time: float) -> date | None:
        """The day in which a time falls, or None where there is no such date."""
        if self.start is None:
            return None
        ordinal = self.start.toordinal() + math.floor(time * DAYS_IN[self.unit] + _MIDNIGHT_TOLERANCE)
        return date.fromordinal(ordinal) if 1 <= ordinal <= date.max.toordinal() else None

    def without_dates(self, node: Node) -> Node:
        """The tree with each date, and the name today, replaced by its time."""

        def convert(part: Node) -> Node:
            if self.today is not None and part.op == "name" and part.name == "today":
                return number(self.today)
            return number(self.time_of(date.fromordinal(int(part.value)))) if part.op == "date" else part

        return rewrite(node, convert) if any(part.op == "date" or part.name == "today" for part in walk(node)) else node
