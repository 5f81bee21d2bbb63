"""Keys written under the wrong table. In TOML, every key after a [heading] belongs to that heading."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from policyopt.problem.errors import ProblemError
from policyopt.problem.totals import TOTALS

_TOP_LEVEL_KEYS = ("horizon", "aftermath", "stop_when", "start_date", "time_unit", "today")
_HOMES = {
    **dict.fromkeys(_TOP_LEVEL_KEYS, "at the top of the file, above the first [table]"),
    **dict.fromkeys(("costs", "outputs", "policies"), "in a table of its own, outside all others"),
    **dict.fromkeys(
        ("use", "parameters", "compartments", "definitions", "flows", "equations", "transfers"),
        "under [model]",
    ),
    **dict.fromkeys(("choose", "controls", "measures"), "under [policies.NAME]"),
    **dict.fromkeys(("set", "scale", "isolate", "when", "until"), "under [policies.NAME.measures.NAME]"),
}
_TOTAL = re.compile(rf"\b({'|'.join(TOTALS)})\s*\(")
_DEEPEST_TABLE = 6


def belongs(key: object) -> str | None:
    """The sentence for a key that is known elsewhere."""
    return f"{key} belongs {_HOMES[key]}" if isinstance(key, str) and key in _HOMES else None


def refuse_stray_settings(problem: Mapping[str, Any]) -> None:
    """Refuse a top-level key, such as `horizon`, that would pass for a parameter or a cost, and so be ignored.

    Its name stays legal for a parameter that something uses, a cost of some total, a flow, and a compartment with an
    equation.
    """
    entries = list(_entries(problem, ()))
    legitimate = {*problem, *_acting_names(entries)}
    for path, value in entries:
        name = path[-1]
        if name not in _TOP_LEVEL_KEYS or name in legitimate or (isinstance(value, str) and _TOTAL.search(value)):
            continue
        if name == "time_unit" and set(path[:-1]) <= {"model", "use"}:  # a model may state its own
            continue
        word = re.compile(rf"\b{name}\b")
        texts = (text for where, text in entries if isinstance(text, str) and where[-1] != "title")
        if not any(map(word.search, texts)):
            raise ProblemError(f"{belongs(name)}; here it would have no effect", ".".join(path))


def _acting_names(entries: list[tuple[tuple[str, ...], object]]) -> set[str]:
    """The flows, and the compartments with equations. They act on a run even if nothing mentions them."""

    def under(table: str) -> dict[str, object]:
        return {path[-1]: value for path, value in entries if path[0] == "model" and path[-2:-1] == (table,)}

    flows = {name for name, text in under("flows").items() if isinstance(text, str) and "->" in text}
    return flows | (under("equations").keys() & under("compartments").keys())


def _entries(given: object, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], object]]:
    """Every leaf of nested tables, with the path of keys that leads to it."""
    if len(path) > _DEEPEST_TABLE:
        return
    if isinstance(given, Mapping | BaseModel):
        for key, value in dict(given).items():
            if isinstance(key, str):
                yield from _entries(value, (*path, key))
    elif isinstance(given, list | tuple):
        yield from (((*path, ""), entry) for entry in given)
    else:
        yield path, given
