"""Tables that are not series over time: matrices, populations, samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from policyopt.io.tables.grid import Grid, Row
from policyopt.io.tables.layout import check_widths, count_filled, find_header, is_figure, skipped_notes, split_body
from policyopt.io.tables.names import column_index, is_total
from policyopt.io.tables.numbers import is_missing, is_number, read_numbers
from policyopt.io.tables.reader import open_grid, wanted_names
from policyopt.io.tables.selection import select
from policyopt.io.tables.series import Array
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.schema.data import Table
from policyopt.problem.spelling import flag, option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

_REMARK = re.compile(r"^[(\[*]|^(source|note|unit)|:|(\S+ ){4}", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Matrix:
    """A block of numbers, with the labels beside and above it where it has any."""

    values: Array
    row_labels: list[str] | None
    column_labels: list[str] | None
    notes: list[Notice]


@dataclass(frozen=True)
class Columns:
    """A table under a row of headings. Asking for numbers may add to its notes."""

    headings: list[str]
    notes: list[Notice]
    _rows: list[Row] = field(repr=False)
    _grid: Grid = field(repr=False)
    _table: Table = field(repr=False)

    @property
    def lines(self) -> list[int]:
        return [row.line for row in self._rows]

    def text(self, heading: str) -> list[str]:
        with located(file=self._table.file or ""):
            column = column_index(heading, self.headings)
        return [row.at(column) for row in self._rows]

    def numbers(self, heading: str, *, gaps: bool = False) -> Array:
        """A column as numbers. A missing value is refused, or is NaN if `gaps` are allowed."""
        cells = list(zip(self.lines, self.text(heading), strict=True))
        with located(file=self._table.file or ""):
            if not gaps:
                _refuse_gaps(cells, heading)
            return np.array(read_numbers(cells, heading, self._grid, self._table.decimal, self.notes))


def read_columns(table: object, wanted: Sequence[str] = (), *, folder: Path | None = None) -> Columns:
    """The rows that `where` selects, without titles, footers and totals. `wanted` helps to find the headings."""
    source = _table_without_times(table)
    names = [*wanted, *wanted_names(source)]
    with open_grid(source, folder, names) as grid:
        header = find_header(grid.rows, names)
        headings = grid.rows[header].cells
        lines = _data_lines(grid.rows[header:])
        rows, notes = split_body(grid, header, lambda row: row.line in lines, (), lambda _: "expected numbers")
        rows = select(rows, headings, range(len(headings)), source.where)
        totals = [row for row in rows if any(map(is_total, row.cells))]
        if len(totals) == 1 and len(rows) > 1:
            rows.remove(totals[0])
            notes += skipped_notes(totals)
        return Columns(list(filter(None, headings)), [*grid.notes, *notes, *_label_notes(grid)], rows, grid, source)


def _data_lines(rows: list[Row]) -> set[int]:
    """The lines of data under the headings in `rows[0]`.

    A row without a number is a faulty row, unless it looks like a remark.
    """
    lines = set()
    for earlier, row in pairwise(rows):
        if row.cells == rows[0].cells or row.cells[0].startswith("#"):
            continue
        remark = len(row.cells) == 1 or not row.cells[0] or any(map(_REMARK.search, row.cells))
        joined = row.line == earlier.line + 1 and (earlier is rows[0] or earlier.line in lines)
        if any(map(is_figure, row.cells)) or (joined and not remark):
            lines.add(row.line)
    return lines


def read_matrix(table: object, *, folder: Path | None = None) -> Matrix:
    """A block of numbers, with or without labels above it and to its left."""
    source = _table_without_times(table, "where")
    with open_grid(source, folder, []) as grid:
        header, body = _find_block(grid.rows, source.columns is not None)
        check_widths(body, body[0], grid)
        used = [column for row in [*body, header or body[0]] for column, cell in enumerate(row.cells) if cell]
        columns = list(range(min(used), max(used) + 1))
        side = columns.pop(0) if _has_side_labels(header, body, columns) else None
        cells = [(row.line, row.at(column)) for row in body for column in columns]
        _refuse_gaps(cells, "the matrix")
        notes = [*grid.notes, *skipped_notes([row for row in grid.rows if row is not header and row not in body])]
        values = np.reshape(read_numbers(cells, "the matrix", grid, source.decimal, notes), (len(body), len(columns)))
        above = None if header is None else list(filter(None, header.cells))[-len(columns) :]
        beside = None if side is None else [row.at(side) for row in body]
        return Matrix(values, beside, above, notes + _label_notes(grid))


def _find_block(rows: list[Row], headed: bool) -> tuple[Row | None, list[Row]]:
    """The row of labels, if any, and the rows of numbers. If `headed`, the first row is known to hold labels."""
    counts = [sum(map(is_number, row.cells)) for row in rows]
    first = 1 if headed else 0
    numeric = [index for index, count in enumerate(counts) if 2 * count >= max(*counts, 1) and index >= first]
    if not numeric:
        raise ProblemError(f"found no rows of numbers; is the {option('delimiter')} right?")
    start = numeric[0]
    body = rows[start : numeric[-1] + 1]
    fewest_labels = 1 if headed else 2  # a lone cell above the numbers is a title
    if start > 0 and count_filled(rows[start - 1]) >= max(count_filled(body[0]) - 1, fewest_labels):
        return rows[start - 1], body
    if len(body) > 1 and _is_header_of(body[0], body[1:]):
        return body[0], body[1:]
    return None, body


def _is_header_of(top: Row, rest: list[Row]) -> bool:
    """Whether a first row with numbers holds labels: those down the side, or 0, 1, 2... above a square."""
    labels = list(filter(None, top.cells))
    if len(rest) > 1 and labels[-len(rest) :] == [row.at(0) for row in rest]:
        return len(set(labels)) >= len(rest) and (not is_number(top.at(0)) or len(labels) == len(rest))
    return len(labels) == len(rest) and labels in ([str(n + first) for n in range(len(rest))] for first in (0, 1))


def _has_side_labels(header: Row | None, body: list[Row], columns: list[int]) -> bool:
    """Whether the first column of a block holds labels."""
    side = [row.at(columns[0]) for row in body]
    if 2 * sum(map(is_number, side)) <= len(side) and columns[1:]:
        return True
    if header is None:
        return False
    return count_filled(header) < len(columns) or (
        len(columns) > len(body) and header.cells[columns[0] + 1 :][: len(side)] == side
    )


def _table_without_times(table: object, *others: str) -> Table:
    """The Table, after refusing the options that only a series takes, and any `others`."""
    source = Table.of(table)
    for key in ("time", "date_order", "first", "last", "sum_rows", *others):
        if getattr(source, key) != Table.model_fields[key].default:
            raise ProblemError("this applies only to series over time; leave it out", key)
    return source


def _refuse_gaps(cells: Sequence[tuple[int, str]], name: str) -> None:
    for line, text in cells:
        if is_missing(text):
            raise ProblemError(
                f"expected a number for {name}, not {shown(text) if text else 'an empty cell'}", f"line {line}"
            )


def _label_notes(grid: Grid) -> list[Notice]:
    if grid.encoding_known:
        return []
    message = f"The file is not UTF-8, so its labels were read as cp1252; {flag('encoding')} names another."
    return [Notice(code=Code.ASSUMED, message=message, data={"encoding": "cp1252"})]
