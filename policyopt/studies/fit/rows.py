"""A table's series as the rows that a fit matches, on the problem's time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from pydantic import JsonValue

from policyopt.io.tables import Series
from policyopt.io.tables.series import is_running_total
from policyopt.problem.arrays import Array
from policyopt.problem.calendar import DAYS_IN, Calendar
from policyopt.problem.errors import ProblemError
from policyopt.problem.schema.fit import Fit
from policyopt.problem.spelling import option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.fit.observed import Observation

_STEADY_RISE = 12
"""New counts that never fall in this many rows are more likely a running total."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The data of one series.

    Each value is matched with the model at `ends`, with its rate integrated from `begins`.
    """

    observed: Observation
    column: str
    begins: Array
    ends: Array
    values: Array
    differenced: bool = False
    """Whether each value but the first is the rise of a running total since the row before."""

    def select(self, kept: Array) -> "Rows":
        return replace(self, begins=self.begins[kept], ends=self.ends[kept], values=self.values[kept])


def default_start(columns: Sequence[Series], observations: Sequence[Observation], spec: Fit) -> date | None:
    """The date to take for time 0: the first in the data, or the beginning of the first period that is counted."""
    first_days = []
    for series, observed in zip(columns, observations, strict=True):
        if not series.dated:
            continue
        begins = series.times
        if observed.reading != "level" and not series.period and spec.dates_mark != "start":
            begins, _ = _periods(series.times, 1.0, times_are_ends=True)
        first_reported = int(np.argmax(~np.isnan(series.reported)))
        first_days.append(begins[first_reported])
    return date.fromordinal(int(min(first_days))) if first_days else None


def rows_of(series: Series, observed: Observation, calendar: Calendar, spec: Fit) -> tuple[Rows, list[Notice]]:
    """The rows of a series that can be fitted, and notices of what was assumed or left out."""
    day = 1 / DAYS_IN[calendar.unit]
    times = series.times_on(calendar)
    if series.period:
        begins, ends = times, times + series.period * day
    else:
        times_are_ends = spec.dates_mark != "start" or observed.reading == "level"
        begins, ends = _periods(times, day if series.dated else 1.0, times_are_ends=times_are_ends)
    if observed.reading != "new":
        begins = np.zeros(len(ends))
    rows = Rows(observed, series.name, begins, ends, series.reported).select(~np.isnan(series.reported))
    notices = _check_reading(rows)
    longer_than_daily = len(times) > 1 and np.diff(times).min() > 1.5 * day
    dates_are_ambiguous = series.dated and not series.period and spec.dates_mark is None
    if observed.reading == "new" and longer_than_daily and dates_are_ambiguous:
        message = f"Each date of {series.name} is taken for the end of its period; --dates-mark start says otherwise."
        notices.append(Notice(code=Code.ASSUMED, message=message, data={"series": series.name, "dates_mark": "end"}))
    early = np.minimum(rows.begins, rows.ends) < -1e-9
    if early.any():
        count = int(early.sum())
        message = f"{series.name} has {count} of its rows before time 0, and they are left out."
        notices.append(Notice(code=Code.BEFORE_START, message=message, data={"series": series.name, "rows": count}))
        rows = rows.select(~early)
    if len(rows.values) == 0:
        raise ProblemError(
            f"{series.name} has no values from time 0 on; check start_date, {option('first')} and {option('last')}"
        )
    if spec.loss == "squares":
        return rows, notices
    rows, count_notices = _as_counts(rows, spec.loss)
    return rows, notices + count_notices


def _periods(times: Array, default_length: float, *, times_are_ends: bool) -> tuple[Array, Array]:
    """The beginning and end of each row's period. The outermost is as long as its neighbour, if it has one."""
    lengths = np.diff(times) if len(times) > 1 else np.array([default_length])
    if times_are_ends:
        return np.append(times[0] - lengths[0], times[:-1]), times
    return times, np.append(times[1:], times[-1] + lengths[-1])


def _check_reading(rows: Rows) -> list[Notice]:
    """Check that the values look like new counts or a running total, whichever they are observed as."""
    text, name, values = rows.observed.text, rows.column, rows.values
    if rows.observed.assumed:
        if is_running_total(values):
            raise ProblemError(
                f"{text} is a rate, and {name} keeps rising; write new({text}) if it has each period's counts, "
                f"or total({text}) if it is a running total"
            )
        message = f"{text} is a rate, so {name} is read as each period's counts: new({text})."
        return [Notice(code=Code.ASSUMED, message=message, data={"series": name, "reading": "new"})]
    if rows.observed.reading == "total" and len(values) and values[-1] < values.max() / 2:
        raise ProblemError(
            f"{name} falls from {values.max():g} to {values[-1]:g}, so it is no running total; "
            "write new(...) for each period's counts, or name a compartment for a current number"
        )
    rising = len(values) >= _STEADY_RISE and (np.diff(values) >= 0).all() and is_running_total(values)
    if rows.observed.reading == "new" and rising:
        message = f"{name} never falls. If it is a running total, write total(...) in place of new(...)."
        return [Notice(code=Code.RUNNING_TOTAL, message=message, data={"series": name})]
    return []


def _as_counts(rows: Rows, loss: str) -> tuple[Rows, list[Notice]]:
    """Prepare rows for a likelihood of counts: difference a running total, and leave out negative counts."""
    name, values = rows.column, rows.values
    notices = []
    if (values != values.round()).any():
        if values.max() <= 1:
            raise ProblemError(f"the loss {loss} is for head counts, but {name} holds shares; use squares")
        message = f"{name} is not in whole numbers. If it is smoothed or a rate per head, the intervals do not hold."
        notices.append(Notice(code=Code.NOT_COUNTS, message=message, data={"series": name}))
    if rows.observed.reading == "total":
        # The errors of a running total pile up; those of its rises are independent.
        rows = replace(rows, begins=np.append(0.0, rows.ends[:-1]), values=np.diff(values, prepend=0), differenced=True)
        message = f"{name} is fitted by its rise from each row to the next."
        notices.append(Notice(code=Code.ASSUMED, message=message, data={"series": name, "differenced": True}))
    negative = rows.values < 0
    if negative.all():
        raise ProblemError(f"the loss {loss} is for counts, but {name} is negative throughout; use squares")
    if negative.any():
        count = int(negative.sum())
        overcount = float(-rows.values[negative].sum())
        message = (
            f"A count cannot be negative, so {count} of the rows of {name} are left out. The earlier counts "
            f"that they correct stay too high, by {overcount:g} in all."
        )
        data: dict[str, JsonValue] = {"series": name, "rows": count, "overcount": overcount}
        notices.append(Notice(code=Code.NEGATIVE_COUNTS, message=message, data=data))
    return rows.select(~negative), notices
