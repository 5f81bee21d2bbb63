"""The tables of an answer as pandas DataFrames. pandas is optional, and is imported only when a frame is asked for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from policyopt.problem.errors import ProblemError, unknown

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]
"""The cells of a row, by their headings."""


class Table(NamedTuple):
    """Columns of typed values. Two headings may be the same, since a user's series may be called "date"."""

    headings: Sequence[str]
    columns: Sequence[Sequence[Any]]


def from_columns(columns: Mapping[str, Sequence[Any]]) -> Table:
    """A table of these columns."""
    return Table(list(columns), list(columns.values()))


def from_rows(rows: Iterable[Row], *first: str) -> Table:
    """A table with a column for every key that any row has. The columns `first` are there even with no rows."""
    rows = list(rows)
    headings = dict.fromkeys([*first, *(key for row in rows for key in row)])
    return from_columns({heading: [row.get(heading) for row in rows] for heading in headings})


def flatten(part: BaseModel | Mapping[str, Any], prefix: str = "") -> Row:
    """The single values in a part of an answer, by their JSON keys joined with dots. Lists are left out."""
    row: Row = {}
    for key, value in dict(part).items():
        if isinstance(value, BaseModel | Mapping):
            row |= flatten(value, f"{prefix}{key}.")
        elif not isinstance(value, list | tuple):
            row[f"{prefix}{key}"] = value
    return row


def data_frame(name: str, tables: Mapping[str, Callable[[], Table]]) -> "DataFrame":
    """The table of this name, from an answer's functions that build each of its tables."""
    if name not in tables:
        raise ProblemError(unknown("table", str(name), tables), "table")
    try:
        import pandas
    except ImportError:
        raise ProblemError("to_frame needs pandas; install policyopt with its extra: '.[data]'") from None
    headings, columns = tables[name]()
    series = {place: pandas.Series(list(column), dtype=_dtype(column)) for place, column in enumerate(columns)}
    return pandas.DataFrame(series).set_axis(list(headings), axis="columns")


def _dtype(column: Sequence[Any]) -> str | None:
    """The type of a column that pandas would leave as objects, for its dates or its gaps. Otherwise None."""
    values = [value for value in column if value is not None]
    if not values:
        return "float64"
    if all(isinstance(value, date) for value in values):
        return "datetime64[s]"  # nanoseconds reach only the year 2262
    if len(values) < len(column) and all(isinstance(value, bool | np.bool_) for value in values):
        return "boolean"
    return None
