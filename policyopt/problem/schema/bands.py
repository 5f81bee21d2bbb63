"""The labels of groups: which ages they cover, and how they are spelled in a name."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from policyopt.problem.errors import ProblemError, unknown

_FILLER = re.compile(r"\b(aged?|ages|years?|yrs?|old)\b|\s|^[ay](?=\d)")
_CLOSED = re.compile(r"(\d+)(?:(?:-|–|—|_|to)(\d+))?")
_HALF_OPEN = re.compile(r"\[(\d+),(\d+)\)|()(?:<|under)(\d+)")
_OPEN = re.compile(r"(\d+)(?:\+|_?plus|(?:and|or)(?:over|older|more|above))|(?:>=|≥)(\d+)|\[(\d+),inf\)")


class Ages(NamedTuple):
    """An interval of ages, from the birthday `low` up to the birthday `high`."""

    low: float
    high: float

    def contains(self, other: "Ages") -> bool:
        return self.low <= other.low and other.high <= self.high

    def overlaps(self, other: "Ages") -> bool:
        return self.low < other.high and other.low < self.high

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"{self.low:g}+"
        return f"{self.low:g}" if self.high == self.low + 1 else f"{self.low:g}-{self.high - 1:g}"


def ages_of(label: str) -> Ages | None:
    """The ages that a label such as "5-9" or "75+" covers. None for a label such as "nurses"."""
    text = _FILLER.sub("", label.casefold())
    if match := _CLOSED.fullmatch(text):
        return Ages(float(match[1]), float(match[2] or match[1]) + 1)
    if match := _HALF_OPEN.fullmatch(text):
        return Ages(float(match[1] or 0), float(match[2] or match[4]))
    if match := _OPEN.fullmatch(text):
        return Ages(float(match[1] or match[2] or match[3]), math.inf)
    return None


def suffix_of(label: str) -> str:
    """What follows the underscore in a group's names: 0_4, 75_plus, nurses."""
    return re.sub(r"\W+", "_", str(ages_of(label) or label).replace("+", "_plus")).strip("_")


def from_lowest_ages(lows: Sequence[float]) -> list[str]:
    """The labels of bands with these lowest ages, the last being open."""
    if any(low < 0 or low % 1 for low in lows) or any(later <= earlier for earlier, later in pairwise(lows)):
        raise ProblemError("the lowest ages of the bands must be whole numbers that increase")
    return [str(Ages(low, high)) for low, high in pairwise([*lows, math.inf])]


def check_bands(bands: Sequence[str]) -> None:
    """Refuse labels that repeat or are reserved, and bands of ages that overlap or leave a gap."""
    suffixes = list(map(suffix_of, bands))
    for band, suffix in zip(bands, suffixes, strict=True):
        if suffixes.count(suffix) > 1 or suffix in ("", "all", "each"):
            raise ProblemError(f'each group needs a label of its own, other than "all" and "each"; rename "{band}"')
    if spans := _all_ages(bands):
        _check_contiguous(spans)


def members(label: str, bands: Sequence[str]) -> list[int]:
    """The indices of the groups that a band, or a span of whole bands such as 60+, stands for."""
    if indices := [group for group, band in enumerate(bands) if suffix_of(band) == suffix_of(label)]:
        return indices
    wanted, spans = ages_of(label), _all_ages(bands)
    if not wanted or not spans:
        raise ProblemError(unknown("group", label, bands))
    for span in spans:
        if wanted.overlaps(span) and not wanted.contains(span):
            raise ProblemError(f"{label} cuts through the band {span}; begin and end where bands do")
    if indices := [group for group, span in enumerate(spans) if wanted.contains(span)]:
        return indices
    raise ProblemError(f"no band lies within {label}")


def sum_into_bands(people: Mapping[str, float], bands: Sequence[str]) -> list[float]:
    """A population in single years or in finer bands, added up into `bands`."""
    spans, rows = _all_ages(bands), _all_ages(list(people))
    totals = [0.0] * len(bands)
    if not spans or not rows:
        for label, count in people.items():
            totals[members(label, bands)[0]] += count
        return totals
    _check_contiguous(rows)
    for row, count in zip(rows, people.values(), strict=True):
        overlapping = [group for group, span in enumerate(spans) if span.overlaps(row)]
        if not overlapping:
            raise ProblemError(f"the people aged {row} belong to no band; widen the first or last band, as in 75+")
        if not spans[overlapping[0]].contains(row):
            raise ProblemError(f"the row {row} does not fit into the band {spans[overlapping[0]]}; give a finer table")
        totals[overlapping[0]] += count
    youngest, oldest = min(rows).low, max(rows).high
    if youngest > min(spans).low or oldest < max(spans).high < math.inf:
        raise ProblemError(f"this table covers the ages {Ages(youngest, oldest)}, but the bands cover more")
    return totals


def _all_ages(labels: Sequence[str]) -> list[Ages]:
    """The ages of each label, or none at all unless every label is a band of ages."""
    spans = list(filter(None, map(ages_of, labels)))
    return spans if len(spans) == len(labels) else []


def _check_contiguous(spans: Sequence[Ages]) -> None:
    for span in spans:
        if span.high <= span.low:
            raise ProblemError(f"{span} ends before it begins; write the lower age first")
    for earlier, later in pairwise(sorted(spans)):
        if earlier.high > later.low:
            raise ProblemError(f"{earlier} and {later} overlap; both ends count, so write 0-4 and 5-9")
        if earlier.high < later.low:
            raise ProblemError(f"the ages {Ages(earlier.high, later.low)} are missing")
