"""The table `model.groups`, as the user states it."""

import os
import re
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.frozen import frozen
from policyopt.problem.schema.bands import check_bands, from_lowest_ages, members, suffix_of, summed
from policyopt.problem.schema.record import Record, as_value

MOST_GROUPS = 100

Spread = list[float | str] | dict[str, float | str]
"""One value for each group, or values by band or range."""


def _listed(given: Any) -> list[Any]:
    if isinstance(given, os.PathLike | str):
        raise ProblemError(f"expected a list, not {shown(given)}; files are read by policyopt.load")
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise ProblemError(f"expected a list, not {shown(given)}")
    return list(given.to_numpy() if hasattr(given, "to_numpy") else given)


def _amount(given: object) -> float:
    if isinstance(given, str) or (value := float(as_value(given))) < 0:
        raise ProblemError(f"expected a number that is not negative, not {shown(given)}")
    return value


def _matrix(given: Any) -> Any:
    return frozen([frozen(list(map(_amount, _listed(row)))) for row in _listed(given)])


def _people(given: Any) -> Any:
    if hasattr(given, "items"):
        return {str(label): _amount(count) for label, count in given.items()}
    return list(map(_amount, _listed(given)))


def _spread(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {str(label): as_value(value) for label, value in given.items()}
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ProblemError('expected one value for each group, or a table such as { "60+" = 0.05 }')
    return frozen(list(map(as_value, given)))


def band_labels(given: Any) -> list[str]:
    bands = _listed(given)
    return bands if all(isinstance(band, str) for band in bands) else from_lowest_ages(list(map(_amount, bands)))


def _labels(given: Any) -> Any:
    return frozen([given] if isinstance(given, str) else list(map(str, _listed(given))))


class Groups(Record):
    """Who meets whom. `contacts[setting][i][j]` is how many of group j a member of group i meets."""

    bands: Annotated[list[str], BeforeValidator(band_labels)] = []
    population: Annotated[Any, PlainValidator(_people)]
    contacts: dict[str, Annotated[Any, PlainValidator(_matrix)]]
    reciprocal: bool = False
    per_contact: bool = False
    ranges: dict[str, Annotated[Any, PlainValidator(_labels)]] = {}
    parameters: dict[str, Annotated[Any, PlainValidator(_spread)]] = {}
    compartments: dict[str, Annotated[Any, PlainValidator(_spread)]] = {}
    susceptibility: list[str] = []
    infectiousness: list[str] = []

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            population: Iterable[float] | Mapping[str, float],
            contacts: Mapping[str, Iterable[Iterable[float]]],
            bands: Iterable[str] | Iterable[int] = ...,
            reciprocal: bool = ...,
            per_contact: bool = ...,
            ranges: Mapping[str, str | Iterable[str]] = ...,
            parameters: Mapping[str, Iterable[float | str] | Mapping[str, float | str]] = ...,
            compartments: Mapping[str, Iterable[float | str] | Mapping[str, float | str]] = ...,
            susceptibility: Iterable[str] = ...,
            infectiousness: Iterable[str] = ...,
        ) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_contacts()
        with located("bands"):
            check_bands(self.labels)
        with located("population"):
            for label, size in zip(self.labels, self.sizes(), strict=True):
                if size <= 0:
                    raise ProblemError(f"nobody is in the group {label}; every group needs people")
        self._check_ranges()
        for key in ("parameters", "compartments"):
            for name, spread in getattr(self, key).items():
                with located(f"{key}.{name}"):
                    self.entries(spread)
        for name in set(self.susceptibility) & set(self.infectiousness):
            raise ProblemError(f"{name} is also under susceptibility; use two parameters", "infectiousness")
        return self

    @property
    def labels(self) -> list[str]:
        return self.bands or (list(self.population) if isinstance(self.population, Mapping) else [])

    def sizes(self) -> list[float]:
        if isinstance(self.population, Mapping):
            return summed(self.population, self.labels)
        return list(self._one_each(self.population))

    def spans(self) -> dict[str, list[int]]:
        """The places of the groups behind each suffix: all, the ranges from the widest down, and each group."""
        ranges = {}
        for name, labels in self.ranges.items():
            with located(f"ranges.{name}"):
                ranges[name] = sorted({place for label in labels for place in members(label, self.labels)})
        return {
            "all": list(range(len(self.labels))),
            **dict(sorted(ranges.items(), key=lambda item: -len(item[1]))),
            **{suffix_of(label): [place] for place, label in enumerate(self.labels)},
        }

    def entries(self, spread: Spread) -> list[tuple[list[int], float | str]]:
        """The places that each value is for, from the widest down. The narrower of two wins."""
        if not isinstance(spread, Mapping):
            return [([place], value) for place, value in enumerate(self._one_each(spread))]
        spans = self.spans()
        places = {label: spans.get(label) or members(label, self.labels) for label in spread}
        _refuse_overlaps(places, same=False)
        return sorted(((places[label], value) for label, value in spread.items()), key=lambda own: -len(own[0]))

    def _one_each(self, values: list[Any]) -> list[Any]:
        if len(values) != len(self.labels):
            raise ProblemError(f"expected one value for each of the {len(self.labels)} groups; found {len(values)}")
        return values

    def _check_contacts(self) -> None:
        if not self.contacts:
            raise ProblemError("give the matrix of at least one setting", "contacts")
        count = len(self.labels)
        for setting, matrix in self.contacts.items():
            with located(f"contacts.{setting}"):
                _check_word(setting)
                for row in matrix:
                    if len(row) != len(matrix):
                        raise ProblemError(f"a contact matrix is square; found {len(matrix)} rows, one of {len(row)}")
                if not self.bands and len(matrix) != count:
                    raise ProblemError(
                        f"nothing says what the {len(matrix)} rows of the matrices stand for; give their labels, "
                        "or the lowest age of each, as in bands = [0, 20, 65]",
                        "bands",
                    )
                if len(matrix) != count:
                    raise ProblemError(f"this matrix has {len(matrix)} rows, but there are {count} bands")
        if not 2 <= count <= MOST_GROUPS:
            raise ProblemError(f"give from 2 to {MOST_GROUPS} groups; found {count}", "bands")
        self._refuse_a_total()

    def _refuse_a_total(self) -> None:
        """Published sets come with the sum of their settings, which is easily given along with them."""
        sums = {name: [sum(row) for row in matrix] for name, matrix in self.contacts.items()}
        whole = [sum(rows) for rows in zip(*sums.values(), strict=True)]
        for name, rows in sums.items() if len(sums) > 2 else ():
            if all(abs(2 * own - total) < 1e-4 * total for own, total in zip(rows, whole, strict=True)):
                raise ProblemError(
                    "this is the sum of the other settings, so every contact would count twice; leave it out",
                    f"contacts.{name}",
                )

    def _check_ranges(self) -> None:
        for name, labels in self.ranges.items():
            with located(f"ranges.{name}"):
                _check_word(name)
                if name in ("all", "each", *map(suffix_of, self.labels)):
                    raise ProblemError(f"{name} already has a meaning; rename this range")
                if not labels:
                    raise ProblemError("give at least one band")
        with located("ranges"):
            _refuse_overlaps(self.spans(), same=True)


def _check_word(word: str) -> None:
    if not re.fullmatch(r"\w+", word):
        raise ProblemError("this becomes part of a name, so it may have only letters, digits and underscores")


def _refuse_overlaps(places: Mapping[str, list[int]], *, same: bool) -> None:
    for first, second in combinations(places, 2):
        a, b = set(places[first]), set(places[second])
        if a & b and not (a < b or b < a or (same and a == b)):
            raise ProblemError(f"{first} and {second} overlap; keep them apart, or one wholly inside the other")
