"""Choosing rows, and making one series of those that share a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from policyopt.io.tables.grid import Row
from policyopt.io.tables.names import column_index, find, folded, is_total, some
from policyopt.io.tables.numbers import is_missing, is_number
from policyopt.io.tables.series import time_text
from policyopt.io.tables.shapes import Shape
from policyopt.problem.errors import ProblemError, shown, unknown
from policyopt.problem.spelling import flag, option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

_PROVINCES = {"province/state", "province state", "province"}
_LAST_OF_CYCLE = {"week": (52, 53), "day": (28, 29, 30, 31, 365, 366), None: (28, 29, 30, 31, 52, 53, 365, 366)}


class Entry(NamedTuple):
    """One value, with its time and the row that it came from."""

    row: Row
    time: float
    value: float


SeriesByLabel = dict[str, dict[float, float]]
"""Values by label and time."""


def select(rows: list[Row], headings: list[str], columns: Sequence[int], conditions: Iterable[str]) -> list[Row]:
    """The rows that meet the conditions. A value without a column is looked for in `columns`."""
    allowed: dict[int, list[str]] = defaultdict(list)
    for condition in conditions:
        name, equals, value = (part.strip() for part in condition.partition("="))
        if equals:
            column = column_index(name, headings)
        else:
            value = name
            column = _column_with(value, rows, headings, columns)
        labels = dict.fromkeys(row.at(column) for row in rows)
        if find(value, list(dict.fromkeys(map(folded, labels)))) is None:
            raise ProblemError(unknown(headings[column] or "label", value, filter(None, labels)))
        allowed[column].append(value)
    for column, values in allowed.items():
        names = set(map(folded, values))
        rows = [row for row in rows if folded(row.at(column)) in names]
    if not rows:
        raise ProblemError(
            f"no row has all of {some([' or '.join(alternatives) for alternatives in allowed.values()])}"
        )
    return rows


def _column_with(value: str, rows: list[Row], headings: list[str], columns: Sequence[int]) -> int:
    """The column that holds a label. Several will do if they all select the same rows."""
    lines = {column: tuple(row.line for row in rows if folded(row.at(column)) == folded(value)) for column in columns}
    matching = [column for column in lines if lines[column]]
    if not matching:
        labels = dict.fromkeys(row.at(column) for column in columns for row in rows)
        raise ProblemError(unknown("label", value, (label for label in labels if label and not is_number(label))))
    if len({lines[column] for column in matching}) > 1:
        raise ProblemError(
            f"{shown(value)} is in the columns {some([headings[column] for column in matching])}; say which, as in "
            + option("where", repr(f"{headings[matching[0]]}={value}"))
        )
    return matching[0]


def check_labels_repeat(chosen: list[Row], shape: Shape) -> None:
    """Refuse a choice by a label that is not repeated down its rows.

    A pivot table labels only the first row of each block, so a choice by label would get that row alone.
    """
    lines = {row.line for row in chosen}
    pairs = [(row, below) for row, below in pairwise(shape.rows) if row.line in lines and below.line not in lines]
    if shape.wide or len(pairs) < len(chosen):
        return

    def omitted(row: Row, below: Row) -> list[int]:
        labelled = [
            index for index in shape.other_columns if not (is_missing(row.at(index)) or is_number(row.at(index)))
        ]
        changed = [index for index in labelled if row.at(index) != below.at(index)]
        later = any(row.at(index) != below.at(index) for index in shape.time_columns)
        return changed if later and not any(map(below.at, changed)) else []

    if all(omitted(*pair) for pair in pairs):
        row, below = pairs[0]
        column = omitted(row, below)[0]
        raise ProblemError(
            f"{shape.headings[column] or 'the label'} is empty here, below {shown(row.at(column))}; "
            "repeat the label in every row that it covers",
            f"line {below.line}",
        )


def _check_no_restart(entries: list[Entry], shape: Shape) -> None:
    """Refuse numbered times that start again.

    Weeks 51, 52, 1, 2 are a season, and sorting them would put its end first.
    """
    counts = Counter(entry.time for entry in entries)
    times, ordered = list(counts), sorted(counts)
    if shape.times.dated or len(set(counts.values())) > 1 or times in (ordered, ordered[::-1]):
        return
    if ordered[0] not in (0, 1) or ordered[-1] not in _LAST_OF_CYCLE.get(shape.times.unit, ()):
        return
    for run in (times, times[::-1]):
        turn = run.index(ordered[0])
        if run[turn:] + run[:turn] == ordered:
            raise ProblemError(
                f"the times start again at {ordered[0]:g} after {ordered[-1]:g}; add a column for the year "
                "(and the month, for days of a month), or number them straight through",
                f"line {next(entry.row.line for entry in entries if entry.time == ordered[0])}",
            )


def merge(entries: list[Entry], shape: Shape, column: int | None, add: bool, notes: list[Notice]) -> dict[float, float]:
    """One value for each time. `column` is the column that the values came from."""
    _check_no_restart(entries, shape)
    if len({entry.time for entry in entries}) == len(entries):
        _check_one_group(entries, shape, column, notes)
        return {entry.time: entry.value for entry in entries}
    keys = _distinguishing_columns(entries, shape, column)
    groups = _split_by_label(entries, keys, shape, notes)
    if len(groups) == 1:
        return next(iter(groups.values()))
    heading = " / ".join(shape.headings[key] for key in keys)
    labels = list(groups)
    provinces = len(keys) == 1 and folded(heading) in _PROVINCES
    total = next(((key, label) for key in keys if (label := _find_total(entries, key)) is not None), None)
    if provinces and "" in groups and not add:
        left_out = [label for label in labels if label]
        message = f"Used the row with no {heading}, and left out {some(left_out)}. {flag('sum_rows')} adds them."
        notes.append(Notice(code=Code.LEFT_OUT, message=message, data={"column": heading, "labels": [*left_out]}))
        return groups[""]
    if (add or provinces) and total is None:
        message = f"Added up {len(labels)} series by {heading}: {some(labels)}."
        notes.append(Notice(code=Code.SUMMED, message=message, data={"column": heading, "labels": [*labels]}))
        return _sum(groups)
    one, two = _first_clash(entries)
    key, label = total or (keys[0], one.row.at(keys[0]))
    example = option("where", repr(f"{shape.headings[key]}={label}"))
    adding = (
        f". A sum would count twice, as {shown(label)} is the total"
        if total
        else f", or add them with {option('sum_rows', python='True')}"
    )
    raise ProblemError(
        f"{time_text(one.time, shape.times.dated)} is also on line {one.row.line}, as there are rows for each "
        f"{heading} ({some(labels)}); choose one, as in {example}{adding}",
        f"line {two.row.line}",
    )


def _check_one_group(entries: list[Entry], shape: Shape, column: int | None, notes: list[Notice]) -> None:
    """Note rows that differ in a label. Series that follow one another share no date, and would pass for one."""
    for index in shape.other_columns:
        labels = Counter(folded(entry.row.at(index)) for entry in entries)
        named = all(label and not is_number(label) and not is_missing(label) for label in labels)
        if index != column and named and len(labels) > 1 and min(labels.values()) > 1:
            message = (
                f"Read the rows as one series, though they differ in {shape.headings[index]}; "
                f"{flag('where')} chooses among them."
            )
            notes.append(Notice(code=Code.ASSUMED, message=message, data={"column": shape.headings[index]}))
            return


def _first_clash(entries: Iterable[Entry]) -> tuple[Entry, Entry]:
    """The first two entries that share a time. There must be such."""
    by_time: dict[float, Entry] = {}
    for entry in entries:
        if entry.time in by_time:
            return by_time[entry.time], entry
        by_time[entry.time] = entry
    raise AssertionError("no two entries share a time")


def _distinguishing_columns(entries: list[Entry], shape: Shape, column: int | None) -> list[int]:
    """Few columns of labels that tell apart the rows of one time, the broadest first."""
    rows = list({entry.row.line: entry.row for entry in entries}.values())
    labels = {index: {folded(row.at(index)) for row in rows} for index in shape.other_columns if index != column}
    numeric = {index: all(is_number(text) or is_missing(text) for text in texts) for index, texts in labels.items()}
    # Numbers are labels (ages, codes) only if they recur at every time.
    most = max(Counter(entry.time for entry in entries).values())
    usable = [
        index for index in labels if len(labels[index]) > 1 and (not numeric[index] or len(labels[index]) <= most)
    ]

    def apart(*keys: int) -> int:
        return len({(entry.time, *(folded(entry.row.at(key)) for key in keys)) for entry in entries})

    if enough := [index for index in usable if not numeric[index] and apart(index) == len(entries)]:
        return enough[:1]
    keys: list[int] = []
    for index in sorted(usable, key=lambda index: (numeric[index], len(labels[index]))):
        if apart(*keys, index) > apart(*keys):
            keys.append(index)
    return keys


def _split_by_label(entries: list[Entry], keys: list[int], shape: Shape, notes: list[Notice]) -> SeriesByLabel:
    """A series for each label in the columns `keys`. Exact repeats of a row are dropped, and other clashes refused."""
    groups: dict[str, dict[float, Entry]] = defaultdict(dict)
    spelling: dict[str, str] = {}
    repeats = set()
    for entry in entries:
        label = " / ".join(map(entry.row.at, keys))
        earlier = groups[spelling.setdefault(folded(label), label)].setdefault(entry.time, entry)
        if earlier is entry:
            continue
        if earlier.row is entry.row or earlier.row.cells != entry.row.cells:
            raise ProblemError(
                f"{time_text(entry.time, shape.times.dated)} is also on line {earlier.row.line}, and no label tells "
                f"the two apart; remove one, choose with {option('where')}, or name another {option('time')} column",
                f"line {entry.row.line}",
            )
        repeats.add(entry.row.line)
    if repeats:
        lines = some([str(line) for line in sorted(repeats)])
        message = f"Left out exact repeats of earlier rows: line {lines}."
        notes.append(
            Notice(code=Code.LEFT_OUT, message=message, data={"count": len(repeats), "first_line": min(repeats)})
        )
    return {label: {time: entry.value for time, entry in by_time.items()} for label, by_time in groups.items()}


def _find_total(entries: list[Entry], key: int) -> str | None:
    """The label in a column that is named as a total, or nearly always has the sum of the others."""
    sums: dict[float, float] = defaultdict(float)
    parts: SeriesByLabel = defaultdict(lambda: defaultdict(float))
    for row, time, value in entries:
        if value and not math.isnan(value):
            sums[time] += value
            parts[row.at(key)][time] += value
    for label, by_time in parts.items():
        halves = sum(math.isclose(2 * by_time[time], total, rel_tol=0.01) for time, total in sums.items())
        if is_total(label) or (len(parts) > 2 and halves > 0.8 * len(sums)):
            return label
    return None


def _sum(groups: SeriesByLabel) -> dict[float, float]:
    """Add up the series. A sum that lacks one of its parts is a gap."""
    times = {time for by_time in groups.values() for time in by_time}
    return {time: sum(by_time.get(time, math.nan) for by_time in groups.values()) for time in times}
