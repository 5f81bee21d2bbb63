"""The counts of active, recovered and dead cases on one time axis, and the faults in their reporting."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from policyopt.io.tables import Series
from policyopt.io.tables.series import time_text
from policyopt.problem.arrays import Array
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.errors import ProblemError
from policyopt.problem.spelling import option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

_STALL_DAYS, _STALL_CASES = 14, 50
"""So many active cases cannot go so long without a recovery."""
_MOST_FALLS, _MOST_FALLING_SHARE = 2, 0.25
"""A series that falls more often than both of these is not a running total with corrections."""


class ReportingFault(NamedTuple):
    """A fault in the counts: the warning about it, and a mask of the times that it affects."""

    warning: Notice
    at: NDArray[np.bool_]
    in_increment: bool = False
    """Whether it lies in the step up to each marked time. If not, it matters only at a window's ends."""

    def spoils(self, start: int, end: int) -> bool:
        """Whether it makes the changes between these two indices unreliable."""
        if self.in_increment:
            return bool(self.at[start + 1 : end + 1].any())
        return bool(self.at[start] or self.at[end])

    def lies_within(self, indices: range) -> bool:
        first = indices.start + 1 if self.in_increment else indices.start
        return bool(self.at[first : indices.stop].any())


@dataclass(frozen=True)
class CaseCounts:
    """The active cases and the running totals of recovered and dead at each time. NaN stands for no report."""

    times: Array
    dated: bool
    unit: str
    active: Array
    recovered: Array
    dead: Array
    faults: list[ReportingFault]


def align_counts(series_by_role: Mapping[str, Series], new_counts: bool) -> CaseCounts:
    """Put the series on the union of their times, derive the active cases, and find the reporting faults."""
    if len({(series.dated, series.unit, series.period) for series in series_by_role.values()}) > 1:
        raise ProblemError("the series count time in different ways; give all by date, by week or by day number")
    dated = series_by_role["recovered"].dated
    unit = series_by_role["recovered"].unit or "day"
    times = reduce(np.union1d, (series.times for series in series_by_role.values()))
    counts = {"dead": np.zeros(len(times))}
    faults: list[ReportingFault] = []
    for role, series in series_by_role.items():
        counts[role], series_faults = _align_series(role, series, times, new_counts and role != "active")
        faults += series_faults
    removed = counts["recovered"] + counts["dead"]
    active = counts["active"] if "active" in counts else counts["confirmed"] - removed
    stalls = _find_stalls(times, counts["recovered"], active, dated, _STALL_DAYS / DAYS_IN[unit])
    faults += stalls
    if "active" in counts:
        faults += _find_corrections(
            "confirmed", "The sum of active, recovered and dead", active + removed, times, dated
        )
    if not new_counts and (active < 0).any():
        message = "There are more recovered and dead than confirmed cases, so these are not totals since the start."
        faults.append(ReportingFault(Notice(code=Code.INCONSISTENT, message=message), active < 0))
    stalled = np.any([stall.at for stall in stalls], axis=0)
    active = np.where(stalled, np.nan, active)
    recovered = np.where(stalled, np.nan, counts["recovered"])
    return CaseCounts(times, dated, unit, active, recovered, counts["dead"], faults)


