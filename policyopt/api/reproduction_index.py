"""The public function `reproduction_index`."""

import math
from numbers import Real

from policyopt.api.keywords import with_shared_help
from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.schema.data import GivenColumn, GivenConditions, Table
from policyopt.problem.schema.record import Given
from policyopt.studies.reproduction_index.answer import ReproductionIndex
from policyopt.studies.reproduction_index.study import estimate


@with_shared_help
def reproduction_index(
    *tables: object,
    confirmed: GivenColumn | None = None,
    active: GivenColumn | None = None,
    recovered: GivenColumn | None = None,
    dead: GivenColumn | None = None,
    new_counts: bool = False,
    window: float | None = None,
    isolated: float = 0.0,
    first: Given | None = None,
    last: Given | None = None,
    where: GivenConditions | None = None,
    sum_rows: bool | None = None,
    time: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> ReproductionIndex:
    """Estimate the reproduction index and the critical isolation share from case counts.

    Both are given from `first` to `last`, and over a moving window.

    Args:
        *tables: One table (a path, a DataFrame or a dict of columns), or a file for each series.
        confirmed: The column or file of total cases. This and the next three are by default found by their names.
        active: The column or file of current cases, in place of `confirmed`.
        recovered: The column or file of total recoveries.
        dead: The column or file of total deaths, or "none" if nobody died.
        new_counts: Whether the table has each day's or week's new counts, and not totals.
        window: The length of the moving window. Default: a week.
        isolated: The share that was isolated already, from 0 to below 1.

    Returns:
        The index. Where the data cannot support one there is no error: `index` is None, and `withheld` says why.

    Raises:
        ProblemError: If a table cannot be read, a series is missing, or an argument cannot be used.

    Example:
        >>> import policyopt
        >>> counts = {"day": [0, 7], "confirmed": [100, 300], "recovered": [10, 100], "dead": [0, 10]}
        >>> policyopt.reproduction_index(counts).index  # 200 new cases for 100 that ended
        2.0
    """
    if window is not None and not _is_in_range(window, 1e-6, math.inf):
        raise ProblemError(f"expected a length above 0, such as 7, not {shown(window)}", "window")
    if not _is_in_range(isolated, 0, 1):
        raise ProblemError(f"expected a share from 0 to below 1, such as 0.3, not {shown(isolated)}", "isolated")
    columns = {"confirmed": confirmed, "active": active, "recovered": recovered, "dead": dead}
    if not tables and not any(columns.values()):
        raise ProblemError("name a table of confirmed, recovered and dead cases, or one for each")
    sources = [
        Table.of(
            table,
            first=first,
            last=last,
            where=where,
            sum_rows=sum_rows,
            time=time,
            sheet=sheet,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            date_order=date_order,
        )
        for table in tables or [Table()]
    ]
    if len({source.replace(file=None, columns=None) for source in sources}) > 1:
        raise ProblemError("several tables are read with the same options; give those once, as keywords")
    return estimate(sources, columns, window, isolated, new_counts)


def _is_in_range(value: object, least: float, below: float) -> bool:
    return isinstance(value, Real) and least <= float(value) < below
