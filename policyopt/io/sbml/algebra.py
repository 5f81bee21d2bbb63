"""Builders of expression trees that fold constants. The grammar has no true, false, == or not."""

import math
from collections.abc import Iterable

from policyopt.problem.expressions.tree import COMPARISONS, Node, evaluate, named, number

ZERO, ONE, TIME = number(0), number(1), named("t")
TRUE, FALSE = Node("and"), Node("or")
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}


def is_condition(node: Node) -> bool:
    return node.op in (*COMPARISONS, "and", "or")


def add(*terms: Node) -> Node:
    flat = [part for term in terms for part in (term.args if term.op == "+" else (term,)) if part != ZERO]
    if all(part.op == "number" for part in flat):
        return number(sum(part.value for part in flat))
    return Node("+", tuple(flat)) if flat[1:] else flat[0]


def negative(node: Node) -> Node:
    if node.op == "number":
        return number(0 - node.value)
    return node.args[0] if node.op == "neg" else Node("neg", (node,))


def subtract(left: Node, right: Node) -> Node:
    return add(left, negative(right))


def multiply(*factors: Node) -> Node:
    product = ONE
    for factor in factors:
        if product.op == factor.op == "number" and math.isfinite(product.value * factor.value):
            product = number(product.value * factor.value)
        elif factor != ONE:
            product = factor if product == ONE else Node("*", (product, factor))
    return product


def divide(top: Node, bottom: Node) -> Node:
    if top.op == bottom.op == "number" and bottom.value:
        return number(top.value / bottom.value)
    return top if bottom == ONE else Node("/", (top, bottom))


def call(function: str, *operands: Node) -> Node:
    return Node(function, operands)


def compare(left: Node, sign: str, right: Node) -> Node:
    if left == right:
        return TRUE if "=" in sign else FALSE
    node = Node(sign, (left, right))
    if left.op == right.op == "number":
        return TRUE if evaluate(node, {}) else FALSE
    return node


def equal(left: Node, right: Node) -> Node:
    return all_of([compare(left, ">=", right), compare(left, "<=", right)])


def _join(word: str, parts: Iterable[Node], decisive: Node) -> Node:
    """Join conditions by `and` or `or`, flattened and without repeats. One that is `decisive` settles the whole."""
    flat = tuple(dict.fromkeys(operand for part in parts for operand in (part.args if part.op == word else (part,))))
    if decisive in flat:
        return decisive
    return flat[0] if len(flat) == 1 else Node(word, flat)


def all_of(conditions: Iterable[Node]) -> Node:
    return _join("and", conditions, FALSE)


def any_of(conditions: Iterable[Node]) -> Node:
    return _join("or", conditions, TRUE)


def opposite(condition: Node) -> Node:
    """The negation of a condition, by De Morgan's laws."""
    if condition.op in _OPPOSITE:
        return condition._replace(op=_OPPOSITE[condition.op])
    negations = map(opposite, condition.args)
    return any_of(negations) if condition.op == "and" else all_of(negations)


def where(condition: Node, then: Node, otherwise: Node) -> Node:
    if condition == TRUE or then == otherwise:
        return then
    return otherwise if condition == FALSE else Node("where", (condition, then, otherwise))
