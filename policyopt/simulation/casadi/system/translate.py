"""From expression trees to CasADi expressions."""

import operator
from collections.abc import Callable
from functools import reduce

import casadi as ca

from policyopt.problem.compiled import Pieces
from policyopt.problem.expressions.tree import COMPARISONS, Node
from policyopt.simulation.casadi.system.symbol_vector import SX, all_of, any_of
from policyopt.simulation.casadi.system.symbols import Symbols

_OPERATIONS: dict[str, Callable[..., SX]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "neg": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "exp": ca.exp,
    "log": ca.log,
    "sqrt": ca.sqrt,
    "sin": ca.sin,
    "cos": ca.cos,
    "and": all_of,
    "or": any_of,
    "where": ca.if_else,
}


def oriented(op: str, left: SX, right: SX) -> tuple[SX, SX]:
    """The two sides of a comparison, the one that must be larger first."""
    return (left, right) if op in (">=", ">") else (right, left)


class Translator:
    """Translates expression trees, each distinct subtree once.

    Args:
        leaf: Gives the meaning of names, rates, delays and totals.
        symbols: For expressions that are evaluated along a run. Their comparisons and kinks are registered here, so
            that the integrator can stop at them.
    """

    def __init__(self, leaf: Callable[[Node], SX], symbols: Symbols | None = None) -> None:
        self._leaf, self._symbols = leaf, symbols
        self._cache: dict[Node, SX] = {}

    def __call__(self, node: Node) -> SX:
        if node not in self._cache:
            self._cache[node] = ca.SX(self._translate(node))
        return self._cache[node]

    def formula(self, formula: Node | Pieces, has_reached: Callable[[Node], SX]) -> SX:
        """An expression, or the piece of a history that applies, given which of its times have been reached."""
        if isinstance(formula, Node):
            return self(formula)
        value = self(formula.values[0])
        for time, piece in zip(formula.changes, formula.values[1:], strict=True):
            value = ca.if_else(has_reached(time), self(piece), value)
        return value

    def _compare(self, larger: SX, smaller: SX, *, strict: bool) -> SX:
        if self._symbols:
            return self._symbols.branch_flag(larger, smaller, strict=strict)
        return larger > smaller if strict else larger >= smaller

    def _maximum(self, left: SX, right: SX) -> SX:
        if self._symbols and ca.depends_on(left - right, self._symbols.continuous()):
            self._symbols.kinks.append((left - right, ca.fabs(left) + ca.fabs(right)))
        return ca.fmax(left, right)

    def _translate(self, node: Node) -> SX:
        if node.op == "number":
            return node.value
        if node.op in _OPERATIONS:
            return _OPERATIONS[node.op](*map(self, node.args))
        if node.op in COMPARISONS:
            return self._compare(*oriented(node.op, *map(self, node.args)), strict=node.op in ("<", ">"))
        if node.op == "abs":
            return self._maximum(self(node.args[0]), -self(node.args[0]))
        if node.op in ("min", "max"):
            sign = 1 if node.op == "max" else -1
            return sign * reduce(self._maximum, (sign * self(operand) for operand in node.args))
        return self._leaf(node)
