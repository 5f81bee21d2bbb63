"""Which series holds the confirmed, the active, the recovered and the dead."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path

from policyopt.io.tables import Series, read_headings, read_series
from policyopt.io.tables.names import folded, option, some
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.schema.data import Column, GivenColumn, Table

NOBODY = "none"
"""In place of the column of the dead, for a disease of which nobody died."""

_WORDS = {
    "confirmed": ("confirmed", "cases"),
    "active": ("active",),
    "recovered": ("recovered", "recoveries"),
    "dead": ("dead", "deaths", "deceased"),
}


def read_roles(tables: Sequence[Table], given: Mapping[str, GivenColumn | None]) -> dict[str, Series]:
    """The series of confirmed or else of active cases, of the recovered, and of the dead unless there are none."""
    columns = {role: Column.of(column) for role, column in given.items() if column is not None}
    if {"confirmed", "active"} <= columns.keys():
        raise ProblemError("give confirmed or active cases, not both", "active")
    roles = ["active" if "active" in columns else "confirmed", "recovered", "dead"]
    if str(columns.get("dead")) == NOBODY:
        roles.pop()
    if len(tables) > 1:
        columns = _by_file_name(tables, roles, columns)
    elif any(role not in columns for role in roles):
        columns = _by_heading(tables[0], roles, columns)
    roles[0] = "active" if "active" in columns else "confirmed"
    for one, other in combinations(roles, 2):
        if columns[one] == columns[other]:
            raise ProblemError(f"{columns[one]} cannot be both the {one} and the {other}; name another series", other)
    return dict(zip(roles, read_series(tables[0], [columns[role] for role in roles]), strict=True))


def _by_heading(table: Table, roles: list[str], columns: dict[str, Column]) -> dict[str, Column]:
    headings = read_headings(table)
    named = {
        role: [own for own in headings if re.sub(r"^(total|cumulative) | cases$", "", folded(own)) in words]
        for role, words in _WORDS.items()
    }
    for role in (role for role in roles if role not in columns):
        found = "active" if role == "confirmed" and named["active"] and not named[role] else role
        if len(named[found]) != 1:
            raise ProblemError(
                f"name the {role} with {option(role, 'COLUMN')} or {option(role, 'FILE')}; "
                f"the columns are {some(headings, 30)}",
                file=table.file or "",
            )
        columns = columns | {found: Column(name=named[found][0])}
    return columns


def _by_file_name(tables: Sequence[Table], roles: list[str], columns: dict[str, Column]) -> dict[str, Column]:
    """Never by their order, since a slip in that would give a plausible wrong index."""
    files: dict[str, str] = {}
    for table in tables:
        with located(file=table.file or ""):
            words = set(re.findall(r"[a-z]+", Path(table.file or "").stem.casefold()))
            found = [role for role, own in _WORDS.items() if words & set(own) - {"cases"}]
            found = found or ["confirmed"] * ("cases" in words)
            if len(found) != 1 or found[0] in files or table.file is None:
                raise ProblemError(
                    "the names of several tables must say which is which (confirmed or active, recovered, deaths); "
                    f"or give {option('confirmed', 'FILE')} {option('recovered', 'FILE')} {option('dead', 'FILE')}"
                )
            files[found[0]] = table.file
    needed = ["active" if "active" in files and "confirmed" not in columns else roles[0], *roles[1:]]
    chosen = {role: columns.get(role, Column()) for role in needed}
    for role, column in chosen.items():
        if column.file is None and role not in files:
            raise ProblemError(f"no table holds the {role}; add one, or give {option(role, 'FILE')}")
    for role, file in files.items():
        if role not in chosen or chosen[role].file is not None:
            raise ProblemError("this table would not be used; leave it out", file=file)
    return {role: column.replace(file=column.file or files[role]) for role, column in chosen.items()}
