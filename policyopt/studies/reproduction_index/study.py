"""The reproduction index over one window and over a moving one, from the changes in the case counts.

The estimator is eq. (13) of Amanbaev and Antony, "Development of Mathematical Models Taking into Account the Effect of
Isolating Individuals in a Population", DOI 10.1134/S2070048222030036.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from policyopt.io.tables.series import time_at, time_text
from policyopt.papers.sirdi import reproduction_index
from policyopt.problem.errors import ProblemError
from policyopt.problem.schema.data import GivenColumn, Table
from policyopt.problem.spelling import option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.reproduction_index.answer import Counts, ReproductionIndex, Time, Window
from policyopt.studies.reproduction_index.case_counts import CaseCounts, align_counts
from policyopt.studies.reproduction_index.sources import read_roles

_READER_NOTES = frozenset({Code.SKIPPED, Code.ASSUMED, Code.SUMMED, Code.LEFT_OUT})
"""The table reader's notices that are passed on. The others are about faults, which `align_counts` finds for itself."""
_MOST_WARNINGS_PER_CODE = 3
_IMPLAUSIBLE_INDEX = 20
"""Above that of measles."""


def estimate(
    tables: Sequence[Table],
    columns: Mapping[str, GivenColumn | None],
    window: float | None,
    isolated: float,
    new_counts: bool,
) -> ReproductionIndex:
    """Estimate the index between the tables' `first` and `last`, and over each moving window between those."""
    # Whether a series was being reported shows only in the whole of it.
    series_by_role = read_roles([table.replace(first=None, last=None) for table in tables], columns)
    counts = align_counts(series_by_role, new_counts)
    table = tables[0]
    start, end = _main_window(counts, table)
    shown = range(0 if table.first is None else start, len(counts.times) if table.last is None else end + 1)
    main = _estimate_window(counts, start, end, isolated)
    length = window or _default_length(counts)
    moving = [_estimate_window(counts, first, last, isolated) for first, last in _moving_windows(counts, shown, length)]

    warnings = _fault_warnings(counts, shown)
    if main.index is not None and main.index > _IMPLAUSIBLE_INDEX:
        message = "So high an index shows that recoveries lag behind cases, as they do early on. It overstates spread."
        warnings.append(Notice(code=Code.FEW_RECOVERIES, message=message))
    if window and not moving:
        message = f"No two times are {window:g} apart, so no window moves."
        warnings.append(Notice(code=Code.NO_EFFECT, message=message, data={"window": float(window)}))
    notes = [note for series in series_by_role.values() for note in series.notes if note.code in _READER_NOTES]
    selected = ", ".join(condition.split("=", 1)[-1] for condition in table.where)
    return ReproductionIndex(
        **dict(main),
        status="withheld" if main.index is None else "estimated",
        title=selected or Path(table.file or "").name,
        isolated=isolated,
        sources={role: series.name for role, series in series_by_role.items()},
        window=length,
        unit=counts.unit,
        warnings=warnings,
        notes=[note for position, note in enumerate(notes) if note not in notes[:position]],
        moving=moving,
        counts=[
            Counts(
                time=_time(counts, row),
                active=_none_if_nan(counts.active[row]),
                recovered=_none_if_nan(counts.recovered[row]),
                dead=_none_if_nan(counts.dead[row]),
            )
            for row in shown
        ],
    )


def _main_window(counts: CaseCounts, table: Table) -> tuple[int, int]:
    """The first and last row of the window asked for. An end left open goes as far as all the series are reported."""
    last_row = len(counts.times) - 1
    complete = np.flatnonzero(~np.isnan(counts.active + counts.recovered + counts.dead))
    start, end = (int(complete[0]), int(complete[-1])) if len(complete) > 1 else (0, last_row)
    if table.last is not None:
        end = _row_at(counts, table.last, "last")
        if start >= end:
            start = 0
    if table.first is not None:
        start = _row_at(counts, table.first, "first")
        if start >= end and table.last is None:
            end = last_row
    if start >= end:
        raise ProblemError("the index comes from changes, so the window needs two or more times")
    return start, end


def _row_at(counts: CaseCounts, time: Time, keyword: str) -> int:
    """The row at the time that the option `keyword` gives."""
    distances = abs(counts.times - time_at(time, counts.dated, keyword))
    row = int(distances.argmin())
    if distances[row] > 1e-9:
        nearest = time_text(counts.times[row], counts.dated)
        raise ProblemError(f"the table has no row for {time}; the nearest is {nearest}", option(keyword))
    return row


def _default_length(counts: CaseCounts) -> float:
    """The length of the moving window: a week, which evens out the weekdays, or the whole steps that cover one."""
    step = float(np.median(np.diff(counts.times)))
    week = 7 if counts.unit == "day" else 1
    return round(step * math.ceil(week / step - 1e-9), 9)


def _moving_windows(counts: CaseCounts, shown: range, length: float) -> list[tuple[int, int]]:
    """Each pair of rows that are `length` apart."""
    rows_by_time = {round(float(counts.times[row]), 6): row for row in shown}
    starts = {end: rows_by_time.get(round(float(counts.times[end]) - length, 6)) for end in shown}
    return [(start, end) for end, start in starts.items() if start is not None and start < end]


def _estimate_window(counts: CaseCounts, start: int, end: int, isolated: float) -> Window:
    """The index between two rows, or the reason to withhold it."""
    active, recovered, dead = (values[end] - values[start] for values in (counts.active, counts.recovered, counts.dead))
    index = _none_if_nan(float(reproduction_index(active, recovered, dead)))
    warnings = [fault.warning for fault in counts.faults if fault.spoils(start, end)]
    missing_reports = [warning for warning in warnings if warning.code != Code.CORRECTION]
    withheld = face_value = critical_isolation = None
    if missing_reports:
        withheld = missing_reports[0].message
    elif warnings:  # only corrections, across which the formula still has a value
        withheld = warnings[0].message
        face_value = index
    elif index is None or recovered == 0:
        withheld = "Nobody is reported to have recovered in this window."
    else:
        critical_isolation = 1 - (1 - isolated) / max(index, 1 - isolated)
    return Window(
        first=_time(counts, start),
        last=_time(counts, end),
        change_in_active=_none_if_nan(active),
        change_in_recovered=_none_if_nan(recovered),
        change_in_dead=_none_if_nan(dead),
        index=None if withheld else index,
        critical_isolation=critical_isolation,
        withheld=withheld,
        face_value=face_value,
    )


def _fault_warnings(counts: CaseCounts, shown: range) -> list[Notice]:
    """The first few warnings of each code about the rows shown. The last of them counts the rest."""
    by_code: dict[str, list[Notice]] = {}
    for fault in counts.faults:
        if fault.lies_within(shown):
            by_code.setdefault(fault.warning.code, []).append(fault.warning)
    warnings = []
    for alike in by_code.values():
        warnings += alike[:_MOST_WARNINGS_PER_CODE]
        more = len(alike) - _MOST_WARNINGS_PER_CODE
        if more > 0:
            last = warnings[-1]
            message = f"{last.message} And {more} more of this kind."
            warnings[-1] = Notice(code=last.code, message=message, data={**(last.data or {}), "more": more})
    return warnings


def _time(counts: CaseCounts, row: int) -> Time:
    return date.fromordinal(int(counts.times[row])) if counts.dated else float(counts.times[row])


def _none_if_nan(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
