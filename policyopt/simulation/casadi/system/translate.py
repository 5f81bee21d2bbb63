"""From expression trees to CasADi expressions."""

import operator
from collections.abc import Callable
from functools import reduce

import casadi as ca

from policyopt.problem.expressions.tree import COMPARISONS, Node
from policyopt.simulation.casadi.system.symbol_vector import SX, all_of, any_of

_SMOOTH: dict[str, Callable[..., SX]] = {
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
}


def oriented(op: str, left: SX, right: SX) -> tuple[SX, SX]:
    """The two sides of a comparison, the one that must be larger first."""
    return (left, right) if op in (">=", ">") else (right, left)


class Translator:
    """Translates arithmetic. `leaf` gives the meaning of names, rates, delays and totals."""

    def __init__(self, leaf: Callable[[Node], SX]) -> None:
        self.leaf = leaf
        self._known: dict[Node, SX] = {}

    def __call__(self, node: Node) -> SX:
        if node not in self._known:
            self._known[node] = ca.SX(self._translate(node))
        return self._known[node]

    def compare(self, larger: SX, smaller: SX, *, strict: bool) -> SX:
        return larger > smaller if strict else larger >= smaller

    def maximum(self, left: SX, right: SX) -> SX:
        return ca.fmax(left, right)

    def _translate(self, node: Node) -> SX:
        if node.op == "number":
            return node.value
        if node.op in _SMOOTH:
            return _SMOOTH[node.op](*map(self, node.args))
        if node.op in COMPARISONS:
            return self.compare(*oriented(node.op, *map(self, node.args)), strict="=" not in node.op)
        if node.op == "where":
            return ca.if_else(*map(self, node.args))
        if node.op == "abs":
            return self.maximum(self(node.args[0]), -self(node.args[0]))
        if node.op in ("min", "max"):
            sign = 1 if node.op == "max" else -1
            operands = (sign * self(operand) for operand in node.args)
            return sign * reduce(self.maximum, operands)
        return self.leaf(node)
