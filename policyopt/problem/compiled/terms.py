"""Rates multiplied out into signed products of compartments: their structure, without their sizes."""

from contextlib import suppress
from typing import NamedTuple

from policyopt.problem.compiled.dynamics import Dynamics, in_order
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate, names, walk

_MOST_TERMS = 5_000
"""A product that would have more is not multiplied out, since the count can grow exponentially."""


class Term(NamedTuple):
    """One product of compartments, with its sign."""

    factors: frozenset[str] = frozenset()
    """The compartments without which it vanishes."""
    positive: bool = True
    delay: str = ""
    """Set where a whole contact is delayed: those infected then are moving on now."""


Terms = dict[Term, frozenset[str]]
"""Each term, with the names in its coefficient."""

_ONE: Terms = {Term(): frozenset()}


class Expansion:
    """Multiplies out the expressions of one model."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.values = dynamics.base_values()
        self.known = {name: {Term(frozenset([name])): frozenset[str]()} for name in dynamics.initial}
        order = in_order(dynamics.needs(through_delays=False), "model.definitions")
        varying = [name for name in order if name in dynamics.quantities and name not in self.values]
        # A delayed name may come later in the order, so it is known only on the second pass.
        for name in varying * 2:
            self.known[name] = self.terms(dynamics.quantities[name])

    def terms(self, node: Node) -> Terms:
        """Expand an expression into its terms."""
        if self._is_coefficient(node):
            return {Term(positive=not self._is_negative(node)): frozenset(names(node))}
        if node.op == "name":
            return self.known.get(node.name, {})
        if node.op == "rate":
            return _ONE
        if node.op == "where":
            return _sum(*map(self.terms, node.args[1:]))
        if node.op in ("+", "min", "max"):
            return _sum(*map(self.terms, node.args))
        return self._apply_operation(node, self.terms(node.args[0]))

    def _apply_operation(self, node: Node, first: Terms) -> Terms:
        """The terms of an operation, given those of its first operand. Any other function keeps them as they are."""
        second = node.args[-1]
        if node.op == "neg":
            return _product(first, {Term(positive=False): frozenset()})
        if node.op == "*" or (node.op == "/" and self._is_coefficient(second)):
            return _product(first, self.terms(second))
        if node.op == "exp":
            return _sum(_ONE, first)  # to first order, so that 1 - exp(-I) grows with I
        if node.op == "^" and (not self._is_coefficient(second) or self._is_negative(second)):
            return _ONE
        if node.op == "delayed":
            return {
                term._replace(delay=f"{term.delay}+{second}") if len(term.factors) > 1 else term: coefficient
                for term, coefficient in first.items()
            }
        return first

    def _is_coefficient(self, node: Node) -> bool:
        """Whether it is free of the state."""
        return all(
            part.op not in ("rate", "delayed") and (part.op != "name" or part.name in self.values)
            for part in walk(node)
        )

    def _is_negative(self, coefficient: Node) -> bool:
        with suppress(ProblemError):
            return evaluate(coefficient, self.values) < 0
        return False


def _sum(*parts: Terms) -> Terms:
    total: Terms = {}
    for part in parts:
        for term, coefficient in part.items():
            total[term] = total[term] | coefficient if term in total else coefficient
    return total


def _product(left: Terms, right: Terms) -> Terms:
    """Multiply out two sums of terms."""
    if len(left) * len(right) > _MOST_TERMS:
        return min(left, right, key=len)  # the longer sum is taken for a total, which never vanishes
    return _sum(
        *(
            {Term(a.factors | b.factors, a.positive == b.positive, a.delay or b.delay): left[a] | right[b]}
            for a in left
            for b in right
        )
    )
