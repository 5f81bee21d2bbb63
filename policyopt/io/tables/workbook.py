"""The cells of an xlsx workbook."""

import warnings
from collections.abc import Collection
from io import BytesIO
from typing import Any

from policyopt.io.tables.names import find, folded, some
from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.schema.data import cell_text
from policyopt.problem.spelling import flag, option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

Cells = list[list[str]]

_MOST_CELLS = 20_000_000


def sheet_cells(data: bytes, name: str | None, wanted: Collection[str]) -> tuple[Cells, list[Notice]]:
    """The sheet named, or else the only one that has numbers and the `wanted` names."""
    sheets = {sheet.title: sheet for sheet in _open_workbook(data).worksheets}
    titles = list(sheets)
    if name is not None:
        index = find(name, titles)
        if index is None and name.isdecimal() and 1 <= int(name) <= len(titles):
            index = int(name) - 1
        if index is None:
            raise ProblemError(unknown("sheet", name, titles), "sheet")
        return _cells(sheets[titles[index]]), []
    contents = {title: _cells(sheet) for title, sheet in sheets.items() if sheet.sheet_state == "visible"}
    scores = {title: _score(cells, wanted) for title, cells in contents.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) != 1:
        raise ProblemError(f"the table could be on sheet {some(best or titles)}; choose one with {option('sheet')}")
    title = best[0]
    if len(titles) == 1:
        return contents[title], []
    message = f"Read the sheet {title}; {flag('sheet')} chooses another."
    return contents[title], [Notice(code=Code.ASSUMED, message=message, data={"sheet": title})]


def _open_workbook(data: bytes) -> Any:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ProblemError("a workbook needs openpyxl; install policyopt with its extra: '.[data]'") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles and drawings.
            return load_workbook(BytesIO(data), data_only=True)
    except Exception:  # A damaged archive fails in many ways.
        raise ProblemError("this is not an xlsx workbook, or it is damaged; save it as xlsx or CSV") from None


def _cells(sheet: Any) -> Cells:
    """A sheet's cells as text."""
    if sheet.max_row * sheet.max_column > _MOST_CELLS:
        raise ProblemError(f"the sheet {sheet.title} spans over {_MOST_CELLS:,} cells; save it as CSV")
    cells = [[cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    # A label merged down several rows belongs to each. A merged number does not.
    for merged in sheet.merged_cells.ranges:
        if isinstance(label := sheet.cell(merged.min_row, merged.min_col).value, str):
            for row in cells[merged.min_row : merged.max_row]:
                row[merged.min_col - 1] = label
    return cells


def _score(cells: Cells, wanted: Collection[str]) -> tuple[bool, int]:
    """How likely a sheet is to hold the table: whether it has rows of numbers, then how many wanted names."""
    texts = {folded(cell) for row in cells for cell in row}
    numeric_rows = sum(any(cell[:1].isdigit() for cell in row) for row in cells)
    return numeric_rows > 1, sum(folded(name) in texts for name in wanted)
