"""Tables out, as CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from datetime import date
from io import StringIO

from policyopt.io.printable import printable

Cell = str | float | date | None


def csv_text(rows: Iterable[Sequence[Cell]]) -> str:
    """Rows as the text of a CSV file."""
    page = StringIO()
    csv.writer(page).writerows([_escape_formula(cell) for cell in row] for row in rows)
    text = page.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which other readers trip over, so use it only at need.
    return text if text.isascii() else f"\ufeff{text}"


def _escape_formula(cell: Cell) -> Cell:
    """Put a quote before text that begins like a formula, which a spreadsheet would run."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
