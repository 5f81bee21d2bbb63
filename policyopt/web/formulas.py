"""Finding the caps and weights inside expressions, and putting expressions into words."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}(?![\w.])|{NUMBER}|{NAME}|\*\*|<=|>=|\S")
_PLAIN_SIGNS = str.maketrans("−–×·", "--**")
_AT_MOST = ("<=", "<", "≤")
_AT_LEAST = (">=", ">", "≥")
TOTAL_WORDS = {
    "integral": "total",
    "peak": "peak",
    "lowest": "lowest",
    "peak_time": "time of peak",
    "final": "final",
    "days_on": "time under",
    "rounds": "rounds of",
    "days_active": "time with",
    "changes": "changes of",
}
"""The words for each total. The page may import only public names, so a test holds this to `problem/totals.py`."""


class Slot(NamedTuple):
    """Where a number stands in an expression, and `about` what. An empty slot is a factor of 1 left unwritten."""

    start: int
    end: int
    about: str


class Cap(NamedTuple):
    """The limit of a constraint. `unit` is what its number is multiplied by, if anything."""

    slot: Slot
    upper: bool
    unit: str


def _outer_tokens(text: str, start: int, end: int) -> Iterator[re.Match[str]]:
    """The tokens outside all brackets, and each bracket that closes the outermost pair."""
    depth = 0
    for token in _TOKEN.finditer(text.translate(_PLAIN_SIGNS), start, end):
        if token[0] == "(":
            depth += 1
        elif token[0] == ")":
            depth -= 1
        if depth == 0:
            yield token


def _trim(text: str, start: int, end: int) -> tuple[int, int]:
    """The span from `start` to `end`, less the spaces at either end."""
    part = text[start:end]
    return end - len(part.lstrip()), start + len(part.rstrip())


def _terms(text: str, start: int, end: int) -> Iterator[tuple[int, int]]:
    """The span of each term that is added or subtracted, without its sign."""
    previous = "+"
    for token in _outer_tokens(text, start, end):
        if token[0] in ("+", "-") and previous not in ("*", "/", "^", "**"):
            if text[start : token.start()].strip():
                yield _trim(text, start, token.start())
            start = token.end()
        elif token[0] not in ("+", "-"):
            previous = token[0]
    yield _trim(text, start, end)


def _factor(text: str, start: int, end: int, named: Collection[str]) -> Slot:
    """The first factor of a term that is a number or one of `named`."""
    tokens = list(_outer_tokens(text, start, end))
    signs = ["*", *(token[0] for token in tokens), "*"]
    for before, token, after in zip(signs, tokens, signs[2:], strict=False):
        if before == after == "*" and (re.fullmatch(NUMBER, token[0]) or token[0] in named):
            rest = (text[start : token.start()].strip(" *×·"), text[token.end() : end].strip(" *×·"))
            return Slot(*token.span(), " * ".join(filter(None, rest)))
    return Slot(start, start, text[start:end])


def weights(cost: str, parameters: Collection[str]) -> list[Slot]:
    """The weight of each term of a cost."""
    return [_factor(cost, *term, parameters) for term in _terms(cost, 0, len(cost))]


def cap(constraint: str, decisions: Collection[str]) -> Cap | None:
    """The side of a constraint that stays fixed; None if both depend on the plan."""
    signs = (token for token in _outer_tokens(constraint, 0, len(constraint)) if token[0] in _AT_MOST + _AT_LEAST)
    sign = next(signs, None)
    if sign is None:
        return None
    left, right = _trim(constraint, 0, sign.start()), _trim(constraint, sign.end(), len(constraint))
    for limit, subject, upper in ((right, left, sign[0] in _AT_MOST), (left, right, sign[0] in _AT_LEAST)):
        if {*TOTAL_WORDS, *decisions}.isdisjoint(_TOKEN.findall(constraint, *limit)):
            about = constraint[slice(*subject)]
            factor = _factor(constraint, *limit, ())
            if list(_terms(constraint, *limit)) == [limit] and factor.start < factor.end:
                return Cap(Slot(factor.start, factor.end, about), upper, factor.about)
            return Cap(Slot(*limit, about), upper, "")
    return None


def fill_slots(text: str, entries: Mapping[Slot, str]) -> str:
    """An expression with something typed into some of its slots."""
    for slot in sorted(entries, reverse=True):
        entry = entries[slot] if re.fullmatch(NUMBER, entries[slot]) else f"({entries[slot]})"
        if slot.start == slot.end:
            entry += " * "
        text = text[: slot.start] + entry + text[slot.end :]
    return text


def in_words(text: str, descriptions: Mapping[str, str]) -> str:
    """An expression in words, such as "0.04 × peak infected" for `0.04 * peak(I)`."""

    def word(name: re.Match[str]) -> str:
        if name[2]:
            return f"{TOTAL_WORDS[name[1]]} (" if name[1] in TOTAL_WORDS else name[0]
        return descriptions.get(name[1]) or name[1].replace("_", " ")

    text = re.sub(r"\s*(\^|\*\*)\s*2(?![\w.])", "²", text).replace("**", "^").replace("*", "×")
    text = re.sub(r"(?<![\w.])([^\W\d][^\W²]*)(\()?", word, text)
    return re.sub(rf"({'|'.join(TOTAL_WORDS.values())}) \(([\w ]+)\)", r"\1 \2", text)
