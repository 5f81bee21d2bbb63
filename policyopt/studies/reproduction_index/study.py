"""Amanbaev and Antony's eq. (13), over one window and over a moving one."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from policyopt.io.tables.names import option
from policyopt.io.tables.series import time_at, time_text
from policyopt.papers.sirdi import reproduction_index
from policyopt.problem.errors import ProblemError
from policyopt.problem.schema.data import GivenColumn, Table
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.reproduction_index.answer import Counts, ReproductionIndex, Time, Window
from policyopt.studies.reproduction_index.sources import read_roles
from policyopt.studies.reproduction_index.tally import Flaw, Tally, tally

_READING = ("skipped", "assumed", "summed", "left_out")
_MOST_OF_A_KIND = 3
_IMPLAUSIBLE = 20


def estimate(
    tables: Sequence[Table],
    columns: Mapping[str, GivenColumn | None],
    window: float | None,
    isolated: float,
    new_counts: bool,
) -> ReproductionIndex:
    # Whether a series was being reported shows only in the whole of it.
    series = read_roles([table.replace(first=None, last=None) for table in tables], columns)
    counts = tally(series, new_counts)
    start, end = _ends(counts, tables[0])
    shown = range(
        start if tables[0].first is not None else 0, end + 1 if tables[0].last is not None else len(counts.times)
    )
    chosen, length = _window(counts, start, end, isolated), window or _usual_window(counts)
    moving = [_window(counts, *pair, isolated) for pair in _pairs(counts, shown, length)]
    warnings = _warnings(counts, shown)
    if (chosen.index or 0) > _IMPLAUSIBLE:
        message = "So high an index shows that recoveries lag behind cases, as they do early on. It overstates spread."
        warnings.append(Notice(code=Code.FEW_RECOVERIES, message=message))
    if window and not moving:
        warnings.append(Notice(code=Code.NO_EFFECT, message=f"No two times are {window:g} apart, so no window moves."))
    notes = [note for own in series.values() for note in own.notes if note.code in _READING]
    return ReproductionIndex(
        **dict(chosen),
        status="withheld" if chosen.index is None else "estimated",
        title=", ".join(own.split("=", 1)[-1] for own in tables[0].where) or Path(tables[0].file or "").name,
        isolated=isolated,
        sources={role: own.name for role, own in series.items()},
        window=length,
        unit=counts.unit,
        warnings=warnings,
        notes=list({note.message: note for note in notes}.values()),
        moving=moving,
        counts=[
            Counts(
                time=_time(counts, place),
                active=_known(counts.active[place]),
                recovered=_known(counts.recovered[place]),
                dead=_known(counts.dead[place]),
            )
            for place in shown
        ],
    )


def _ends(counts: Tally, table: Table) -> tuple[int, int]:
    """The chosen window. An end left open goes as far as all the series are reported."""
    complete = np.flatnonzero(~np.isnan(counts.active + counts.recovered + counts.dead))
    start, end = (int(complete[0]), int(complete[-1])) if len(complete) > 1 else (0, len(counts.times) - 1)
    if table.last is not None:
        end = _place(counts, table.last, "last")
        start = start if start < end else 0
    if table.first is not None:
        start = _place(counts, table.first, "first")
        end = end if start < end or table.last is not None else len(counts.times) - 1
    if start >= end:
        raise ProblemError("the index comes from changes, so the window needs two or more times")
    return start, end


def _place(counts: Tally, limit: Time, key: str) -> int:
    distance = abs(counts.times - time_at(limit, counts.dated, key))
    place = int(distance.argmin())
    if distance[place] > 1e-9:
        nearest = time_text(counts.times[place], counts.dated)
        raise ProblemError(f"the table has no row for {limit}; the nearest is {nearest}", option(key))
    return place


def _usual_window(counts: Tally) -> float:
    """A week, which evens out the weekdays, or the whole steps that cover one."""
    step = float(np.median(np.diff(counts.times)))
    return round(step * math.ceil((7 if counts.unit == "day" else 1) / step - 1e-9), 9)


def _pairs(counts: Tally, shown: range, length: float) -> list[tuple[int, int]]:
    places = {round(float(counts.times[place]), 6): place for place in shown}
    starts = {end: places.get(round(float(counts.times[end]) - length, 6)) for end in shown}
    return [(start, end) for end, start in starts.items() if start is not None and start < end]


def _window(counts: Tally, start: int, end: int, isolated: float) -> Window:
    active, recovered, dead = (own[end] - own[start] for own in (counts.active, counts.recovered, counts.dead))
    flaws = [flaw for flaw in counts.flaws if _spoils(flaw, start, end)]
    flaws.sort(key=lambda flaw: flaw.code == "correction")
    index, reason = _known(float(reproduction_index(active, recovered, dead))), flaws[0].message if flaws else None
    if reason is None and (index is None or recovered == 0):
        reason = "Nobody is reported to have recovered in this window."
    sound = None if reason else index
    return Window(
        first=_time(counts, start),
        last=_time(counts, end),
        change_in_active=_known(active),
        change_in_recovered=_known(recovered),
        change_in_dead=_known(dead),
        index=sound,
        critical_isolation=None if sound is None else 1 - (1 - isolated) / max(sound, 1 - isolated),
        withheld=reason,
        face_value=index if flaws and flaws[0].code == "correction" else None,
    )


def _spoils(flaw: Flaw, start: int, end: int) -> bool:
    return bool(flaw.at[start + 1 : end + 1].any() if flaw.spoils_span else flaw.at[start] or flaw.at[end])


def _warnings(counts: Tally, shown: range) -> list[Notice]:
    flaws = [flaw for flaw in counts.flaws if flaw.at[shown.start + flaw.spoils_span : shown.stop].any()]
    warnings = []
    for code in dict.fromkeys(flaw.code for flaw in flaws):
        messages = [flaw.message for flaw in flaws if flaw.code == code]
        if more := len(messages[_MOST_OF_A_KIND:]):
            messages[_MOST_OF_A_KIND - 1] += f" And {more} more of this kind."
        warnings += [Notice(code=code, message=message) for message in messages[:_MOST_OF_A_KIND]]
    return warnings


def _time(counts: Tally, place: int) -> Time:
    return date.fromordinal(int(counts.times[place])) if counts.dated else float(counts.times[place])


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
