"""Dates, ISO weeks and day numbers as people write them. A column is read as a whole, in one way."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import pairwise
from statistics import median

from policyopt.io.tables.names import folded
from policyopt.io.tables.numbers import Cell
from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.spelling import option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_HEADINGS = {
    "date": "date|dates|datum|data|fecha|daterep|дата|timestamp|datetime",
    "day": "day|days|tag|jour|giorno|d[ií]a|день",
    "week": "week|weeks|wk|woche|kw|semaine|semana|settimana",
    "month": "month|months|monat|mois|mes|mese",
    "year": "year|years|jahr|ann[eé]e|año|anno",
    "time": "t|time|times|zeit",
}
_TIME_OF_DAY = re.compile(
    r"(?:t|,?\s+)(\d{1,2}):\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*((?:z|[a-z]{3,4})?\s*(?:[-+]\d\d(?::?\d\d)?)?)$"
)
_TIME_OF_DAY_BEFORE_YEAR = re.compile(r" \d\d:\d\d:\d\d(?: [a-z]{3,4})?(?= \d{4}$)")
# R puts an X before a heading that begins with a digit.
_PREFIX = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,?\s+|^x(?=\d)")
_WEEK = re.compile(r"(?P<year>\d{4})[-/ ]?(?:w|kw|cw|week) ?(?P<week>\d\d?)(?:-(?P<day>[1-7]))?")
_WEEK_FIRST = re.compile(r"(?:w|kw|cw|week) ?(?P<week>\d\d?)[-/, ]+(?P<year>\d{4})(?P<day>)")
_BARE_WEEK = re.compile(r"(\d{4})[-/_ ]?(\d\d?)|(\d\d?)[-/_ ](\d{4})")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_COUNTED = re.compile(r"(?:(day|week) ?)?([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?)")
_ORDERS = ("dmy", "mdy", "ymd")
_EXCEL_ZERO, _UNIX_ZERO = date(1899, 12, 30).toordinal(), date(1970, 1, 1).toordinal()

_EPOCHS = (
    ("a spreadsheet's serial dates", _EXCEL_ZERO, 1, 1e4, 8e4),
    ("seconds since 1970, in UTC", _UNIX_ZERO, 86_400, 1e8, 5e9),
    ("milliseconds since 1970, in UTC", _UNIX_ZERO, 86_400_000, 1e11, 5e12),
)
"""Ways to number dates: the name, the ordinal of 0, the count in a day, and the range that is taken for each."""

NumberReader = Callable[[Sequence[Cell], list[Notice]], list[float]]


@dataclass(frozen=True)
class Times:
    """The times of a table. `unit` and `period` are as in a Series."""

    of: dict[str, float]
    """The time that each text stands for. A date is its ordinal."""
    dated: bool
    unit: str | None = "day"
    period: float | None = None
    notes: tuple[Notice, ...] = ()


def heading_kind(heading: str) -> str | None:
    """What a heading says of its column: date, day, week, month, year, time, or nothing."""
    name = folded(heading)
    if unit := re.fullmatch(r"(?:t|time) [(\[]?(?:in )?(\w+)[)\]]?", name):
        name = unit[1]
    name = re.sub(r"^(iso|epi|calendar|melde|kalender|year) ?(?=w)| ?(number|no\.?)$", "", name)
    return next((kind for kind, words in _HEADINGS.items() if re.fullmatch(words, name)), None)


def is_date(text: str) -> bool:
    """Whether it has the form of a date or a week, be it a real one or not."""
    return not text.isdecimal() and bool(_week(text) or _readings(text))


def is_count(text: str) -> bool:
    """Whether it is a number, with or without "day" or "week" before it."""
    return bool(_COUNTED.fullmatch(text.casefold()))


def is_time(text: str, heading: str) -> bool:
    return is_date(text) or is_count(text) or (heading_kind(heading) == "week" and bool(_BARE_WEEK.fullmatch(text)))


def lacks_year(text: str) -> bool:
    """Whether it would be a date with a year after it."""
    return any(is_date(f"{text.rstrip('.')}{sign}2000") for sign in "-/. ")


def read_times(cells: Sequence[Cell], heading: str, order: str | None, numbers: NumberReader) -> Times:
    """Read a whole column as weeks, dates or numbers. `order` is that of day, month and year, if the user gave it."""
    lines = {text: line for line, text in reversed(cells)}
    lines = dict(sorted(lines.items(), key=lambda item: item[1]))
    bare = heading_kind(heading) == "week" and all(_BARE_WEEK.fullmatch(text) for text in lines)
    if bare or any(map(_week, lines)):
        return _read_weeks(lines, bare)
    if any(map(is_date, lines)) or all(re.fullmatch(r"(1[89]|20)\d{6}", text) for text in lines):
        return _read_dates(lines, order)
    if all(re.fullmatch(r"\d{6,8}", text) for text in lines):
        return _read_packed_dates(lines, order)
    return _read_counts(lines, heading, numbers)


def _read_packed_dates(lines: dict[str, int], order: str | None) -> Times:
    """Read dates such as 27022020, which a spreadsheet may have robbed of a leading 0.

    They are too large to number days.
    """
    spelt = {}
    for text, line in lines.items():
        parts = re.fullmatch(r"(\d\d?)(\d\d)((?:19|20)\d\d)", text) if len(text) > 6 else None
        if not parts and order:
            parts = re.fullmatch(r"(\d\d)(\d\d)(\d\d)", text)
        if not parts:
            raise ProblemError(
                f"{shown(text)} is too large for a day number; if it is a date of six digits, give "
                f"{option('date_order')}, and if it is a year and a week, head the column 'week'",
                f"line {line}",
            )
        spelt[text] = "/".join(parts.groups())
    times = _read_dates({spelt[text]: line for text, line in lines.items()}, order)
    return Times({text: times.of[with_slashes] for text, with_slashes in spelt.items()}, True)


def _week(text: str) -> re.Match[str] | None:
    return _WEEK.fullmatch(text.casefold()) or _WEEK_FIRST.fullmatch(text.casefold())


def _read_weeks(lines: dict[str, int], bare: bool) -> Times:
    """Read ISO weeks, each as its Monday unless it names a day. `bare` ones have no W, as in 53/2020."""
    times = {}
    whole = True
    for text, line in lines.items():
        week = _week(_BARE_WEEK.sub(r"\1\4-W\2\3", text) if bare else text)
        try:
            if week is None:
                raise ValueError
            times[text] = float(
                date.fromisocalendar(int(week["year"]), int(week["week"]), int(week["day"] or 1)).toordinal()
            )
        except ValueError:
            raise ProblemError(f"{shown(text)} is not an ISO week that exists; correct it", f"line {line}") from None
        if week["day"]:
            whole = False
    message = "Took the weeks for ISO weeks, which begin on Monday."
    note = Notice(code=Code.ASSUMED, message=message, data={"times": "iso_weeks"})
    return Times(times, True, period=7.0 if whole else None, notes=(note,) if bare else ())


@lru_cache(maxsize=2**16)
def _readings(text: str) -> dict[str, tuple[int, int, int]]:
    """Year, month and day, under each order that the text's form allows."""
    text = _PREFIX.sub("", _TIME_OF_DAY.sub("", _TIME_OF_DAY_BEFORE_YEAR.sub("", text.casefold())))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$|^(\d{4})[年년] ?(\d+)[月월] ?(\d+)[日일]$", r"\1\4-\2\5-\3\6", text)
    if numeric := _NUMERIC.fullmatch(text):
        parts = [numeric[1], numeric[3], numeric[4]]
        return _readings_in_orders(parts, ["ymd"] if len(parts[0]) == 4 else _ORDERS)
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", "", plain))
    words = [part for part in parts if part.isalpha()]
    if len(parts) != 3 or len(words) != 1 or len(words[0]) < 3:
        return {}
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"]
    if len(months) != 1:
        return {}
    orders = [order for order in _ORDERS if order.index("m") == parts.index(words[0])]
    return _readings_in_orders([str(months[0]) if part.isalpha() else part for part in parts], orders)


