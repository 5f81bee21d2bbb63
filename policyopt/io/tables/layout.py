"""Finding a table's headings and rows among its titles and footers."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

from policyopt.io.tables.grid import Grid, Row
from policyopt.io.tables.names import folded, is_total, option, some
from policyopt.io.tables.numbers import is_missing, is_number
from policyopt.io.tables.times import heading_kind, is_date
from policyopt.problem.errors import ProblemError, shown
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

_FOOTNOTE = re.compile(r"\D+:|\*|source|note", re.IGNORECASE)
_SEARCHED = 100
"""How far down the headings may be."""


def is_figure(text: str) -> bool:
    return is_number(text) or is_date(text)


def filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """The row of text, above figures, that has most of the wanted names, and then the most cells."""
    names, top = set(map(folded, wanted)), rows[:_SEARCHED]
    figures = [sum(map(is_figure, row.cells)) for row in top]
    above = [index for index in range(len(top)) if any(figures[index + 1 : index + 4])]
    if len(rows) == 1:
        raise ProblemError("the table has no rows under its first line")
    if not above:
        raise ProblemError(f"found no rows of numbers under a row of headings; is the {option('delimiter')} right?")
    # Some headings are numbers, but then they come first.
    width = median_width(top)
    full = next((index for index, row in enumerate(top) if 2 * filled(row) > width), 0)
    found = [index for index in above if not figures[index] or (index == full and _names_columns(top[index]))]
    if not found:
        raise ProblemError("expected a row of headings above the numbers; add one", f"line {rows[0].line}")
    return max(
        found,
        key=lambda index: (
            2 * filled(top[index]) >= width and len(names & set(map(folded, top[index].cells))),
            filled(top[index]),
            any(map(heading_kind, top[index].cells)),
        ),
    )


def _names_columns(row: Row) -> bool:
    return any(map(heading_kind, row.cells)) or 2 * sum(map(is_figure, row.cells)) < filled(row)


def median_width(rows: Sequence[Row]) -> int:
    widths = sorted(filled(row) for row in rows if any(map(is_figure, row.cells)))
    return widths[len(widths) // 2] if widths else 0


def find_wide_header(rows: Sequence[Row]) -> tuple[int, list[int]] | None:
    """The row in which times run across, above numbers, and the places of those times."""
    for index, row in enumerate(rows[:_SEARCHED]):
        below = rows[index + 1 : index + 4]
        places = [place for place, cell in enumerate(row.cells) if is_date(cell)]
        if len(places) < 2 and not any(2 * filled(above) > filled(row) for above in rows[:index]):
            # Numbered columns beside a column of times are groups, such as ages.
            timed = any(map(heading_kind, row.cells)) or any(is_date(cell) for own in below for cell in own.cells)
            places = [] if timed else _counting(row)
        under = [own.at(place) for own in below for place in places]
        heads = all(is_number(cell) or is_missing(cell) for cell in under[:1]) and not any(map(is_date, under))
        if len(places) > 1 and heads and 2 * sum(map(is_number, under)) > sum(not is_missing(cell) for cell in under):
            # A mistyped date among the others must not pass for a label.
            return index, [place for place in range(places[0], len(row.cells)) if _among(place, places, row)]
    return None


def _among(place: int, places: list[int], row: Row) -> bool:
    return bool(row.at(place)) and (place <= places[-1] or row.at(place)[0].isdigit())


def _counting(row: Row) -> list[int]:
    """The places of day numbers or serial dates that rise evenly across a row."""
    days = {place: folded(cell).removeprefix("day").strip() for place, cell in enumerate(row.cells)}
    numbers = {place: int(day) for place, day in days.items() if day.isdecimal() and len(day) < 15}
    steps = {later - earlier for earlier, later in pairwise(numbers.values())}
    return list(numbers) if len(numbers) > 2 and steps in ({1}, {7}, {-1}, {-7}) else []


def split_body(
    grid: Grid, header: int, is_data: Callable[[Row], bool], places: Sequence[int], fault: Callable[[Row], str]
) -> tuple[list[Row], list[Notice]]:
    """The rows of data. Another row with a number in one of `places` is a `fault`, unless it is plainly a footer."""
    below = grid.rows[header + 1 :]
    body = [row for row in below if is_data(row)]
    if not body:
        raise ProblemError(fault(below[0]), f"line {below[0].line}") if below else ProblemError("the table has no rows")
    kept = {row.line for row in body}
    others, apart = [], False
    for earlier, row in pairwise(grid.rows[header:]):
        if row.line in kept:
            continue
        if row.line < body[-1].line:
            _check_same_columns(row, grid.rows[header])
        apart |= row.line > body[-1].line and row.line > earlier.line + 1 and filled(row) < filled(body[-1])
        apart |= row.line > body[-1].line and bool(_FOOTNOTE.match(row.cells[0]))
        harmless = apart or any(map(is_total, row.cells)) or row.cells == grid.rows[header].cells
        if not harmless and not row.cells[0].startswith("#") and any(is_number(row.at(place)) for place in places):
            raise ProblemError(fault(row), f"line {row.line}")
        apart |= row.line > body[-1].line and filled(row) == 1
        others.append(row)
    check_widths(body, grid.rows[header], grid)
    return body, skipped([*grid.rows[:header], *others])


def _check_same_columns(row: Row, header: Row) -> None:
    """Where files were joined, their headings recur, and may do so in another order."""
    headings, cells = (list(map(folded, own.cells)) for own in (header, row))
    recurring = [place for place, cell in enumerate(cells) if cell and cell in headings]
    if recurring[1:] and any(cells[place] != folded(header.at(place)) for place in recurring):
        raise ProblemError(
            f"the headings of line {header.line} recur here in other columns; give all rows the same order",
            f"line {row.line}",
        )


def check_widths(body: Sequence[Row], header: Row, grid: Grid) -> None:
    """A cell too many or too few would shift the rest of its row into other columns."""
    if grid.delimiter is None:
        return
    named = max(place for place, cell in enumerate(header.cells) if cell) + 1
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


def skipped(rows: Sequence[Row]) -> list[Notice]:
    if not rows:
        return []
    lines = f"line{'s' * (len(rows) > 1)} {some([str(row.line) for row in rows])}"
    first = shown(" ".join(filter(None, rows[0].cells)))
    return [Notice(code=Code.SKIPPED, message=f"Skipped {lines} as titles, totals or remarks, beginning with {first}.")]
