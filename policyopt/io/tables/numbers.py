"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable, Sequence

from policyopt.io.tables.grid import Grid
from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.spelling import flag, option
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

Cell = tuple[int, str]
"""A line and its text."""

_MISSING = {"", ".", "..", "...", "…", ":", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "<na>", "nan", "nat"}
_MISSING |= {"null", "none", "missing", "\\n", "#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
_SPACES = " \u00a0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+−–]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|[1-9]\d?(?:{re.escape(other)}\d\d)+[{other}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_CLEANED = {
    mark: str.maketrans({mark: ".", "−": "-", "–": "-"} | dict.fromkeys(other + _SPACES, ""))
    for mark, other in _OTHER.items()
}


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def is_number(text: str) -> bool:
    return text.isdecimal() or bool(_possible_marks(text))


def read_numbers(
    cells: Sequence[Cell],
    name: str,
    grid: Grid,
    decimal: str | None,
    notes: list[Notice],
    rest_of_column: Iterable[str] = (),
) -> list[float]:
    """Cells that belong together, with NaN for those missing. One decimal mark must fit them all.

    `rest_of_column` is the rest of their column, which may show what the mark is.
    """
    present = [cell for cell in cells if not is_missing(cell[1])]
    for line, text in present:
        if not is_number(text):
            raise ProblemError(
                f"expected a number for {name}, not {shown(text)}; correct it, or leave it empty", f"line {line}"
            )
    mark = decimal or _decimal_mark(present, rest_of_column, name, grid, notes)
    return [math.nan if is_missing(text) else _parse_number(line, text, name, mark) for line, text in cells]


def _parse_number(line: int, text: str, name: str, mark: str) -> float:
    if not _FORMS[mark].fullmatch(text):
        raise ProblemError(
            f"{shown(text)} in {name} is no number if the decimal mark is '{mark}'; write all its numbers alike, "
            f"or give {option('decimal', repr(_OTHER[mark]))}",
            f"line {line}",
        )
    value = float(text.translate(_CLEANED[mark]))
    if not math.isfinite(value):
        raise ProblemError(f"expected a finite number for {name}, not {shown(text)}", f"line {line}")
    return value


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]


def _proven_marks(texts: Iterable[str]) -> list[str]:
    """The decimal mark of each number that can have only one."""
    return [marks[0] for text in texts if not text.isdecimal() and len(marks := _possible_marks(text)) == 1]


def _decimal_mark(
    cells: Sequence[Cell], rest_of_column: Iterable[str], name: str, grid: Grid, notes: list[Notice]
) -> str:
    """Infer the decimal mark: from the cells, then their column, then the file. Refuse if it stays unclear."""
    if proven := _proven_marks(text for _, text in cells):
        return max(".,", key=proven.count)
    unclear = [(line, text) for line, text in cells if "." in text or "," in text]
    if not unclear:
        return "."
    # All that is left is like 1.234 or 1,234.
    line, text = unclear[0]
    sign = "." if "." in text else ","
    column = [*(other for _, other in cells), *rest_of_column]
    if len(in_column := set(_proven_marks(column))) == 1:
        return in_column.pop()
    has_integers = any(other.isdecimal() and other != "0" for other in column)
    elsewhere = set(_proven_marks(cell for row in grid.rows[:2000] for cell in row.cells))
    # The mark that the rest of the file uses, provided that a mix with whole numbers does not speak against it.
    usual = elsewhere or ({"."} if grid.delimiter == "," else set())
    if len(usual) == 1 and all(sign in other for _, other in unclear):
        mark = usual.pop()
        if (mark != sign and (has_integers or elsewhere)) or (mark == sign and not has_integers):
            meaning = "is the decimal mark" if mark == sign else "separates thousands"
            fix = flag("decimal", repr(_OTHER[mark]))
            message = f"Assumed that the '{sign}' of {text} in {name} {meaning}; if not, give {fix}."
            notes.append(Notice(code=Code.ASSUMED, message=message, data={"series": name, "decimal": mark}))
            return mark
    raise ProblemError(
        f"{shown(text)} in {name} could be {text.replace(sign, '')} or have three decimals; "
        f"give the decimal mark: {option('decimal', repr('.'))} or {option('decimal', repr(','))}",
        f"line {line}",
    )