def _readings_in_orders(parts: list[str], orders: Sequence[str]) -> dict[str, tuple[int, int, int]]:
    readings = {}
    for order in orders:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0
            if len(year) == 2:
                century = 1900 if int(year) >= 69 else 2000  # the pivot of strptime's %y
            readings[order] = (century + int(year), int(month), int(day))
    return readings


def _ordinal(text: str, order: str) -> float | None:
    readings = _readings(text)
    reading = next(iter(readings.values())) if len(readings) == 1 else readings.get(order)
    with suppress(ValueError):
        return float(date(*reading).toordinal()) if reading else None
    return None


def _read_dates(lines: dict[str, int], given_order: str | None) -> Times:
    """Read dates in the one order of day, month and year that fits them all. Refuse if two fit and disagree."""
    tried = {
        order: {text: _ordinal(text, order) for text in lines} for order in ([given_order] if given_order else _ORDERS)
    }
    read = {order: {text: day for text, day in days.items() if day} for order, days in tried.items()}
    read = {order: days for order, days in read.items() if not _is_implausible(days, order)} or read
    most = max(map(len, read.values()))
    read = {order: days for order, days in read.items() if len(days) == most}
    order, times = next(iter(read.items()))
    for text, line in lines.items():
        if text not in times:
            fix = f" in the order {order}; correct it, or give {option('date_order')}"
            raise ProblemError(
                f"{shown(text)} is not a date{fix if len(_readings(text)) > 1 else '; correct it'}", f"line {line}"
            )
    for other, other_times in read.items():
        # Nobody puts the month first with dots.
        differing = [
            text for text in lines if other_times[text] != times[text] and not (other == "mdy" and "." in text[:3])
        ]
        if differing:
            text = differing[0]
            one, two = (date.fromordinal(int(days[text])) for days in (times, other_times))
            raise ProblemError(
                f"{shown(text)} could be {one} or {two}; give {option('date_order', order, repr(order))} or "
                f"{option('date_order', other, repr(other))}",
                f"line {lines[text]}",
            )
    return Times(times, True, notes=_zone_notes(lines))


