"""A series over time, and what is worth saying about it."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from policyopt.io.tables.names import some
from policyopt.problem.calendar import DAYS_IN, Calendar
from policyopt.problem.errors import ProblemError
from policyopt.results.result import Notice

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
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


def stop_of(times: Array, values: Array) -> float | None:
    live = ~np.isnan(values) & ((values != 0) | (not is_running_total(values)))
    after = np.flatnonzero(live)[-1] + 1 if live.any() else len(times)
    return float(times[after]) if after < len(times) else None


def remarks(series: Series, running_total: bool) -> list[Notice]:
    name, values, said = series.name, series.reported, {}
    known = ~np.isnan(values)

    def at(times: Array) -> str:
        return some([time_text(time, series.dated) for time in times], 3)

    if not np.nan_to_num(series.values).any() and series.stopped is None:
        said["never_reported"] = f"{name} is 0 throughout, so it may never have been reported."
    if series.stopped is not None:
        said["stopped"] = f"{name} stops being reported from {time_text(series.stopped, series.dated)}."
    if (gaps := ~known & (series.times < (np.inf if series.stopped is None else series.stopped))).any():
        said["gap"] = f"{name} has no value at {at(series.times[gaps])}."
    if (values < 0).any():
        said["correction"] = f"{name} is negative at {at(series.times[values < 0])}, as after a correction."
    elif running_total and (falls := np.diff(values[known]) < 0).any():
        said["correction"] = (
            f"{name} falls at {at(series.times[known][1:][falls])}; if it is a running total, it was corrected."
        )
    return [Notice(code=code, message=message) for code, message in said.items()]
