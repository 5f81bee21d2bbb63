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
    if _is_file(contacts := groups.get("contacts")):
        contacts = {"all": contacts}
    if isinstance(contacts, Mapping):
        groups["contacts"] = dict(contacts)
        for setting in filter(lambda setting: _is_file(contacts[setting]), contacts):
            with located(f"{prefix}groups.bands"):
                bands = band_labels(groups.get("bands", []))
            matrix, labels = _within(f"{prefix}groups.contacts.{setting}", _matrix, contacts[setting], folder, bands)
            groups["contacts"][setting] = matrix
            groups |= {"bands": labels} if labels else {}
    if _is_file(groups.get("population")):
        groups["population"] = _within(f"{prefix}groups.population", _population, groups["population"], folder)
    return {**model, "groups": groups}


def table_files(model: Any, folder: Path) -> Iterator[Path]:
    groups = model.get("groups", {})
    contacts = groups.get("contacts", {})
    for given in filter(
        _is_file, [groups.get("population"), *([contacts] if _is_file(contacts) else contacts.values())]
    ):
        yield folder / (given["file"] if isinstance(given, Mapping) else given)


def _is_file(given: object) -> bool:
    return isinstance(given, str | os.PathLike) or (isinstance(given, Mapping) and "file" in given)


def _within(key: str, read: Any, *arguments: object) -> Any:
    """An error names both the key and the place in the table."""
    try:
        return read(*arguments)
    except ProblemError as error:
        raise ProblemError(str(error), key) from None


def _table(given: Any, *others: str) -> Table:
    options = given if isinstance(given, Mapping) else {"file": given}
    return Table(**{key: value for key, value in options.items() if key not in others})


def _matrix(given: Any, folder: Path, bands: list[str]) -> tuple[list[list[float]], list[str]]:
    """The numbers, and the bands as far as they are known."""
    # Imported here, since reading a problem without groups should not wait for NumPy.
    from policyopt.io.tables import read_matrix

    matrix = read_matrix(_table(given), folder=folder)
    for labels in filter(None, (matrix.row_labels, matrix.column_labels)):
        if _only_count(labels):
            continue
        if all(label.isdecimal() for label in labels):
            labels = band_labels(map(int, labels))
        # Labels of another kind, such as V1, V2, say nothing against bands of ages.
        comparable = bands and (all(map(ages_of, labels)) or set(map(suffix_of, labels)) & set(map(suffix_of, bands)))
        for label, band in zip(labels, bands, strict=False) if comparable else ():
            if suffix_of(label) != suffix_of(band):
                raise ProblemError(
                    f"this matrix has {label} where {band} is expected; use the same bands, in one order"
                )
        bands = bands or labels
    return matrix.values.tolist(), bands


def _only_count(labels: list[str]) -> bool:
    return any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1))


def _population(given: Any, folder: Path) -> dict[str, float]:
    from policyopt.io.tables import read_columns

    chosen = {key: str(given[key]) for key in _COLUMNS if isinstance(given, Mapping) and key in given}
    table = read_columns(_table(given, *_COLUMNS), list(chosen.values()), folder=folder)
    rest = [heading for heading in table.headings if heading not in chosen.values()]
    if len(chosen) < len(_COLUMNS) != len(chosen) + len(rest):
        raise ProblemError(
            f"say which of the columns {', '.join(table.headings[:12])} hold the ages and the people, as in "
            'population = { file = "people.csv", label = "age", count = "total" }'
        )
    label, count = (chosen.get(key) or rest.pop(0) for key in _COLUMNS)
    if count.replace(".", "").replace(",", "").isdecimal() and "count" not in chosen:
        raise ProblemError(f"the first row holds the number {count}; add a row of headings, such as age,people")
    labels = table.text(label)
    for own in labels:
        if labels.count(own) > 1:
            raise ProblemError(f'{own} has several rows; select one set with where, as in where = "year=2020"')
    return dict(zip(labels, table.numbers(count).tolist(), strict=True))
