"""Expression trees, and the walks over them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date
from typing import NamedTuple

from policyopt.problem.errors import ProblemError
from policyopt.problem.totals import TOTALS

COMPARISONS = ("<=", ">=", "<", ">")
CROSSINGS = ("rises", "falls")
RESERVED = ("t", "pi", "nth", "elapsed", "and", "or")


class Node(NamedTuple):
    """One operation and its operands.

    `op` is "number" or "date" (with `value`), "name" (with `name`), "+" (any number of terms), "neg", "*",
    "/", "^", a comparison, "and", "or", or a function. `rate` and the totals of a measure or a lever hold
    their subject in `name` and have no operands.
    """

    op: str
    args: tuple[Node, ...] = ()
    name: str = ""
    value: float = 0.0

    def __str__(self) -> str:
        return _text(self, 0)


def number(value: float) -> Node:
    return Node("number", value=float(value))


def named(name: str) -> Node:
    return Node("name", name=name)


def walk(node: Node, stop_at: Collection[str] = ()) -> Iterator[Node]:
    """Every node of a tree, parents first, without entering the operations in `stop_at`."""
    yield node
    if node.op not in stop_at:
        for operand in node.args:
            yield from walk(operand, stop_at)


def names(node: Node, stop_at: Collection[str] = ()) -> list[str]:
    """The names that a tree uses, once each, in order of appearance."""
    return list(dict.fromkeys(part.name for part in walk(node, stop_at) if part.op == "name"))


def height(node: Node, below: Mapping[str, int] | None = None) -> int:
    """How deep a tree nests, with `below` more levels under each name or "rate(X)". It never recurses."""
    level, depth, deepest = [node], 0, 0
    while level:
        depth += 1
        if below:
            leaves = (below.get(str(part), 0) for part in level if part.op in ("name", "rate"))
            deepest = max(deepest, depth + max(leaves, default=0))
        level = [operand for part in level for operand in part.args]
    return max(depth, deepest)


def rewrite(node: Node, change: Callable[[Node], Node]) -> Node:
    """The tree with `change` applied to every node, operands first."""
    return change(node._replace(args=tuple(rewrite(operand, change) for operand in node.args)))


_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": lambda *terms: sum(terms),
    "neg": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "and": lambda *parts: all(parts),
    "or": lambda *parts: any(parts),
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "sin": math.sin,
    "cos": math.cos,
    "abs": abs,
    "min": min,
    "max": max,
}


def evaluate(node: Node, values: Mapping[str, float], totals: Mapping[Node, float] | None = None) -> float:
    """The finite value of an expression of known names and totals."""

    def visit(part: Node) -> float:
        if part.op == "number":
            return part.value
        if part.op == "name":
            return values[part.name]
        if totals is not None and part.op in TOTALS:
            return totals[part]
        if part.op == "where":
            return visit(part.args[1] if visit(part.args[0]) else part.args[2])
        return _ARITHMETIC[part.op](*map(visit, part.args))

    try:
        result = float(visit(node))
    except ZeroDivisionError:
        raise ProblemError(f"{node} divides by zero") from None
    except (OverflowError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ProblemError(f"{node} is not a finite number")
    return result


_PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "*": 5, "/": 5, "neg": 6, "^": 7}


def _text(node: Node, outer: int) -> str:
    """Print a tree, in brackets if it binds less tightly than the operation around it, whose precedence is `outer`."""
    if node.op == "number":
        digits = repr(node.value).removesuffix(".0")
        return f"({digits})" if node.value < 0 and outer else digits
    if node.op == "name":
        return node.name
    if node.op == "date":
        return date.fromordinal(int(node.value)).isoformat()
    if node.op not in _PRECEDENCE:
        return f"{node.op}({node.name or ', '.join(map(str, node.args))})"
    precedence = _PRECEDENCE[node.op]
    first, *rest = node.args
    if node.op == "neg":
        text = f"-{_text(first, precedence)}"
    elif node.op == "^":
        text = f"{_text(first, precedence + 1)}^{_text(rest[0], precedence)}"
    else:
        text = _text(first, precedence)
        for operand in rest:
            subtracted = node.op == "+" and operand.op == "neg"
            sign, operand = ("-", operand.args[0]) if subtracted else (node.op, operand)
            text += f" {sign} {_text(operand, precedence + 1)}"
    return f"({text})" if precedence < outer else text
