"""The table `model.groups`, as the user states it."""

import os
import re
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.frozen import frozen
from policyopt.problem.schema.bands import check_bands, from_lowest_ages, members, suffix_of, sum_into_bands
from policyopt.problem.schema.record import Record, as_value

MOST_GROUPS = 100
_SAME_CONTACTS = 1e-4
"""The relative tolerance on sums of contacts, since published matrices are rounded."""

GroupValues = list[float | str] | dict[str, float | str]
"""One value for each group, or values by band or range."""


def _parse_list(given: Any) -> list[Any]:
    if isinstance(given, os.PathLike | str):
        raise ProblemError(f"expected a list, not {shown(given)}; files are read by policyopt.load")
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise ProblemError(f"expected a list, not {shown(given)}")
    return list(given.to_numpy() if hasattr(given, "to_numpy") else given)


def _parse_amount(given: object) -> float:
    value = as_value(given)
    if isinstance(given, str) or float(value) < 0:
        raise ProblemError(f"expected a number that is not negative, not {shown(given)}")
    return float(value)


def _parse_matrix(given: Any) -> Any:
    return frozen([frozen(list(map(_parse_amount, _parse_list(row)))) for row in _parse_list(given)])


def _parse_population(given: Any) -> Any:
    if hasattr(given, "items"):
        return {str(label): _parse_amount(count) for label, count in given.items()}
    return list(map(_parse_amount, _parse_list(given)))


