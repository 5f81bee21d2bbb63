"""A table's series as the rows that a fit matches, on the problem's own time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from policyopt.io.tables import Series
from policyopt.io.tables.series import is_running_total
from policyopt.problem.arrays import Array
from policyopt.problem.calendar import DAYS_IN, Calendar
from policyopt.problem.errors import ProblemError
from policyopt.problem.schema.fit import Fit
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.fit.observed import Observed

_STEADY_RISE = 12
"""New counts that never fall in this many rows are more likely a running total."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Each value is matched with the model at `ends`, with its rate integrated from `begins`."""

    observed: Observed
    column: str
    begins: Array
    ends: Array
    values: Array
    differenced: bool = False
    """Whether each value but the first is the rise of a running total since the row before."""

    def only(self, kept: Array) -> "Rows":
        return replace(self, begins=self.begins[kept], ends=self.ends[kept], values=self.values[kept])


def default_start(series: Sequence[Series], observed: Sequence[Observed], fit: Fit) -> date | None:
    """The first date, or the beginning of the first period that is counted."""
    firsts = []
    for own, what in zip(series, observed, strict=True):
        if own.dated:
            ended = what.reading != "level" and not own.period and fit.dates_mark != "start"
            first = int(np.argmax(~np.isnan(own.reported)))
            firsts.append(_periods(own.times, 1.0, ended=True)[0][first] if ended else own.times[first])
    return date.fromordinal(int(min(firsts))) if firsts else None


def rows_of(series: Series, observed: Observed, calendar: Calendar, fit: Fit) -> tuple[Rows, list[Notice]]:
    day, times = 1 / DAYS_IN[calendar.unit], series.times_on(calendar)
    if series.period:
        begins, ends = times, times + series.period * day
    else:
        ended = fit.dates_mark != "start" or observed.reading == "level"
        begins, ends = _periods(times, day if series.dated else 1.0, ended=ended)
    if observed.reading != "new":
        begins = np.zeros(len(ends))
    rows = Rows(observed, series.name, begins, ends, series.reported).only(~np.isnan(series.reported))
    notes = _about_the_reading(rows)
    spaced = len(times) > 1 and np.diff(times).min() > 1.5 * day
    if observed.reading == "new" and spaced and series.dated and not series.period and fit.dates_mark is None:
        message = f"Each date of {series.name} is taken for the end of its period; --dates-mark start says otherwise."
        notes.append(Notice(code=Code.ASSUMED, message=message))
    if (early := np.minimum(rows.begins, rows.ends) < -1e-9).any():
        message = f"{series.name} has {early.sum()} of its rows before time 0, and they are left out."
        notes.append(Notice(code=Code.BEFORE_START, message=message))
        rows = rows.only(~early)
    if not len(rows.values):
        raise ProblemError(f"{series.name} has no values from time 0 on; check start_date, --first and --last")
    return (rows, notes) if fit.loss == "squares" else _as_counts(rows, notes, fit.loss)


def _periods(times: Array, lone: float, *, ended: bool) -> tuple[Array, Array]:
    steps = np.diff(times) if len(times) > 1 else np.array([lone])
    if ended:
        return np.append(times[0] - steps[0], times[:-1]), times
    return times, np.append(times[1:], times[-1] + steps[-1])


def _about_the_reading(rows: Rows) -> list[Notice]:
    text, name, values = rows.observed.text, rows.column, rows.values
    if rows.observed.assumed:
        if is_running_total(values):
            raise ProblemError(
                f"{text} is a rate, and {name} keeps rising; write new({text}) if it has each period's counts, "
                f"or total({text}) if it is a running total"
            )
        message = f"{text} is a rate, so {name} is read as each period's counts: new({text})."
        return [Notice(code=Code.ASSUMED, message=message)]
    if rows.observed.reading == "total" and len(values) and values[-1] < values.max() / 2:
        raise ProblemError(
            f"{name} falls from {values.max():g} to {values[-1]:g}, so it is no running total; "
            "write new(...) for each period's counts, or name a compartment for a current number"
        )
    rising = len(values) >= _STEADY_RISE and (np.diff(values) >= 0).all() and is_running_total(values)
    if rows.observed.reading == "new" and rising:
        message = f"{name} never falls. If it is a running total, write total(...) in place of new(...)."
        return [Notice(code=Code.RUNNING_TOTAL, message=message)]
    return []


def _as_counts(rows: Rows, notes: list[Notice], loss: str) -> tuple[Rows, list[Notice]]:
    name, values = rows.column, rows.values
    if (values != values.round()).any():
        if values.max() <= 1:
            raise ProblemError(f"the loss {loss} is for head counts, but {name} holds shares; use squares")
        message = f"{name} is not in whole numbers. If it is smoothed or a rate per head, the intervals do not hold."
        notes.append(Notice(code=Code.NOT_COUNTS, message=message))
    if rows.observed.reading == "total":
        # The errors of a running total pile up; those of its rises are independent.
        rows = replace(rows, begins=np.append(0.0, rows.ends[:-1]), values=np.diff(values, prepend=0), differenced=True)
        notes.append(Notice(code=Code.ASSUMED, message=f"{name} is fitted by its rise from each row to the next."))
    if (negative := rows.values < 0).all():
        raise ProblemError(f"the loss {loss} is for counts, but {name} is negative throughout; use squares")
    if negative.any():
        message = (
            f"A count cannot be negative, so {negative.sum()} of the rows of {name} are left out. The earlier counts "
            f"that they correct stay too high, by {-rows.values[negative].sum():g} in all."
        )
        notes.append(Notice(code=Code.NEGATIVE_COUNTS, message=message))
    return rows.only(~negative), notes
