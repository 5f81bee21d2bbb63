"""The way in for series over time: from a table and the columns asked for, to a `Series` each."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from policyopt.io.tables.grid import Grid, read_grid
from policyopt.io.tables.names import column_index, find, folded, some
from policyopt.io.tables.numbers import is_number, read_numbers
from policyopt.io.tables.selection import Entry, check_labels_repeat, merge, select
from policyopt.io.tables.series import (
    Series,
    end_of_reporting,
    is_running_total,
    remarks,
    time_at,
    time_text,
    with_gaps,
)
from policyopt.io.tables.shapes import Shape, shape_of
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.schema.data import Column, GivenColumn, Table
from policyopt.problem.spelling import option


def read_series(table: object, columns: Iterable[GivenColumn], *, folder: Path | None = None) -> list[Series]:
    """A series for each column, from anything that `Table.of` takes. Relative paths start at `folder`.

    The table's options also apply to a column in another file. Series from one file repeat its notes.
    """
    main, requested = Table.of(table), [Column.of(column) for column in columns]
    series: dict[int, Series] = {}
    for file in dict.fromkeys(column.file for column in requested):
        source = main if file is None else main.replace(file=file, columns=None)
        in_file = {index: column for index, column in enumerate(requested) if column.file == file}
        wanted = wanted_names(source, in_file.values())
        with open_grid(source, folder, wanted) as grid:
            shape = shape_of(grid, source, wanted)
            series |= {index: _read_column(grid, shape, source, column) for index, column in in_file.items()}
    return [series[index] for index in range(len(requested))]


def read_headings(table: object, *, folder: Path | None = None) -> list[str]:
    """The headings of a table over time, other than those of its times."""
    source = Table.of(table)
    with open_grid(source, folder, wanted_names(source)) as grid:
        shape = shape_of(grid, source, wanted_names(source))
    return [shape.headings[index] for index in shape.other_columns if shape.headings[index]]


def wanted_names(table: Table, columns: Iterable[Column] = ()) -> list[str]:
    """The headings and labels that the options and columns mention, and that the table should therefore hold."""
    names, conditions = [table.time or ""], list(table.where)
    for column in columns:
        names.append(column.name)
        conditions += column.where
    return [
        name.strip()
        for name in (*names, *(part for condition in conditions for part in condition.split("=", 1)))
        if name
    ]


@contextmanager
def open_grid(table: Table, folder: Path | None, wanted: list[str]) -> Iterator[Grid]:
    """A table's cells. An error raised inside names its file, and its encoding where that may be the cause."""
    with located(file=table.file or ""):
        grid = read_grid(table, folder, wanted)
        try:
            yield grid
        except ProblemError as error:
            if not grid.encoding_known and not "".join([*wanted, error.cause]).isascii():
                error.cause += f" (the file is not UTF-8, so it may need {option('encoding')}, such as cp1251)"
            raise


def _read_column(grid: Grid, shape: Shape, table: Table, column: Column) -> Series:
    """Select a column's rows, read its numbers, and merge them into one series with its notes."""
    value_column, label = _find_values(shape, column.name)
    rows = shape.rows
    for conditions in (table.where, column.where, label):
        rows = select(rows, shape.headings, shape.other_columns, conditions)
    check_labels_repeat(rows, shape)
    name = str(column) or (
        Path(table.file or "the series").name if value_column is None else shape.headings[value_column]
    )
    notes = [*grid.notes, *shape.notes, *shape.times.notes]
    cells = [(row, time, text) for row in rows for time, text in shape.entries(row, value_column)]
    rest_of_column = (row.at(value_column) for row in shape.rows) if value_column is not None else ()
    numbers = read_numbers(
        [(row.line, text) for row, _, text in cells], name, grid, table.decimal, notes, rest_of_column
    )
    entries = [Entry(row, time, number) for (row, time, _), number in zip(cells, numbers, strict=True)]
    times, values = with_gaps(merge(entries, shape, value_column, table.sum_rows, notes))
    if np.isnan(values).all():
        raise ProblemError(f"{name} has no values in the rows chosen (if they are formulas, save them calculated)")
    scale = shape.times
    whole = Series(name, times, values, scale.dated, scale.unit, scale.period, end_of_reporting(times, values), notes)
    part = _clip(whole, table)
    return replace(part, notes=[*notes, *remarks(part, is_running_total(values))])


def _find_values(shape: Shape, name: str) -> tuple[int | None, list[str]]:
    """The column of values (None in a wide table), and the label of the rows if that is what the name is."""
    label = [name] if name else []
    if shape.wide:
        return None, label
    if name and (index := find(name, shape.headings)) is not None:
        return index, []
    numeric = [index for index in shape.other_columns if any(is_number(row.at(index)) for row in shape.rows)]
    labels = (folded(row.at(index)) for index in shape.other_columns if index not in numeric for row in shape.rows)
    if name and folded(name) not in labels:
        return column_index(name, shape.headings), []
    if len(numeric) != 1:
        choices = some([shape.headings[index] for index in numeric], 8) or "none has numbers"
        raise ProblemError(f"name the column of values ({choices}), and choose rows with {option('where')}")
    return numeric[0], label


def _clip(series: Series, table: Table) -> Series:
    """The part of a series from the table's `first` to its `last` time."""
    first = -np.inf if table.first is None else time_at(table.first, series.dated, "first")
    last = np.inf if table.last is None else time_at(table.last, series.dated, "last")
    kept = (first <= series.times) & (series.times <= last)
    if not kept.any():
        start, end = (time_text(time, series.dated) for time in series.times[[0, -1]])
        raise ProblemError(f"{series.name} runs from {start} to {end}, so first and last leave none of it")
    stopped = series.stopped if series.stopped is not None and series.stopped <= last else None
    return replace(series, times=series.times[kept], values=series.values[kept], stopped=stopped)