def _is_implausible(times: dict[str, float], order: str) -> bool:
    """Whether an order spreads the dates over too many years.

    22/01/20, 23/01/20 are not one date a year. But 31/12/15, 31/12/16 may well be.
    """
    steps = [later - earlier for earlier, later in pairwise(sorted(set(times.values())))]
    years = {date.fromordinal(int(day)).year for day in times.values()}
    if not steps:
        return False
    step = median(steps)
    annual = order != "ymd" and max(steps) <= 366
    return (step > 360 and not annual) or len(years) > max(3, 2 * len(times) * step / 365 + 2) + 9


def _zone_notes(lines: dict[str, int]) -> tuple[Notice, ...]:
    for text in lines:
        if (clock := _TIME_OF_DAY.search(text.casefold())) and clock[2] and int(clock[1]):
            message = f"Took each date as it is written, as in {text}, without changing its time zone."
            return (Notice(code=Code.ASSUMED, message=message, data={"times": "as_written", "example": text}),)
    return ()


def _unit_in(heading: str) -> str | None:
    """The first unit that a heading names, as in "weeks since the first case"."""
    kinds = map(heading_kind, [heading, *re.findall(r"[^\W\d]+", folded(heading))])
    return next((kind for kind in kinds if kind in ("day", "week", "month", "year")), None)


def _read_counts(lines: dict[str, int], heading: str, numbers: NumberReader) -> Times:
    """Read plain numbers as serial dates or Unix times where their size shows that, and otherwise as they are."""
    cells = []
    kind = _unit_in(heading)
    for text, line in lines.items():
        count = _COUNTED.fullmatch(text.casefold())
        if count is None:
            raise ProblemError(f"{shown(text)} is not a date, a week or a day number; correct it", f"line {line}")
        cells.append((line, count[2]))
        kind = count[1] or kind
    notes: list[Notice] = []
    times = dict(zip(lines, numbers(cells, notes), strict=True))
    low, high = min(times.values()), max(times.values())
    for what, zero, per_day, least, most in _EPOCHS:
        if least <= low and high <= most:
            days = {text: zero + time // per_day for text, time in times.items()}
            text = next(iter(days))
            day = date.fromordinal(int(days[text])).isoformat()
            message = f"Took the times for {what}, so that {text} is {day}."
            note = Notice(code=Code.ASSUMED, message=message, data={"times": "dates", "example": text, "date": day})
            return Times(days, True, notes=(*notes, note))
    if kind == "month":
        raise ProblemError("months differ in length, so their numbers cannot serve as times; give dates")
    if not kind and not heading and low >= 1900 and high <= 2100:
        kind = "year"
        message = f"Took the headings from {low:g} to {high:g} for years."
        notes.append(Notice(code=Code.ASSUMED, message=message, data={"times": "years", "first": low, "last": high}))
    elif not kind and heading and not heading_kind(heading):
        message = f"Took {heading} to count in the problem's unit of time."
        notes.append(Notice(code=Code.ASSUMED, message=message, data={"times": "time_unit", "column": heading}))
    return Times(times, False, kind, notes=tuple(notes))
