"""A table of joint samples."""

from pathlib import Path

from policyopt.io.tables import read_columns
from policyopt.problem.errors import ProblemError, located, shown


def read_samples(path: Path) -> dict[str, list[float]]:
    """One column a name, under a row of headings."""
    table = read_columns(path)
    with located(file=str(path)):
        if len(set(table.headings)) < len(table.headings) or not all(map(str.isidentifier, table.headings)):
            raise ProblemError(f"expected a different name for each column; found {shown(table.headings)}")
        if len(table.lines) < 2:
            raise ProblemError("expected a row of names, then two or more rows of numbers")
        return {heading: table.numbers(heading).tolist() for heading in table.headings}
