"""Long and wide tables behind one interface: labelled rows, each with cells at some times."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from policyopt.io.tables.grid import Grid, Row
from policyopt.io.tables.layout import count_filled, find_header, find_wide_header, split_body
from policyopt.io.tables.names import column_index, some
from policyopt.io.tables.numbers import Cell, is_missing, is_number, read_numbers
from policyopt.io.tables.times import Times, heading_kind, is_count, is_date, is_time, lacks_year, read_times
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.schema.data import Table
from policyopt.problem.spelling import option
from policyopt.results.result import Notice


@dataclass(frozen=True)
class Shape:
    """The rows of data and their times. A wide table has its times in its headings, and a long one down its rows."""

    headings: list[str]
    rows: list[Row]
    times: Times
    time_columns: list[int]
    wide: bool
    notes: list[Notice]

    @property
    def other_columns(self) -> list[int]:
        taken = set(self.time_columns)
        return [column for column in range(len(self.headings)) if column not in taken]

    def entries(self, row: Row, column: int | None) -> list[tuple[float, str]]:
        """A row's times and cells: all of them in a wide table, and the one at `column` in a long one."""
        if column is None:
            return [(self.times.of[self.headings[index]], row.at(index)) for index in self.time_columns]
        return [(self.times.of[_time_text(row, self.time_columns)], row.at(column))]


def shape_of(grid: Grid, table: Table, wanted: Collection[str]) -> Shape:
    """Find whether a table is wide or long, and read its times."""
    if table.time is None and (across := find_wide_header(grid.rows)):
        return _wide(grid, table, *across)
    return _long(grid, table, find_header(grid.rows, wanted))


def _times(cells: Sequence[Cell], heading: str, grid: Grid, table: Table) -> Times:
    def numbers(counts: Sequence[Cell], notes: list[Notice]) -> list[float]:
        return read_numbers(counts, heading or "the times", grid, table.decimal, notes)

    return read_times(cells, heading, table.date_order, numbers)


def _wide(grid: Grid, table: Table, header: int, columns: list[int]) -> Shape:
    """Read a table whose times are the headings of `columns`."""
    line, headings = grid.rows[header]
    times = _times([(line, headings[column]) for column in columns], "", grid, table)
    rows, notes = split_body(
        grid,
        header,
        lambda row: row.cells != headings and any(is_number(row.at(column)) for column in columns),
        columns,
        lambda _: "expected numbers under the dates",
    )
    return Shape(headings, rows, times, columns, True, notes)


def _long(grid: Grid, table: Table, header: int) -> Shape:
    """Read a table that has a row for each time."""
    headings, below = grid.rows[header].cells, grid.rows[header + 1 :]
    columns = _find_time_columns(headings, below, table.time)
    if len(columns) == 1:
        heading = headings[columns[0]]
    elif len(columns) == 2:
        heading = "week"  # of year and week
    else:
        heading = ""  # year, month and day, which are joined into a date
    dated = _mostly_dates(below, columns[0])

    def is_data(row: Row) -> bool:
        text = _time_text(row, columns)
        return is_date(text) if dated else is_time(text, heading) and len(row.cells) > 1

    def fault(row: Row) -> str:
        if lacks_year(text := _time_text(row, columns)):
            return f"{shown(text)} has no year; write the dates in full"
        return (
            f"{shown(text)} is not a date, an ISO week or a day number; correct or remove the "
            f"row, or name another column with {option('time')}"
        )

    rows, notes = split_body(grid, header, is_data, range(len(headings)), fault)
    times = _times([(row.line, _time_text(row, columns)) for row in rows], heading, grid, table)
    return Shape(headings, rows, times, columns, False, notes)


def _time_text(row: Row, columns: Sequence[int]) -> str:
    return "-".join(map(row.at, columns))


def _mostly_dates(rows: Sequence[Row], column: int) -> bool:
    cells = [row.at(column) for row in rows[:200] if count_filled(row) > 1 and not is_missing(row.at(column))]
    return sum(map(is_date, cells)) > sum(map(is_count, cells)) and 3 * sum(map(is_date, cells)) > len(cells)


def _find_time_columns(headings: list[str], rows: Sequence[Row], named: str | None) -> list[int]:
    """One column, or those of year and week, or of year, month and day."""
    kinds = [heading_kind(heading) for heading in headings]
    parts = _date_part_columns(kinds, rows)
    if named is not None:
        with located("time"):
            column = column_index(named, headings)
        return parts if parts[-1:] == [column] else [column]
    candidates = [column for column in range(len(headings)) if _mostly_dates(rows, column)]
    if not candidates and parts and "date" not in kinds:
        return parts
    candidates = candidates or [column for column, kind in enumerate(kinds) if kind == "date"]
    candidates = candidates or [column for column, kind in enumerate(kinds) if kind]
    if len({tuple(row.at(column) for row in rows) for column in candidates}) == 1:
        return candidates[:1]
    choices = some([headings[column] for column in candidates] or headings, 8)
    cause = (
        "several columns could hold the times" if candidates else "found no column of dates, ISO weeks or day numbers"
    )
    raise ProblemError(f"{cause}; name one with {option('time')} (from {choices})")


def _date_part_columns(kinds: list[str | None], rows: Sequence[Row]) -> list[int]:
    """The columns of year, month and day, or of year and week, where the last holds small whole numbers."""
    for parts in (("year", "month", "day"), ("year", "week")):
        if set(parts) <= set(kinds):
            columns = [kinds.index(kind) for kind in parts]
            if any(row.at(columns[-1]) in map(str, range(54)) for row in rows[:200]):
                return columns
    return []
