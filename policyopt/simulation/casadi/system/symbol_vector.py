"""Named scalar symbols that are gathered into one vector."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import casadi as ca

SX = Any
"""A CasADi expression. Its stubs are too strict to be of use."""


_ZERO, _ONE = ca.SX(0), ca.SX(1)


def _symbolic(value: Any) -> SX:
    """A conversion by CasADi costs as much as three operations, even where there is nothing to convert."""
    return value if isinstance(value, ca.SX) else ca.SX(value)


def plus(first: SX, second: SX) -> SX:
    """This and `times` take a tenth of the time of the operators, which try each of CasADi's types in turn."""
    return ca.SX.binary(ca.OP_ADD, _symbolic(first), _symbolic(second))


def times(first: SX, second: SX) -> SX:
    return ca.SX.binary(ca.OP_MUL, _symbolic(first), _symbolic(second))


def _where(condition: SX, value: SX) -> SX:
    return ca.SX.binary(ca.OP_IF_ELSE_ZERO, condition, value)


def column(entries: Any) -> SX:
    parts = [part for part in map(_symbolic, entries) if part.numel()]
    stacked = ca.vertcat(*parts) if parts else ca.SX(0, 1)
    return stacked if stacked.is_dense() else ca.densify(stacked)


def any_of(*truths: SX) -> SX:
    result = _ZERO
    for truth in map(_symbolic, truths):
        result = truth if result.is_zero() else ca.SX.binary(ca.OP_OR, result, truth)
    return result


def all_of(*truths: SX) -> SX:
    return reduce(times, truths, _ONE)


def least(*values: SX) -> SX:
    return ca.mmin(column(values))


class SymbolVector:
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

    def include(self, other: "SymbolVector") -> None:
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


def choose(slots: SymbolVector, *branches: tuple[SX, Changes]) -> Changes:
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
        conditions[value.element_hash()] = plus(conditions.get(value.element_hash(), _ZERO), condition)
    unchanged = _where(1 - reduce(plus, conditions.values(), _ZERO), old)
    return reduce(plus, (_where(conditions[key], value) for key, value in values.items()), unchanged)
