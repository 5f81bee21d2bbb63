"""Long and wide tables behind one face: labelled rows, each with cells at some times."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from policyopt.io.tables.grid import Grid, Row
from policyopt.io.tables.layout import filled, find_header, find_wide_header, split_body
from policyopt.io.tables.names import option, place_of, some
from policyopt.io.tables.numbers import Cell, is_missing, is_number, read_numbers
from policyopt.io.tables.times import Times, heading_kind, is_count, is_date, is_time, lacks_year, read_times
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.schema.data import Table
from policyopt.results.result import Notice


@dataclass(frozen=True)
class Shape:
    headings: list[str]
    rows: list[Row]
    times: Times
    time_places: list[int]
    wide: bool
    notes: list[Notice]

    @property
    def other_places(self) -> list[int]:
        taken = set(self.time_places)
        return [place for place in range(len(self.headings)) if place not in taken]

    def entries(self, row: Row, place: int | None) -> list[tuple[float, str]]:
        """A row's times and cells: all of them in a wide table, and the one at `place` in a long one."""
        if place is None:
            return [(self.times.of[self.headings[own]], row.at(own)) for own in self.time_places]
        return [(self.times.of[_time_text(row, self.time_places)], row.at(place))]


def shape_of(grid: Grid, table: Table, wanted: Collection[str]) -> Shape:
    if table.time is None and (across := find_wide_header(grid.rows)):
        return _wide(grid, table, *across)
    return _long(grid, table, find_header(grid.rows, wanted))


def _times(cells: Sequence[Cell], heading: str, grid: Grid, table: Table) -> Times:
    def numbers(counts: Sequence[Cell], notes: list[Notice]) -> list[float]:
        return read_numbers(counts, heading or "the times", grid, table.decimal, notes)

    return read_times(cells, heading, table.date_order, numbers)


def _wide(grid: Grid, table: Table, header: int, places: list[int]) -> Shape:
    line, headings = grid.rows[header]
    times = _times([(line, headings[place]) for place in places], "", grid, table)
    rows, notes = split_body(
        grid,
        header,
        lambda row: row.cells != headings and any(is_number(row.at(place)) for place in places),
        places,
        lambda _: "expected numbers under the dates",
    )
    return Shape(headings, rows, times, places, True, notes)


def _long(grid: Grid, table: Table, header: int) -> Shape:
    headings, below = grid.rows[header].cells, grid.rows[header + 1 :]
    places = _time_places(headings, below, table.time)
    heading = headings[places[0]] if len(places) == 1 else "week" * (len(places) == 2)
    dated = _mostly_dates(below, places[0])

    def is_data(row: Row) -> bool:
        text = _time_text(row, places)
        return is_date(text) if dated else is_time(text, heading) and len(row.cells) > 1

    def fault(row: Row) -> str:
        if lacks_year(text := _time_text(row, places)):
            return f"{shown(text)} has no year; write the dates in full"
        return (
            f"{shown(text)} is not a date, an ISO week or a day number; correct or remove the "
            f"row, or name another column with {option('time')}"
        )

    rows, notes = split_body(grid, header, is_data, range(len(headings)), fault)
    times = _times([(row.line, _time_text(row, places)) for row in rows], heading, grid, table)
    return Shape(headings, rows, times, places, False, notes)


def _time_text(row: Row, places: Sequence[int]) -> str:
    return "-".join(map(row.at, places))


def _mostly_dates(rows: Sequence[Row], place: int) -> bool:
    cells = [row.at(place) for row in rows[:200] if filled(row) > 1 and not is_missing(row.at(place))]
    return sum(map(is_date, cells)) > sum(map(is_count, cells)) and 3 * sum(map(is_date, cells)) > len(cells)


def _time_places(headings: list[str], rows: Sequence[Row], stated: str | None) -> list[int]:
    """One column, or those of year and week, or of year, month and day."""
    kinds = [heading_kind(heading) for heading in headings]
    parts = next(
        (
            [kinds.index(kind) for kind in own]
            for own in (("year", "month", "day"), ("year", "week"))
            if set(own) <= set(kinds) and any(row.at(kinds.index(own[-1])) in map(str, range(54)) for row in rows[:200])
        ),
        [],
    )
    if stated is not None:
        with located("time"):
            place = place_of(stated, headings)
        return parts if parts[-1:] == [place] else [place]
    found = [place for place in range(len(headings)) if _mostly_dates(rows, place)]
    if not found and parts and "date" not in kinds:
        return parts
    found = found or [place for place, kind in enumerate(kinds) if kind == "date"]
    found = found or [place for place, kind in enumerate(kinds) if kind]
    if len({tuple(row.at(place) for row in rows) for place in found}) == 1:
        return found[:1]
    choices = some([headings[place] for place in found] or headings, 8)
    cause = "several columns could hold the times" if found else "found no column of dates, ISO weeks or day numbers"
    raise ProblemError(f"{cause}; name one with {option('time')} (from {choices})")
