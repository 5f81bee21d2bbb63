"""A table of joint samples, from CSV."""

import csv
import math
from io import StringIO
from pathlib import Path

from policyopt.io.text import read_text
from policyopt.problem.errors import ProblemError, located, shown


def read_samples(path: Path) -> dict[str, list[float]]:
    """One column a name, under a row of headings."""
    with located(file=str(path)):
        try:
            lines = enumerate(csv.reader(StringIO(read_text(path))), 1)
            rows = [(number, row) for number, row in lines if "".join(row).strip()]
        except csv.Error as error:
            raise ProblemError(f"not valid CSV: {error}") from None
        if len(rows) < 3:
            raise ProblemError("expected a row of names, then two or more rows of numbers")
        headings = [heading.strip() for heading in rows[0][1]]
        columns: dict[str, list[float]] = {heading: [] for heading in headings}
        if len(columns) < len(headings) or not all(heading.isidentifier() for heading in headings):
            raise ProblemError(
                f"expected a different name for each column, with commas between; found {shown(headings)}"
            )
        for number, row in rows[1:]:
            with located(f"line {number}"):
                if len(row) != len(headings):
                    raise ProblemError(f"expected {len(headings)} cells, as in the first row; found {len(row)}")
                for heading, cell in zip(headings, row, strict=True):
                    columns[heading].append(_number(cell, heading))
        return columns


def _number(cell: str, heading: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ProblemError(f"expected a finite number for {heading}, not {shown(cell)}")
    return value
