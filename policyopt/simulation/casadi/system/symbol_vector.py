"""Vectors of named scalar symbols, and branch-free logic on CasADi expressions."""

from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca

SX = Any
"""A CasADi expression. Its stubs are too strict to be of use."""

Changes = dict[str, SX]
"""New values for some entries of a `SymbolVector`, by name."""

_ZERO, _ONE = ca.SX(0), ca.SX(1)


def _symbolic(value: Any) -> SX:
    """The value as an `SX`. CasADi's conversion costs three operations' time, even where there is nothing to do."""
    return value if isinstance(value, ca.SX) else ca.SX(value)


def plus(first: SX, second: SX) -> SX:
    """The sum, built in a tenth of the time of `+`, which tries each of CasADi's types in turn."""
    return ca.SX.binary(ca.OP_ADD, _symbolic(first), _symbolic(second))


def times(first: SX, second: SX) -> SX:
    """The elementwise product, built as quickly as `plus`."""
    return ca.SX.binary(ca.OP_MUL, _symbolic(first), _symbolic(second))


def column(entries: Any) -> SX:
    """Numbers, scalars and columns stacked into one dense column, which may be empty."""
    parts = [part for part in map(_symbolic, entries) if part.numel()]
    stacked = ca.vertcat(*parts) if parts else ca.SX(0, 1)
    return stacked if stacked.is_dense() else ca.densify(stacked)


def offsets(sizes: Iterable[int]) -> list[int]:
    """Where each of several stacked parts begins, and then where the last one ends."""
    return list(accumulate(sizes, initial=0))


def slices(sizes: Iterable[int]) -> list[slice]:
    """The place of each of several stacked parts."""
    return [slice(*ends) for ends in pairwise(offsets(sizes))]


def any_of(*truths: SX) -> SX:
    """Logical or."""
    result = _ZERO
    for truth in map(_symbolic, truths):
        result = truth if result.is_zero() else ca.SX.binary(ca.OP_OR, result, truth)
    return result


def all_of(*truths: SX) -> SX:
    """Logical and."""
    return reduce(times, truths, _ONE)


def least(*values: SX) -> SX:
    """The smallest entry of all the values."""
    return ca.mmin(column(values))


class SymbolVector:
    """An ordered set of named scalar symbols.

    Attributes:
        initial: The value of each at the start of a run.
        discrete: The names of those that have no derivative, such as flags and counters.
    """

    def __init__(self) -> None:
        self.symbols: dict[str, SX] = {}
        self.initial: dict[str, SX] = {}
        self.discrete: set[str] = set()

    def add(self, name: str, initial: SX = 0.0, *, discrete: bool = False) -> SX:
        """Append a new symbol, and return it."""
        self.symbols[name], self.initial[name] = ca.SX.sym(name), initial
        if discrete:
            self.discrete.add(name)
        return self.symbols[name]

    def include(self, other: "SymbolVector") -> None:
        """Append another vector's symbols, which the two then share."""
        self.symbols |= other.symbols
        self.initial |= other.initial
        self.discrete |= other.discrete

    def __getitem__(self, name: str) -> SX:
        return self.symbols[name]

    def index(self, name: str) -> int:
        return list(self.symbols).index(name)

    def vector(self, changes: Mapping[str, SX] | None = None) -> SX:
        """The symbols as a column, with any `changes` in their place."""
        return column((changes or {}).get(name, symbol) for name, symbol in self.symbols.items())


def choose(vector: SymbolVector, *branches: tuple[SX, Changes]) -> Changes:
    """A branch-free if/elif: the changes of the first branch whose condition holds."""
    options: dict[str, list[tuple[SX, SX]]] = {}
    none_yet = _ONE
    for condition, changes in branches:
        if not _symbolic(condition).is_zero():
            taken = none_yet * condition
            none_yet = none_yet - taken
            for name, value in changes.items():
                options.setdefault(name, []).append((taken, _symbolic(value)))
    return {name: _select(vector[name], candidates) for name, candidates in options.items()}


def _select(old: SX, options: list[tuple[SX, SX]]) -> SX:
    """The value of the option whose condition holds, or else `old`.

    At most one holds, so a sum does in a third of the instructions what nested ifs would. Equal values share a term.
    """
    terms: dict[int, tuple[SX, SX]] = {}
    for condition, value in options:
        if not ca.is_equal(value, old):
            earlier, _ = terms.get(value.element_hash(), (_ZERO, value))
            terms[value.element_hash()] = plus(earlier, condition), value
    unchanged = 1 - reduce(plus, (condition for condition, _ in terms.values()), _ZERO)
    return reduce(plus, (ca.SX.binary(ca.OP_IF_ELSE_ZERO, *term) for term in [(unchanged, old), *terms.values()]))