def _parse_group_values(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {str(label): as_value(value) for label, value in given.items()}
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ProblemError('expected one value for each group, or a table such as { "60+" = 0.05 }')
    return frozen(list(map(as_value, given)))


def band_labels(given: Any) -> list[str]:
    """The labels of the bands, from labels or from the lowest age of each."""
    bands = _parse_list(given)
    return bands if all(isinstance(band, str) for band in bands) else from_lowest_ages(list(map(_parse_amount, bands)))


def _parse_labels(given: Any) -> Any:
    return frozen([given] if isinstance(given, str) else list(map(str, _parse_list(given))))


class Groups(Record):
    """The groups of a population, such as age bands, and who meets whom.

    The model is written once. Each group gets a copy of it, with names such as `I_0_19`, and the contact matrices
    couple the copies. `load` also takes files for `population` and `contacts`.

    Attributes:
        bands: The lowest age of each band, the last being open; or labels, which need not be ages. By default, the
            labels of the population.
        population: The people in each group, as a list or by label. Single years and finer bands are added up.
        contacts: A matrix for each setting. Row i, column j is how many of group j a member of group i meets.
        reciprocal: Whether to replace the total contacts of i with j, and of j with i, by their mean.
        per_contact: Whether the rate of transmission is a risk per contact. If not, the matrices are divided by the
            largest eigenvalue of their sum, so that it gives the same R0 as without groups.
        ranges: Names for several bands, as in `{"old": "65+"}`. Two ranges are apart, or one lies inside the other.
        parameters: Values that differ by group: a list, or a dictionary by band or range, in which the narrower wins.
        compartments: Initial values in the same forms, in place of each group's share.
        susceptibility: The parameters for which, in a contact, the susceptible person's value counts.
        infectiousness: The parameters for which the infected person's value counts.

    Raises:
        ProblemError: If the bands, the population and the matrices do not fit together.

    Example:
        >>> import policyopt
        >>> groups = policyopt.Groups(bands=[0, 20], population=[200, 800], contacts={"all": [[8, 3], [1, 5]]})
        >>> policyopt.Model(use="sir", groups=groups).groups.labels
        ['0-19', '20+']
    """

    bands: Annotated[list[str], BeforeValidator(band_labels)] = []
    population: Annotated[Any, PlainValidator(_parse_population)]
    contacts: dict[str, Annotated[Any, PlainValidator(_parse_matrix)]]
    reciprocal: bool = False
    per_contact: bool = False
    ranges: dict[str, Annotated[Any, PlainValidator(_parse_labels)]] = {}
    parameters: dict[str, Annotated[Any, PlainValidator(_parse_group_values)]] = {}
    compartments: dict[str, Annotated[Any, PlainValidator(_parse_group_values)]] = {}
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
    def _check_keys(self) -> Self:
        self._check_contacts()
        with located("bands"):
            check_bands(self.labels)
        with located("population"):
            for label, size in zip(self.labels, self.sizes(), strict=True):
                if size <= 0:
                    raise ProblemError(f"nobody is in the group {label}; every group needs people")
        self._check_ranges()
        for key in ("parameters", "compartments"):
            for name, values in getattr(self, key).items():
                with located(f"{key}.{name}"):
                    self.entries(values)
        if both := set(self.susceptibility) & set(self.infectiousness):
            raise ProblemError(f"{min(both)} is also under susceptibility; use two parameters", "infectiousness")
        return self

    @property
    def labels(self) -> list[str]:
        """The label of each group, in order."""
        return self.bands or (list(self.population) if isinstance(self.population, Mapping) else [])

    def sizes(self) -> list[float]:
        """Count the people in each group.

        Returns:
            The size of each group, in the order of `labels`. A population in finer bands is added up.

        Example:
            >>> import policyopt
            >>> people = {"0-9": 100, "10-19": 100, "20+": 800}
            >>> policyopt.Groups(bands=[0, 20], population=people, contacts={"all": [[8, 3], [1, 5]]}).sizes()
            [200.0, 800.0]
        """
        if isinstance(self.population, Mapping):
            return sum_into_bands(self.population, self.labels)
        return list(self._require_one_per_group(self.population))

    def spans(self) -> dict[str, list[int]]:
        """Map each suffix that a name can take to the groups that it stands for.

        Returns:
            The indices of the groups for "all", then for the ranges from the widest down, then for each group.

        Example:
            >>> import policyopt
            >>> policyopt.Groups(bands=[0, 20], population=[200, 800], contacts={"all": [[8, 3], [1, 5]]}).spans()
            {'all': [0, 1], '0_19': [0], '20_plus': [1]}
        """
        ranges = {}
        for name, labels in self.ranges.items():
            with located(f"ranges.{name}"):
                ranges[name] = sorted({group for label in labels for group in members(label, self.labels)})
        return {
            "all": list(range(len(self.labels))),
            **dict(sorted(ranges.items(), key=lambda item: -len(item[1]))),
            **{suffix_of(label): [group] for group, label in enumerate(self.labels)},
        }

    def entries(self, values: GroupValues) -> list[tuple[list[int], float | str]]:
        """Resolve values by group, such as an entry of `parameters`, to the groups that they are for.

        Args:
            values: A list with one value for each group, or a dictionary by band, span of bands or range.

        Returns:
            Pairs of the indices of groups and their value, from the widest down, so that the narrower of two wins.

        Raises:
            ProblemError: If a list has the wrong length, a label is unknown, or two labels overlap in part.

        Example:
            >>> import policyopt
            >>> groups = policyopt.Groups(bands=[0, 20], population=[200, 800], contacts={"all": [[8, 3], [1, 5]]})
            >>> groups.entries({"20+": 0.2, "all": 0.1})
            [([0, 1], 0.1), ([1], 0.2)]
        """
        if not isinstance(values, Mapping):
            return [([group], value) for group, value in enumerate(self._require_one_per_group(values))]
        spans = self.spans()
        indices = {label: spans.get(label) or members(label, self.labels) for label in values}
        _refuse_overlaps(indices, allow_equal=False)
        return sorted(((indices[label], value) for label, value in values.items()), key=lambda entry: -len(entry[0]))

    def _require_one_per_group(self, values: list[Any]) -> list[Any]:
        if len(values) != len(self.labels):
            raise ProblemError(f"expected one value for each of the {len(self.labels)} groups; found {len(values)}")
        return values

    def _check_contacts(self) -> None:
        """Refuse matrices that are not square, or do not have a row for each band."""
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
        """Refuse a matrix that is the sum of the others. Published sets come with one, which is easily included."""
        if len(self.contacts) <= 2:
            return
        row_sums = {name: [sum(row) for row in matrix] for name, matrix in self.contacts.items()}
        totals = [sum(rows) for rows in zip(*row_sums.values(), strict=True)]
        for name, rows in row_sums.items():
            if all(abs(2 * row - total) < _SAME_CONTACTS * total for row, total in zip(rows, totals, strict=True)):
                raise ProblemError(
                    "this is the sum of the other settings, so every contact would count twice; leave it out",
                    f"contacts.{name}",
                )

    def _check_ranges(self) -> None:
        """Refuse a range that is empty, has a name in use, or overlaps another in part."""
        for name, labels in self.ranges.items():
            with located(f"ranges.{name}"):
                _check_word(name)
                if name in ("all", "each", *map(suffix_of, self.labels)):
                    raise ProblemError(f"{name} already has a meaning; rename this range")
                if not labels:
                    raise ProblemError("give at least one band")
        with located("ranges"):
            _refuse_overlaps(self.spans(), allow_equal=True)


def _check_word(word: str) -> None:
    if not re.fullmatch(r"\w+", word):
        raise ProblemError("this becomes part of a name, so it may have only letters, digits and underscores")


def _refuse_overlaps(indices: Mapping[str, list[int]], *, allow_equal: bool) -> None:
    """Refuse two sets of groups that meet, unless one lies inside the other."""
    for first, second in combinations(indices, 2):
        a, b = set(indices[first]), set(indices[second])
        if a & b and not (a < b or b < a or (allow_equal and a == b)):
            raise ProblemError(f"{first} and {second} overlap; keep them apart, or one wholly inside the other")
