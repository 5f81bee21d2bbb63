"""Finding a table's headings and rows among its titles and footers."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

from policyopt.io.tables.grid import Grid, Row
from policyopt.io.tables.names import folded, is_total, some
from policyopt.io.tables.numbers import is_missing, is_number
from policyopt.io.tables.times import heading_kind, is_date
from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.spelling import option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

_FOOTNOTE = re.compile(r"\D+:|\*|source|note", re.IGNORECASE)
_HEADER_DEPTH = 100
"""How far down the headings may be."""


def is_figure(text: str) -> bool:
    """Whether a cell is a number or a date."""
    return is_number(text) or is_date(text)


def count_filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """The row of text, above figures, that has most of the wanted names, and then the most cells."""
    names = set(map(folded, wanted))
    top = rows[:_HEADER_DEPTH]
    figures = [sum(map(is_figure, row.cells)) for row in top]
    above = [index for index in range(len(top)) if any(figures[index + 1 : index + 4])]
    if len(rows) == 1:
        raise ProblemError("the table has no rows under its first line")
    if not above:
        raise ProblemError(f"found no rows of numbers under a row of headings; is the {option('delimiter')} right?")
    # Some headings are numbers, but then they come first.
    width = median_width(top)
    full = next((index for index, row in enumerate(top) if 2 * count_filled(row) > width), 0)
    candidates = [index for index in above if not figures[index] or (index == full and _names_columns(top[index]))]
    if not candidates:
        raise ProblemError("expected a row of headings above the numbers; add one", f"line {rows[0].line}")

    def likeness(index: int) -> tuple[int, int, bool]:
        row = top[index]
        is_wide = 2 * count_filled(row) >= width
        matches = len(names & set(map(folded, row.cells))) if is_wide else 0
        return matches, count_filled(row), any(map(heading_kind, row.cells))

    return max(candidates, key=likeness)


def _names_columns(row: Row) -> bool:
    return any(map(heading_kind, row.cells)) or 2 * sum(map(is_figure, row.cells)) < count_filled(row)


def median_width(rows: Sequence[Row]) -> int:
    """The median number of filled cells among the rows that have figures."""
    widths = sorted(count_filled(row) for row in rows if any(map(is_figure, row.cells)))
    return widths[len(widths) // 2] if widths else 0


def find_wide_header(rows: Sequence[Row]) -> tuple[int, list[int]] | None:
    """The row in which times run across, above numbers, and the columns of those times."""
    for index, row in enumerate(rows[:_HEADER_DEPTH]):
        below = rows[index + 1 : index + 4]
        columns = [column for column, cell in enumerate(row.cells) if is_date(cell)]
        if len(columns) < 2 and not any(2 * count_filled(above) > count_filled(row) for above in rows[:index]):
            # Numbered columns beside a column of times are groups, such as ages.
            timed = any(map(heading_kind, row.cells)) or any(is_date(cell) for lower in below for cell in lower.cells)
            columns = [] if timed else _evenly_rising_columns(row)
        under = [lower.at(column) for lower in below for column in columns]
        heads = all(is_number(cell) or is_missing(cell) for cell in under[:1]) and not any(map(is_date, under))
        if len(columns) > 1 and heads and 2 * sum(map(is_number, under)) > sum(not is_missing(cell) for cell in under):
            # A mistyped date among the others must not pass for a label.
            return index, [
                column for column in range(columns[0], len(row.cells)) if _is_time_heading(column, columns, row)
            ]
    return None


def _is_time_heading(column: int, columns: list[int], row: Row) -> bool:
    return bool(row.at(column)) and (column <= columns[-1] or row.at(column)[0].isdigit())


def _evenly_rising_columns(row: Row) -> list[int]:
    """The columns of day numbers or serial dates that rise evenly across a row."""
    days = {column: folded(cell).removeprefix("day").strip() for column, cell in enumerate(row.cells)}
    numbers = {column: int(day) for column, day in days.items() if day.isdecimal() and len(day) < 15}
    steps = {later - earlier for earlier, later in pairwise(numbers.values())}
    return list(numbers) if len(numbers) > 2 and steps in ({1}, {7}, {-1}, {-7}) else []


def split_body(
    grid: Grid, header: int, is_data: Callable[[Row], bool], columns: Sequence[int], fault: Callable[[Row], str]
) -> tuple[list[Row], list[Notice]]:
    """The rows of data. Another row with a number in one of `columns` is a `fault`, unless it is plainly a footer."""
    below = grid.rows[header + 1 :]
    body = [row for row in below if is_data(row)]
    if not below:
        raise ProblemError("the table has no rows")
    if not body:
        raise ProblemError(fault(below[0]), f"line {below[0].line}")
    kept = {row.line for row in body}
    others = []
    in_footer = False
    for earlier, row in pairwise(grid.rows[header:]):
        if row.line in kept:
            continue
        past_body = row.line > body[-1].line
        if past_body:
            set_apart = row.line > earlier.line + 1 and count_filled(row) < count_filled(body[-1])
            if set_apart or _FOOTNOTE.match(row.cells[0]):
                in_footer = True
        else:
            _check_same_columns(row, grid.rows[header])
        harmless = in_footer or any(map(is_total, row.cells)) or row.cells == grid.rows[header].cells
        if not harmless and not row.cells[0].startswith("#") and any(is_number(row.at(column)) for column in columns):
            raise ProblemError(fault(row), f"line {row.line}")
        if past_body and count_filled(row) == 1:
            in_footer = True
        others.append(row)
    check_widths(body, grid.rows[header], grid)
    return body, skipped_notes([*grid.rows[:header], *others])


def _check_same_columns(row: Row, header: Row) -> None:
    """Refuse headings that recur in another order, as they may where files were joined."""
    headings = list(map(folded, header.cells))
    cells = list(map(folded, row.cells))
    recurring = [column for column, cell in enumerate(cells) if cell and cell in headings]
    if recurring[1:] and any(cells[column] != folded(header.at(column)) for column in recurring):
        raise ProblemError(
            f"the headings of line {header.line} recur here in other columns; give all rows the same order",
            f"line {row.line}",
        )


def check_widths(body: Sequence[Row], header: Row, grid: Grid) -> None:
    """Refuse a row with a cell too many or too few, which would shift the rest into other columns."""
    if grid.delimiter is None:
        return
    named = max(column for column, cell in enumerate(header.cells) if cell) + 1
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        count = len(row.cells)
        if any(row.cells[len(header.cells) :]) or count > max(usual, len(header.cells)) or count < min(named, usual):
            raise ProblemError(
                f"found {count} cells where line {header.line} has {named}, in "
                f"{shown(grid.delimiter.join(row.cells))}; give every row all its cells, put quotation marks around "
                f"any that holds {grid.delimiter!r}, or give the right {option('delimiter')}",
                f"line {row.line}",
            )


def skipped_notes(rows: Sequence[Row]) -> list[Notice]:
    """The note that these rows were not read, if there are any."""
    if not rows:
        return []
    noun = "line" if len(rows) == 1 else "lines"
    lines = some([str(row.line) for row in rows])
    first = shown(" ".join(filter(None, rows[0].cells)))
    message = f"Skipped {noun} {lines} as titles, totals or remarks, beginning with {first}."
    return [Notice(code=Code.SKIPPED, message=message, data={"count": len(rows), "first_line": rows[0].line})]
