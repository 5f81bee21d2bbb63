"""Named scalar symbols that are gathered into one vector."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

SX = Any
"""A CasADi expression. Its stubs are too strict to be of use."""


_NOTHING, _ZERO = ca.SX(0, 1), ca.SX(0)


def _symbolic(value: Any) -> SX:
    """A conversion by CasADi costs as much as three operations, even where there is nothing to convert."""
    return value if isinstance(value, ca.SX) else ca.SX(value)


def column(entries: Any) -> SX:
    return ca.densify(ca.vertcat(_NOTHING, *entries))


def any_of(*truths: SX) -> SX:
    result = ca.SX(0)
    for truth in truths:
        result = truth if result.is_zero() else ca.logic_or(result, truth)
    return ca.SX(result)


def all_of(*truths: SX) -> SX:
    result = ca.SX(1)
    for truth in truths:
        result = ca.SX(result * truth)
    return result


def least(*values: SX) -> SX:
    return ca.mmin(column(values))


class Slots:
    def __init__(self) -> None:
        self.symbols: dict[str, SX] = {}
        self.initial: dict[str, SX] = {}
        self.discrete: set[str] = set()
        """Flags and counters, which have no derivative."""

    def add(self, name: str, initial: SX = 0.0, *, discrete: bool = False) -> SX:
        self.symbols[name], self.initial[name] = ca.SX.sym(name), initial
        if discrete:
            self.discrete.add(name)
        return self.symbols[name]

    def include(self, other: "Slots") -> None:
        self.symbols |= other.symbols
        self.initial |= other.initial
        self.discrete |= other.discrete

    def __getitem__(self, name: str) -> SX:
        return self.symbols[name]

    def index(self, name: str) -> int:
        return list(self.symbols).index(name)

    def vector(self, changes: Mapping[str, SX] | None = None) -> SX:
        return column((changes or {}).get(name, symbol) for name, symbol in self.symbols.items())


Changes = dict[str, SX]
"""New values of some slots, by name."""


def choose(slots: Slots, *branches: tuple[SX, Changes]) -> Changes:
    """The changes of the first branch whose condition holds."""
    taken, none_yet = [], ca.SX(1)
    for condition, changes in branches:
        if not _symbolic(condition).is_zero():
            taken.append((none_yet * condition, changes))
            none_yet = none_yet - taken[-1][0]
    names = dict.fromkeys(name for _, changes in taken for name in changes)
    return {name: _picked(slots[name], [(own, new[name]) for own, new in taken if name in new]) for name in names}


def _picked(old: SX, options: list[tuple[SX, SX]]) -> SX:
    """At most one option's condition holds, so a sum does in a third of the instructions what nested ifs would."""
    options = [(condition, new) for condition, value in options if not ca.is_equal(new := _symbolic(value), old)]
    conditions: dict[int, SX] = {}
    values = {value.element_hash(): value for _, value in options}
    for condition, value in options:
        conditions[value.element_hash()] = conditions.get(value.element_hash(), _ZERO) + condition
    unchanged = ca.if_else(1 - sum(conditions.values(), _ZERO), old, _ZERO)
    return sum((ca.if_else(conditions[key], value, _ZERO) for key, value in values.items()), unchanged)
