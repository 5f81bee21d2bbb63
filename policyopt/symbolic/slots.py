"""Named scalar symbols that are gathered into one vector."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

SX = Any
"""A CasADi expression. Its stubs are too strict to be of use."""


def column(entries: Any) -> SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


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
    merged: Changes = {}
    for condition, changes in reversed(branches):
        if ca.SX(condition).is_zero():
            continue
        for name in {**merged, **changes}:
            merged[name] = ca.if_else(condition, changes.get(name, slots[name]), merged.get(name, slots[name]))
    return merged
