"""A series over time, and what is worth saying about it."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from policyopt.io.tables.names import some
from policyopt.problem.calendar import DAYS_IN, Calendar
from policyopt.problem.errors import ProblemError
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a table over time, with notes on how it was read."""

    name: str
    times: Array
    """Rising. Dates are their ordinals, a week is its Monday, and other times are the table's own numbers."""
    values: Array
    """As the table has them, with NaN for a gap. In an evenly spaced series, a missing row is a gap too."""
    dated: bool
    unit: str | None
    """Of `times`: day, week or year, or None where the table does not say."""
    period: float | None
    """7 for ISO weeks: the days that a value covers, from its time onwards. Otherwise None."""
    stopped: float | None
    """The time from which there are only gaps, or only zeros in what was a running total."""
    notes: list[Notice]
    """The codes are skipped, assumed, summed, left_out, gap, correction, stopped and never_reported."""

    @property
    def dates(self) -> list[date] | None:
        return [date.fromordinal(int(time)) for time in self.times] if self.dated else None

    @property
    def reported(self) -> Array:
        """The values, with NaN for the zeros that follow the end of reporting."""
        return self.values if self.stopped is None else np.where(self.times < self.stopped, self.values, np.nan)

    def times_on(self, calendar: Calendar) -> Array:
        """The times as a problem counts them."""
        if (dates := self.dates) is not None:
            return np.array([calendar.time_of(day) for day in dates])
        return self.times * DAYS_IN[self.unit or calendar.unit] / DAYS_IN[calendar.unit]


def time_text(time: float, dated: bool) -> str:
    """A time of a series as a message shows it."""
    return date.fromordinal(int(time)).isoformat() if dated else f"time {time:.10g}"


def time_at(limit: date | float, dated: bool, key: str) -> float:
    """A first or last time, as a series counts."""
    if isinstance(limit, date) != dated:
        kind = "dates, so give a date such as 2020-03-31" if dated else "day numbers, so give a number"
        raise ProblemError(f"the table has {kind}, not {limit}", key)
    return float(limit.toordinal() if isinstance(limit, date) else limit)


def with_gaps(values: dict[float, float]) -> tuple[Array, Array]:
    """Times in order, with those that an evenly spaced series lacks, and their values."""
    times = np.array(sorted(values), float)
    if len(times) > 2:
        steps = np.diff(times)
        step = min(Counter(steps).items(), key=lambda item: (-item[1], item[0]))[0]
        even = step % 1 == 0 and not (steps % step).any() and 2 * (steps == step).sum() >= len(steps)
        if even and steps.sum() / step < 100 * len(times):
            times = times[0] + step * np.arange(steps.sum() // step + 1)
    return times, np.array([values.get(time, np.nan) for time in times])


def is_running_total(values: Array) -> bool:
    """Whether a series rises nearly whenever it changes, apart from any zeros at its end."""
    changes = np.diff(np.trim_zeros(values[~np.isnan(values)], "b"))
    return bool((changes > 0).sum() >= max(2, 9 * (changes < 0).sum()))


def end_of_reporting(times: Array, values: Array) -> float | None:
    """The time from which there are only gaps, or only zeros in a running total. None if there is no such time."""
    reported = ~np.isnan(values)
    if is_running_total(values):
        reported &= values != 0
    after = np.flatnonzero(reported)[-1] + 1 if reported.any() else len(times)
    return float(times[after]) if after < len(times) else None


def remarks(series: Series, running_total: bool) -> list[Notice]:
    """Notes on a series that is empty, stops, has gaps or was corrected."""
    name, values = series.name, series.reported
    known = ~np.isnan(values)
    notes = []

    def add_note(code: Code, template: str, times: Array) -> None:
        when = some([time_text(time, series.dated) for time in times], 3)
        first = time_text(times[0], True) if series.dated else float(times[0])
        data: dict[str, JsonValue] = {"series": name, "first": first, "count": len(times)}
        notes.append(Notice(code=code, message=template.format(name=name, when=when), data=data))

    if series.stopped is not None:
        add_note(Code.STOPPED, "{name} stops being reported from {when}.", np.array([series.stopped]))
    elif not np.nan_to_num(series.values).any():
        message = f"{name} is 0 throughout, so it may never have been reported."
        notes.append(Notice(code=Code.NEVER_REPORTED, message=message, data={"series": name}))
    gaps = ~known & (series.times < (np.inf if series.stopped is None else series.stopped))
    if gaps.any():
        add_note(Code.GAP, "{name} has no value at {when}.", series.times[gaps])
    falls = np.diff(values[known]) < 0
    if (values < 0).any():
        add_note(Code.CORRECTION, "{name} is negative at {when}, as after a correction.", series.times[values < 0])
    elif running_total and falls.any():
        template = "{name} falls at {when}; if it is a running total, it was corrected."
        add_note(Code.CORRECTION, template, series.times[known][1:][falls])
    return notes
