"""The counts on one time axis, with the places where they cannot be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policyopt.io.tables import Series
from policyopt.io.tables.names import option
from policyopt.io.tables.series import Array, time_text
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.errors import ProblemError

_STALL_DAYS, _STALL_CASES = 14, 50
"""So many active cases cannot go so long without a recovery."""


class Flaw(NamedTuple):
    code: str
    message: str
    at: NDArray[np.bool_]
    spoils_span: bool = False
    """If so, it lies in the step up to each marked time. If not, it matters only at a window's ends."""


@dataclass(frozen=True)
class Tally:
    times: Array
    dated: bool
    unit: str
    active: Array
    recovered: Array
    dead: Array
    flaws: list[Flaw]


def tally(series: Mapping[str, Series], new_counts: bool) -> Tally:
    lead = series["recovered"]
    if len({(own.dated, own.unit, own.period) for own in series.values()}) > 1:
        raise ProblemError("the series count time in different ways; give all by date, by week or by day number")
    times = reduce(np.union1d, (own.times for own in series.values()))
    counts, flaws = {"dead": np.zeros(len(times))}, []
    for role, own in series.items():
        counts[role], found = _counted(role, own, times, new_counts and role != "active")
        flaws += found
    removed = counts["recovered"] + counts["dead"]
    active = counts["active"] if "active" in counts else counts["confirmed"] - removed
    unit = lead.unit or "day"
    flaws += _stalls(times, counts["recovered"], active, lead.dated, _STALL_DAYS / DAYS_IN[unit])
    if "active" in counts:
        flaws += _falls("The sum of active, recovered and dead", active + removed, times, lead.dated)
    if not new_counts and (active < 0).any():
        message = "There are more recovered and dead than confirmed cases, so these are not totals since the start."
        flaws.append(Flaw("inconsistent", message, active < 0))
    unreported = np.any([flaw.at for flaw in flaws if flaw.code == "stalled"], axis=0)
    active, recovered = (np.where(unreported, np.nan, own) for own in (active, counts["recovered"]))
    return Tally(times, lead.dated, unit, active, recovered, counts["dead"], flaws)


def _counted(role: str, series: Series, times: Array, new_counts: bool) -> tuple[Array, list[Flaw]]:
    name, flaws = f"The count of {role} cases" if role != "dead" else "The count of the dead", []
    values = np.full(len(times), np.nan)
    values[np.searchsorted(times, series.times)] = series.values
    if not np.nan_to_num(values).any():
        fix = f" If nobody died, give {option('dead', 'none')}." * (role == "dead")
        message = f"{name} is 0 throughout, so it seems never to have been reported.{fix}"
        return values * np.nan, [Flaw("never_reported", message, np.ones(len(times), bool))]
    last = np.flatnonzero(~np.isnan(values) & ((values != 0) | new_counts | (role == "active")))[-1]
    ended = np.arange(len(times)) > last
    if ended.any():
        flaws.append(
            Flaw("stopped", f"{name} stops being reported from {time_text(times[last + 1], series.dated)}.", ended)
        )
    if role != "active" and not new_counts:
        _check_total(role, values[~ended])
        # A total cannot go back to 0, so that stands for no report.
        values[(values == 0) & (np.fmax.accumulate(values) > 0)] = np.nan
    gaps = np.isnan(values) & ~ended
    flaws += [
        Flaw(
            "gap", f"{name} has no value at {time_text(times[place], series.dated)}.", times == times[place], new_counts
        )
        for place in np.flatnonzero(gaps)
    ]
    values = np.where(ended, np.nan, np.nancumsum(values) if new_counts else values)
    return values, flaws + (_falls(name, values, times, series.dated) if role != "active" else [])


def _check_total(role: str, values: Array) -> None:
    changes = np.diff(values[np.nan_to_num(values) != 0])
    if (falls := int((changes < 0).sum())) > max(2, 0.25 * len(changes)):
        current = f", or {option('active')} if they are current cases" * (role == "confirmed")
        raise ProblemError(
            f"this falls {falls} times in {len(changes)}, so it is not a running total; "
            f"give {option('new_counts')} if the table has each day's or week's new counts{current}",
            role,
        )


def _falls(name: str, values: Array, times: Array, dated: bool) -> list[Flaw]:
    known = np.flatnonzero(~np.isnan(values))
    drops = -np.diff(values[known])
    return [
        Flaw(
            "correction",
            f"{name} is corrected down by {drop:,.10g} at {time_text(times[place], dated)}.",
            times == times[place],
            spoils_span=True,
        )
        for place, drop in zip(known[1:], drops, strict=True)
        if drop > 1e-12 * abs(values[place])
    ]


def _stalls(times: Array, recovered: Array, active: Array, dated: bool, longest: float) -> list[Flaw]:
    """Stretches in which the last figure is only repeated, or reporting has yet to begin."""
    known, flaws = np.flatnonzero(~np.isnan(recovered)), []
    for run in np.split(known, np.flatnonzero(np.diff(recovered[known])) + 1):
        busy = run[active[run] >= _STALL_CASES]
        # The first cases take some weeks to recover.
        if len(busy) and times[run[-1]] - times[busy[0]] >= longest * (1 if recovered[run[0]] else 2):
            start, end = (time_text(times[place], dated) for place in run[[0, -1]])
            message = (
                f"The count of recovered cases stays at {recovered[run[0]]:,.10g} from {start} to {end} "
                "though many are ill, so it was not being reported."
            )
            flaws.append(Flaw("stalled", message, (times > times[busy[0]]) & (times <= times[run[-1]])))
    return flaws
