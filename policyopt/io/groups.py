"""The contact matrices and the population that `model.groups` names by their files."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from policyopt.problem.errors import ProblemError, located
from policyopt.problem.schema.bands import ages_of, suffix_of
from policyopt.problem.schema.data import Table
from policyopt.problem.schema.groups import band_labels

_COLUMNS = ("label", "count")


def with_tables(model: Any, folder: Path, prefix: str) -> Any:
    """A model's tables, with the numbers of each file in place of its name."""
    groups = model.get("groups") if isinstance(model, Mapping) else None
    if not isinstance(groups, Mapping):
        return model
    groups = dict(groups)
    contacts = groups.get("contacts")
    if _is_file(contacts):
        contacts = {"all": contacts}
    if isinstance(contacts, Mapping):
        groups["contacts"] = dict(contacts)
        for setting in filter(lambda setting: _is_file(contacts[setting]), contacts):
            with located(f"{prefix}groups.bands"):
                bands = band_labels(groups.get("bands", []))
            matrix, labels = _read_at_key(
                f"{prefix}groups.contacts.{setting}", _read_matrix, contacts[setting], folder, bands
            )
            groups["contacts"][setting] = matrix
            if labels:
                groups["bands"] = labels
    if _is_file(groups.get("population")):
        groups["population"] = _read_at_key(
            f"{prefix}groups.population", _read_population, groups["population"], folder
        )
    return {**model, "groups": groups}


def table_files(model: Any, folder: Path) -> Iterator[Path]:
    """The files that a model's `groups` table names."""
    groups = model.get("groups", {})
    contacts = groups.get("contacts", {})
    matrices = [contacts] if _is_file(contacts) else contacts.values()
    for given in filter(_is_file, [groups.get("population"), *matrices]):
        yield folder / (given["file"] if isinstance(given, Mapping) else given)


def _is_file(given: object) -> bool:
    return isinstance(given, str | os.PathLike) or (isinstance(given, Mapping) and "file" in given)


def _read_at_key(key: str, read: Any, *arguments: object) -> Any:
    """Call a reader, so that an error names both the key and the place in the table."""
    try:
        return read(*arguments)
    except ProblemError as error:
        raise ProblemError(str(error), key) from None


def _table(given: Any, *others: str) -> Table:
    options = given if isinstance(given, Mapping) else {"file": given}
    return Table(**{key: value for key, value in options.items() if key not in others})


def _read_matrix(given: Any, folder: Path, bands: list[str]) -> tuple[list[list[float]], list[str]]:
    """Read a contact matrix, and the bands as far as they are known."""
    # Imported here, since reading a problem without groups should not wait for NumPy.
    from policyopt.io.tables import read_matrix

    matrix = read_matrix(_table(given), folder=folder)
    for labels in filter(None, (matrix.row_labels, matrix.column_labels)):
        if _is_numbering(labels):
            continue
        if all(label.isdecimal() for label in labels):
            labels = band_labels(map(int, labels))
        # Labels of another kind, such as V1, V2, say nothing against bands of ages.
        comparable = bands and (all(map(ages_of, labels)) or set(map(suffix_of, labels)) & set(map(suffix_of, bands)))
        if comparable:
            _check_same_bands(labels, bands)
        bands = bands or labels
    return matrix.values.tolist(), bands


def _check_same_bands(labels: list[str], bands: list[str]) -> None:
    for label, band in zip(labels, bands, strict=False):
        if suffix_of(label) != suffix_of(band):
            raise ProblemError(f"this matrix has {label} where {band} is expected; use the same bands, in one order")


def _is_numbering(labels: list[str]) -> bool:
    """Whether the labels only count the rows, from 0 or from 1."""
    return any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1))


def _read_population(given: Any, folder: Path) -> dict[str, float]:
    """Read the people in each band, from the columns that are named or else the only two."""
    from policyopt.io.tables import read_columns

    chosen = {key: str(given[key]) for key in _COLUMNS if isinstance(given, Mapping) and key in given}
    table = read_columns(_table(given, *_COLUMNS), list(chosen.values()), folder=folder)
    rest = [heading for heading in table.headings if heading not in chosen.values()]
    if len(chosen) < len(_COLUMNS) and len(chosen) + len(rest) != len(_COLUMNS):
        raise ProblemError(
            f"say which of the columns {', '.join(table.headings[:12])} hold the ages and the people, as in "
            'population = { file = "people.csv", label = "age", count = "total" }'
        )
    label, count = (chosen.get(key) or rest.pop(0) for key in _COLUMNS)
    if count.replace(".", "").replace(",", "").isdecimal() and "count" not in chosen:
        raise ProblemError(f"the first row holds the number {count}; add a row of headings, such as age,people")
    labels = table.text(label)
    for band in labels:
        if labels.count(band) > 1:
            raise ProblemError(f'{band} has several rows; select one set with where, as in where = "year=2020"')
    return dict(zip(labels, table.numbers(count).tolist(), strict=True))
