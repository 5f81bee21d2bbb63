"""Choosing rows, and making one series of those that share a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from policyopt.io.tables.grid import Row
from policyopt.io.tables.names import find, folded, is_total, option, place_of, some
from policyopt.io.tables.numbers import is_missing, is_number
from policyopt.io.tables.series import time_text
from policyopt.io.tables.shapes import Shape
from policyopt.problem.errors import ProblemError, shown, unknown
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

_PROVINCES = {"province/state", "province state", "province"}
_LAST_OF_CYCLE = {"week": (52, 53), "day": (28, 29, 30, 31, 365, 366), None: (28, 29, 30, 31, 52, 53, 365, 366)}


class Entry(NamedTuple):
    row: Row
    time: float
    value: float


Groups = dict[str, dict[float, float]]
"""Values by label and time."""


def select(rows: list[Row], headings: list[str], places: Sequence[int], conditions: Iterable[str]) -> list[Row]:
    """The rows that meet the conditions. A value without a column is looked for in `places`."""
    allowed: dict[int, list[str]] = defaultdict(list)
    for condition in conditions:
        name, equals, value = (part.strip() for part in condition.partition("="))
        place, value = (
            (place_of(name, headings), value) if equals else (_column_with(name, rows, headings, places), name)
        )
        labels = dict.fromkeys(row.at(place) for row in rows)
        if find(value, list(dict.fromkeys(map(folded, labels)))) is None:
            raise ProblemError(unknown(headings[place] or "label", value, filter(None, labels)))
        allowed[place].append(value)
    for place, values in allowed.items():
        names = set(map(folded, values))
        rows = [row for row in rows if folded(row.at(place)) in names]
    if not rows:
        raise ProblemError(f"no row has all of {some([' or '.join(own) for own in allowed.values()])}")
    return rows


def _column_with(value: str, rows: list[Row], headings: list[str], places: Sequence[int]) -> int:
    lines = {place: tuple(row.line for row in rows if folded(row.at(place)) == folded(value)) for place in places}
    found = [place for place, own in lines.items() if own]
    if not found:
        labels = dict.fromkeys(row.at(place) for place in places for row in rows)
        raise ProblemError(unknown("label", value, (own for own in labels if own and not is_number(own))))
    if len({lines[place] for place in found}) > 1:
        raise ProblemError(
            f"{shown(value)} is in the columns {some([headings[place] for place in found])}; say which, as in "
            + option("where", repr(f"{headings[found[0]]}={value}"))
        )
    return found[0]


def check_labels_repeat(chosen: list[Row], shape: Shape) -> None:
    """A pivot table labels only the first row of each block, so a choice by label would get that row alone."""
    lines = {row.line for row in chosen}
    pairs = [(row, below) for row, below in pairwise(shape.rows) if row.line in lines and below.line not in lines]
    if shape.wide or len(pairs) < len(chosen):
        return

    def omitted(row: Row, below: Row) -> list[int]:
        labelled = [own for own in shape.other_places if not (is_missing(row.at(own)) or is_number(row.at(own)))]
        changed = [own for own in labelled if row.at(own) != below.at(own)]
        later = any(row.at(own) != below.at(own) for own in shape.time_places)
        return changed if later and not any(map(below.at, changed)) else []

    if all(omitted(*pair) for pair in pairs):
        row, below = pairs[0]
        place = omitted(row, below)[0]
        raise ProblemError(
            f"{shape.headings[place] or 'the label'} is empty here, below {shown(row.at(place))}; "
            "repeat the label in every row that it covers",
            f"line {below.line}",
        )


def _check_no_restart(entries: list[Entry], shape: Shape) -> None:
    """Weeks 51, 52, 1, 2 are a season, and sorting them would put its end first."""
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


def merge(entries: list[Entry], shape: Shape, place: int | None, add: bool, notes: list[Notice]) -> dict[float, float]:
    """One value for each time. `place` is the column that the values came from."""
    _check_no_restart(entries, shape)
    if len({entry.time for entry in entries}) == len(entries):
        _check_one_group(entries, shape, place, notes)
        return {entry.time: entry.value for entry in entries}
    keys = _distinguishing(entries, shape, place)
    groups = _groups(entries, keys, shape, notes)
    if len(groups) == 1:
        return next(iter(groups.values()))
    heading, labels = " / ".join(shape.headings[key] for key in keys), list(groups)
    provinces = len(keys) == 1 and folded(heading) in _PROVINCES
    total = next(((key, label) for key in keys if (label := _total_in(entries, key)) is not None), None)
    if provinces and "" in groups and not add:
        message = (
            f"Used the row with no {heading}, and left out {some([label for label in labels if label])}. "
            f"{option('sum_rows')} adds them."
        )
        notes.append(Notice(code=Code.LEFT_OUT, message=message))
        return groups[""]
    if (add or provinces) and total is None:
        notes.append(Notice(code=Code.SUMMED, message=f"Added up {len(labels)} series by {heading}: {some(labels)}."))
        return _sum(groups)
    one, two = _clash(entries)
    key, label = total or (keys[0], one.row.at(keys[0]))
    example = option("where", repr(f"{shape.headings[key]}={label}"))
    adding = (
        f". A sum would count twice, as {shown(label)} is the total"
        if total
        else f", or add them with {option('sum_rows')}"
    )
    raise ProblemError(
        f"{time_text(one.time, shape.times.dated)} is also on line {one.row.line}, as there are rows for each "
        f"{heading} ({some(labels)}); choose one, as in {example}{adding}",
        f"line {two.row.line}",
    )


def _check_one_group(entries: list[Entry], shape: Shape, place: int | None, notes: list[Notice]) -> None:
    """Series that follow one another in time share no date, and would pass for one."""
    for own in shape.other_places:
        labels = Counter(folded(entry.row.at(own)) for entry in entries)
        named = all(label and not is_number(label) and not is_missing(label) for label in labels)
        if own != place and named and len(labels) > 1 and min(labels.values()) > 1:
            message = (
                f"Read the rows as one series, though they differ in {shape.headings[own]}; "
                f"{option('where')} chooses among them."
            )
            notes.append(Notice(code=Code.ASSUMED, message=message))
            return


def _clash(entries: Iterable[Entry]) -> tuple[Entry, Entry]:
    seen: dict[float, Entry] = {}
    return next((seen[entry.time], entry) for entry in entries if seen.setdefault(entry.time, entry) is not entry)


def _distinguishing(entries: list[Entry], shape: Shape, place: int | None) -> list[int]:
    """Few columns of labels that tell apart the rows of one time, the broadest first."""
    rows = list({entry.row.line: entry.row for entry in entries}.values())
    labels = {own: {folded(row.at(own)) for row in rows} for own in shape.other_places if own != place}
    numeric = {own: all(is_number(text) or is_missing(text) for text in texts) for own, texts in labels.items()}
    # Numbers are labels (ages, codes) only if they recur at every time.
    most = max(Counter(entry.time for entry in entries).values())
    usable = [own for own in labels if len(labels[own]) > 1 and (not numeric[own] or len(labels[own]) <= most)]

    def apart(*keys: int) -> int:
        return len({(entry.time, *(folded(entry.row.at(key)) for key in keys)) for entry in entries})

    if enough := [own for own in usable if not numeric[own] and apart(own) == len(entries)]:
        return enough[:1]
    keys: list[int] = []
    for own in sorted(usable, key=lambda own: (numeric[own], len(labels[own]))):
        if apart(*keys, own) > apart(*keys):
            keys.append(own)
    return keys


def _groups(entries: list[Entry], keys: list[int], shape: Shape, notes: list[Notice]) -> Groups:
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
        notes.append(Notice(code=Code.LEFT_OUT, message=f"Left out exact repeats of earlier rows: line {lines}."))
    return {label: {time: entry.value for time, entry in own.items()} for label, own in groups.items()}


def _total_in(entries: list[Entry], key: int) -> str | None:
    """The label in a column that is named as a total, or nearly always has the sum of the others."""
    sums: dict[float, float] = defaultdict(float)
    parts: Groups = defaultdict(lambda: defaultdict(float))
    for row, time, value in entries:
        if value and not math.isnan(value):
            sums[time] += value
            parts[row.at(key)][time] += value
    for label, own in parts.items():
        halves = sum(math.isclose(2 * own[time], total, rel_tol=0.01) for time, total in sums.items())
        if is_total(label) or (len(parts) > 2 and halves > 0.8 * len(sums)):
            return label
    return None


def _sum(groups: Groups) -> dict[float, float]:
    """A sum that lacks one of its parts is a gap."""
    times = {time for own in groups.values() for time in own}
    return {time: sum(own.get(time, math.nan) for own in groups.values()) for time in times}
