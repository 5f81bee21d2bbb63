"""Numbers and times as they are shown."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from policyopt.problem.calendar import Calendar


def figure(value: float, digits: int = 5) -> str:
    """A number to some significant digits. Head counts keep all theirs, in groups of three."""
    if 10**digits - 0.5 <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:,.{digits}g}")


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def percent(share: float) -> str:
    """A share as a percentage, to three digits or as many more as tell it from 100%."""
    digits = 3
    # 99.97% is not 100%.
    while digits < 6 and share < 1 - 1e-6 and figure(100 * share, digits) == "100":
        digits += 1
    return f"{figure(100 * share, digits)}%"


def counted(count: float, noun: str) -> str:
    """A count with its noun, as in "1 day" and "2 days"."""
    amount = figure(count, 4)
    return f"{amount} {noun}" if amount == "1" else f"{amount} {noun}s"


def listed(items: Sequence[str]) -> str:
    """Items joined as in "a, b and c"."""
    return f"{', '.join(items[:-1])} and {items[-1]}" if items[1:] else "".join(items)


@dataclass(frozen=True)
class Clock:
    """Formats times in a problem's own unit, with dates where it has them."""

    calendar: Calendar
    horizon: float

    def at(self, time: float) -> str:
        return self._at(time, self._decimals)

    def span(self, start: float, end: float) -> str:
        """An interval in words, with enough decimals to tell its ends apart."""
        decimals = self._decimals
        while start < end and round(start, decimals) == round(end, decimals) and decimals < 9:
            decimals += 1
        return f"from {self._at(start, decimals)} to {self._at(end, decimals)}"

    def length(self, time: float) -> str:
        return counted(round(time, self._decimals) or time, self.calendar.unit)

    @property
    def _decimals(self) -> int:
        return max(1, 3 - math.floor(math.log10(self.horizon)))

    def _at(self, time: float, decimals: int) -> str:
        day = self.calendar.date_of(time)
        dated = f" ({day.day} {day:%b} {day.year})" if day else ""
        return f"{self.calendar.unit} {exact(round(time, decimals))}{dated}"