def _align_series(role: str, series: Series, times: Array, new_counts: bool) -> tuple[Array, list[ReportingFault]]:
    """One series at `times`, summed if it holds new counts, and its faults."""
    name = "The count of the dead" if role == "dead" else f"The count of {role} cases"
    values = np.full(len(times), np.nan)
    values[np.searchsorted(times, series.times)] = series.values
    if not np.nan_to_num(values).any():
        message = f"{name} is 0 throughout, so it seems never to have been reported."
        if role == "dead":
            message += " If nobody died, give --dead none."
        warning = Notice(code=Code.NEVER_REPORTED, message=message, data={"series": role})
        return np.full(len(times), np.nan), [ReportingFault(warning, np.ones(len(times), bool))]

    faults = []
    is_running_total = role != "active" and not new_counts
    reported = ~np.isnan(values)
    if is_running_total:
        reported &= values != 0
    last = np.flatnonzero(reported)[-1]
    stopped = np.arange(len(times)) > last
    if stopped.any():
        message = f"{name} stops being reported from {time_text(times[last + 1], series.dated)}."
        data = {"series": role, "time": _json_time(times[last + 1], series.dated)}
        faults.append(ReportingFault(Notice(code=Code.STOPPED, message=message, data=data), stopped))
    if is_running_total:
        _require_running_total(role, values[~stopped])
        # A total cannot go back to 0, so that stands for no report.
        values[(values == 0) & (np.fmax.accumulate(values) > 0)] = np.nan
    for time in times[np.isnan(values) & ~stopped]:
        message = f"{name} has no value at {time_text(time, series.dated)}."
        warning = Notice(code=Code.GAP, message=message, data={"series": role, "time": _json_time(time, series.dated)})
        faults.append(ReportingFault(warning, times == time, in_increment=new_counts))
    values = np.where(stopped, np.nan, np.nancumsum(values) if new_counts else values)
    if role != "active":
        faults += _find_corrections(role, name, values, times, series.dated)
    return values, faults


def _require_running_total(role: str, values: Array) -> None:
    changes = np.diff(values[np.nan_to_num(values) != 0])
    falls = int((changes < 0).sum())
    if falls <= max(_MOST_FALLS, _MOST_FALLING_SHARE * len(changes)):
        return
    fix = f"give {option('new_counts', python='True')} if the table has each day's or week's new counts"
    if role == "confirmed":
        fix += f", or {option('active')} if they are current cases"
    raise ProblemError(f"this falls {falls} times in {len(changes)}, so it is not a running total; {fix}", role)


def _find_corrections(role: str, name: str, totals: Array, times: Array, dated: bool) -> list[ReportingFault]:
    """The times at which a running total falls by more than rounding."""
    known = np.flatnonzero(~np.isnan(totals))
    faults = []
    for index, drop in zip(known[1:], -np.diff(totals[known]), strict=True):
        if drop > 1e-12 * abs(totals[index]):
            message = f"{name} is corrected down by {drop:,.10g} at {time_text(times[index], dated)}."
            data = {"series": role, "time": _json_time(times[index], dated), "drop": float(drop)}
            warning = Notice(code=Code.CORRECTION, message=message, data=data)
            faults.append(ReportingFault(warning, times == times[index], in_increment=True))
    return faults


def _find_stalls(times: Array, recovered: Array, active: Array, dated: bool, longest: float) -> list[ReportingFault]:
    """The periods in which the last count of the recovered is only repeated, or reporting has yet to begin."""
    known = np.flatnonzero(~np.isnan(recovered))
    faults = []
    for plateau in np.split(known, np.flatnonzero(np.diff(recovered[known])) + 1):
        many_ill = plateau[active[plateau] >= _STALL_CASES]
        if len(many_ill) == 0:
            continue
        count = float(recovered[plateau[0]])
        first, last = times[plateau[0]], times[plateau[-1]]
        # The first cases take some weeks to recover.
        limit = 2 * longest if count == 0 else longest
        if last - times[many_ill[0]] < limit:
            continue
        message = (
            f"The count of recovered cases stays at {count:,.10g} from {time_text(first, dated)} to "
            f"{time_text(last, dated)} though many are ill, so it was not being reported."
        )
        data = {"count": count, "first": _json_time(first, dated), "last": _json_time(last, dated)}
        warning = Notice(code=Code.STALLED, message=message, data=data)
        faults.append(ReportingFault(warning, (times > times[many_ill[0]]) & (times <= last)))
    return faults


def _json_time(time: float, dated: bool) -> JsonValue:
    return date.fromordinal(int(time)).isoformat() if dated else float(time)
