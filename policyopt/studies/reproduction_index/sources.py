"""Finding the series for each role: the confirmed, the active, the recovered and the dead."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path

from policyopt.io.tables import Series, read_headings, read_series
from policyopt.io.tables.names import folded, some
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.schema.data import Column, GivenColumn, Table
from policyopt.problem.spelling import option

_NO_DEATHS = "none"
"""In place of the column of the dead, for a disease of which nobody died."""

_SYNONYMS = {
    "confirmed": ("confirmed", "cases"),
    "active": ("active",),
    "recovered": ("recovered", "recoveries"),
    "dead": ("dead", "deaths", "deceased"),
}


def read_roles(tables: Sequence[Table], given: Mapping[str, GivenColumn | None]) -> dict[str, Series]:
    """Read the series of confirmed or else of active cases, of the recovered, and of the dead unless there are none.

    A role that is not `given` is found by the headings of one table, or by the names of several.
    """
    columns = {role: Column.of(column) for role, column in given.items() if column is not None}
    if {"confirmed", "active"} <= columns.keys():
        raise ProblemError("give confirmed or active cases, not both", "active")
    roles = ["active" if "active" in columns else "confirmed", "recovered"]
    if str(columns.get("dead")) != _NO_DEATHS:
        roles.append("dead")
    if len(tables) > 1:
        columns = _match_file_names(tables, roles, columns)
    elif any(role not in columns for role in roles):
        columns = _match_headings(tables[0], roles, columns)
    if "active" in columns:
        roles[0] = "active"
    for one, other in combinations(roles, 2):
        if columns[one] == columns[other]:
            raise ProblemError(f"{columns[one]} cannot be both the {one} and the {other}; name another series", other)
    return dict(zip(roles, read_series(tables[0], [columns[role] for role in roles]), strict=True))


def _match_headings(table: Table, roles: list[str], given: dict[str, Column]) -> dict[str, Column]:
    """Add the column for each missing role, by its heading. Active cases serve where there are no confirmed ones."""
    headings = read_headings(table)
    matches = {
        role: [heading for heading in headings if re.sub(r"^(total|cumulative) | cases$", "", folded(heading)) in words]
        for role, words in _SYNONYMS.items()
    }
    columns = dict(given)
    for role in roles:
        if role in given:
            continue
        available = "active" if role == "confirmed" and matches["active"] and not matches[role] else role
        if len(matches[available]) != 1:
            raise ProblemError(
                f"name the {role} with {option(role, 'COLUMN')} or {option(role, 'FILE')}; "
                f"the columns are {some(headings, 30)}",
                file=table.file or "",
            )
        columns[available] = Column(name=matches[available][0])
    return columns


def _match_file_names(tables: Sequence[Table], roles: list[str], given: dict[str, Column]) -> dict[str, Column]:
    """Give each role its file, by the file's name. Never by order, where a slip would give a plausible wrong index."""
    files: dict[str, str] = {}
    for table in tables:
        with located(file=table.file or ""):
            matches = _roles_in_name(table.file or "")
            if len(matches) != 1 or matches[0] in files or table.file is None:
                raise ProblemError(
                    "the names of several tables must say which is which (confirmed or active, recovered, deaths); "
                    f"or give {option('confirmed', 'FILE')} {option('recovered', 'FILE')} {option('dead', 'FILE')}"
                )
            files[matches[0]] = table.file
    if "active" in files and "confirmed" not in given:
        roles = ["active", *roles[1:]]
    columns = {role: given.get(role, Column()) for role in roles}
    for role, column in columns.items():
        if column.file is None and role not in files:
            raise ProblemError(f"no table holds the {role}; add one, or give {option(role, 'FILE')}")
    for role, file in files.items():
        if role not in columns or columns[role].file is not None:
            raise ProblemError("this table would not be used; leave it out", file=file)
    return {role: column.replace(file=column.file or files[role]) for role, column in columns.items()}


def _roles_in_name(file: str) -> list[str]:
    """The roles that a file's name mentions. "cases" means the confirmed only if no other word says which."""
    words = set(re.findall(r"[a-z]+", Path(file).stem.casefold()))
    roles = [role for role, synonyms in _SYNONYMS.items() if (words - {"cases"}).intersection(synonyms)]
    if not roles and "cases" in words:
        return ["confirmed"]
    return roles
