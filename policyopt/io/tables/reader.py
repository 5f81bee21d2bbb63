"""`read_series`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from policyopt.io.tables.grid import Grid, read_grid
from policyopt.io.tables.names import find, folded, option, place_of, some
from policyopt.io.tables.numbers import is_number, read_numbers
from policyopt.io.tables.selection import Entry, check_labels_repeat, merge, select
from policyopt.io.tables.series import Series, is_running_total, remarks, stop_of, time_at, time_text, with_gaps
from policyopt.io.tables.shapes import Shape, shape_of
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.schema.data import Column, GivenColumn, Table


def read_series(table: object, columns: Iterable[GivenColumn], *, folder: Path | None = None) -> list[Series]:
    """A series for each column, from anything that `Table.of` takes. Relative paths start at `folder`.

    The table's options also apply to a column in another file. Series from one file repeat its notes.
    """
    main, asked = Table.of(table), [Column.of(column) for column in columns]
    found: dict[int, Series] = {}
    for file in dict.fromkeys(column.file for column in asked):
        own = main if file is None else main.replace(file=file, columns=None)
        here = {index: column for index, column in enumerate(asked) if column.file == file}
        wanted = wanted_names(own, here.values())
        with opened(own, folder, wanted) as grid:
            shape = shape_of(grid, own, wanted)
            found |= {index: _series(grid, shape, own, column) for index, column in here.items()}
    return [found[index] for index in range(len(asked))]


def read_headings(table: object, *, folder: Path | None = None) -> list[str]:
    """The headings of a table over time, other than those of its times."""
    source = Table.of(table)
    with opened(source, folder, wanted_names(source)) as grid:
        shape = shape_of(grid, source, wanted_names(source))
    return [shape.headings[place] for place in shape.other_places if shape.headings[place]]


def wanted_names(table: Table, columns: Iterable[Column] = ()) -> list[str]:
    names, conditions = [table.time or ""], list(table.where)
    for column in columns:
        names.append(column.name)
        conditions += column.where
    return [name.strip() for name in (*names, *(part for own in conditions for part in own.split("=", 1))) if name]


@contextmanager
def opened(table: Table, folder: Path | None, wanted: list[str]) -> Iterator[Grid]:
    """A table's cells. An error raised inside names its file, and its encoding where that may be the cause."""
    with located(file=table.file or ""):
        grid = read_grid(table, folder, wanted)
        try:
            yield grid
        except ProblemError as error:
            if not grid.encoding_known and not "".join([*wanted, error.cause]).isascii():
                error.cause += f" (the file is not UTF-8, so it may need {option('encoding')}, such as cp1251)"
            raise


def _series(grid: Grid, shape: Shape, table: Table, column: Column) -> Series:
    place, label = _source(shape, column.name)
    rows = shape.rows
    for conditions in (table.where, column.where, label):
        rows = select(rows, shape.headings, shape.other_places, conditions)
    check_labels_repeat(rows, shape)
    name = str(column) or (Path(table.file or "the series").name if place is None else shape.headings[place])
    notes = [*grid.notes, *shape.notes, *shape.times.notes]
    cells = [(row, time, text) for row in rows for time, text in shape.entries(row, place)]
    kin = (row.at(place) for row in shape.rows) if place is not None else ()
    numbers = read_numbers([(row.line, text) for row, _, text in cells], name, grid, table.decimal, notes, kin)
    entries = [Entry(row, time, number) for (row, time, _), number in zip(cells, numbers, strict=True)]
    times, values = with_gaps(merge(entries, shape, place, table.sum_rows, notes))
    if np.isnan(values).all():
        raise ProblemError(f"{name} has no values in the rows chosen (if they are formulas, save them calculated)")
    scale = shape.times
    whole = Series(name, times, values, scale.dated, scale.unit, scale.period, stop_of(times, values), notes)
    part = _between(whole, table)
    return replace(part, notes=[*notes, *remarks(part, is_running_total(values))])


def _source(shape: Shape, name: str) -> tuple[int | None, list[str]]:
    """The column of values (None in a wide table), and the label of the rows if that is what the name is."""
    if shape.wide:
        return None, [name] * bool(name)
    if name and (place := find(name, shape.headings)) is not None:
        return place, []
    numeric = [place for place in shape.other_places if any(is_number(row.at(place)) for row in shape.rows)]
    labels = (folded(row.at(place)) for place in shape.other_places if place not in numeric for row in shape.rows)
    if name and folded(name) not in labels:
        return place_of(name, shape.headings), []
    if len(numeric) != 1:
        choices = some([shape.headings[place] for place in numeric], 8) or "none has numbers"
        raise ProblemError(f"name the column of values ({choices}), and choose rows with {option('where')}")
    return numeric[0], [name] * bool(name)


def _between(series: Series, table: Table) -> Series:
    first = -np.inf if table.first is None else time_at(table.first, series.dated, "first")
    last = np.inf if table.last is None else time_at(table.last, series.dated, "last")
    kept = (first <= series.times) & (series.times <= last)
    if not kept.any():
        start, end = (time_text(time, series.dated) for time in series.times[[0, -1]])
        raise ProblemError(f"{series.name} runs from {start} to {end}, so first and last leave none of it")
    stopped = series.stopped if series.stopped is not None and series.stopped <= last else None
    return replace(series, times=series.times[kept], values=series.values[kept], stopped=stopped)
