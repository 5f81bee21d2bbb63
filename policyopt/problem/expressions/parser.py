"""The closed grammar of expressions and conditions.

Python's own parser will not do: `lambda` and `in` are legal names here, and `^` is a power.
"""

import math
import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache

from policyopt.problem import limits
from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.expressions.tree import COMPARISONS, CROSSINGS, Node, height, named, number
from policyopt.problem.totals import LEVER_TOTALS, MEASURE_TOTALS, TRAJECTORY_TOTALS

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"(?P<date>[0-9]{4}-[0-9]{2}-[0-9]{2}(?![\w.]))"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<sign>\*\*|<=|>=|\S)"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})
_OF_A_NAME = ("rate", *MEASURE_TOTALS, *LEVER_TOTALS)
_OPERANDS = {
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "abs", *TRAJECTORY_TOTALS, *_OF_A_NAME), 1),
    **dict.fromkeys(("min", "max", "delayed", *CROSSINGS), 2),
    "where": 3,
}
_LOGICAL = (*COMPARISONS, *CROSSINGS, "and", "or")
_HINTS = {
    "=": "; compare with <= or >=",
    "%": "; write a share as a fraction, 0.05 for 5%",
    ",": "; write decimals with a point, and no thousands separator",
    "!": "; compare with <= or >=",
    "[": "; use round brackets",
    "{": "; use round brackets",
    "&": "; join conditions with and",
    "|": "; join conditions with or",
}


@lru_cache(maxsize=20_000)
def parse(source: str | float, *, condition: bool = False) -> Node:
    """The tree of a numeric expression or, if asked, of a condition."""
    if not isinstance(source, str):
        return _require_kind(number(source), condition)
    if len(source) > limits.EXPRESSION_CHARACTERS:
        raise ProblemError(f"an expression may have {limits.EXPRESSION_CHARACTERS} characters at most")
    if not source.strip():
        raise ProblemError("this expression is empty")
    return _require_kind(_Parser(source).parse_all(), condition)


def _require_kind(node: Node, condition: bool) -> Node:
    """Return the node, or refuse a number where a condition belongs, and the reverse."""
    if condition and node.op not in _LOGICAL:
        raise ProblemError(f"expected a condition such as I >= 0.01, not {node}")
    if not condition and node.op in _LOGICAL:
        raise ProblemError(f"expected a number, not the condition {node}; where(condition, a, b) gives one")
    return node


class _Parser:
    """A recursive-descent parser, with one method for each level of precedence.

    From the loosest to the tightest: `or`, `and`, comparisons, sums, products, signs and powers, atoms.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        matches = _TOKEN.finditer(source.translate(_TYPOGRAPHY))
        self.tokens = [(match.lastgroup or "", match.group()) for match in matches] + [("end", "")]
        self.position = 0
        self.depth = 0

    def parse_all(self) -> Node:
        node = self.disjunction()
        self.expect("")
        return node

    def accept(self, *texts: str) -> str | None:
        """Consume and return the next token if it is one of these."""
        text = self.tokens[self.position][1]
        if text not in texts:
            return None
        self.position += 1
        return text

    def expect(self, text: str) -> None:
        if self.accept(text) is None:
            raise self.unexpected("; a bracket is not closed" if text else "")

    def unexpected(self, hint_at_end: str = "") -> ProblemError:
        """The error for the next token, with a hint at the likely slip."""
        kind, text = self.tokens[self.position]
        quoted = repr(self.source if len(self.source) < 80 else self.source[:77] + "...")
        if kind == "end":
            return ProblemError(f"the expression {quoted} ends too early{hint_at_end}")
        hint = _HINTS.get(text, "" if kind == "sign" and text != "(" else "; is a * missing before it?")
        return ProblemError(f"unexpected {text!r} in {quoted}{hint}")

    def descend(self) -> None:
        self.depth += 1
        _check_depth(self.depth)

    def chain_of(self, word: str, operand: Callable[[], Node]) -> Node:
        """Conditions joined by `and` or by `or`."""
        parts = [operand()]
        while self.accept(word):
            parts.append(operand())
        return Node(word, tuple(_require_kind(part, True) for part in parts)) if parts[1:] else parts[0]

    def disjunction(self) -> Node:
        node = self.chain_of("or", lambda: self.chain_of("and", self.comparison))
        _check_depth(height(node))  # a product's first factor sinks with each later one
        return node

    def comparison(self) -> Node:
        left = self.sum()
        if not (sign := self.accept(*COMPARISONS)):
            return left
        node = _numeric(sign, left, self.sum())
        if self.accept(*COMPARISONS):
            raise ProblemError("comparisons cannot be chained; write each on its own")
        return node

    def sum(self) -> Node:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else _numeric("neg", self.product()))
        return _numeric("+", *terms) if terms[1:] else terms[0]

    def product(self) -> Node:
        node, depth = self.factor(), self.depth
        while sign := self.accept("*", "/"):
            self.descend()
            node = _numeric(sign, node, self.factor())
        self.depth = depth
        return node

    def factor(self) -> Node:
        """A signed power. `^` binds tighter than a sign, and groups to the right."""
        self.descend()
        if sign := self.accept("+", "-"):
            node = self.factor() if sign == "+" else _numeric("neg", self.factor())
        else:
            node = self.atom()
            if self.accept("^", "**"):
                node = _numeric("^", node, self.factor())
        self.depth -= 1
        return node

    def atom(self) -> Node:
        """A bracketed expression, a date, a number, a call or a name."""
        if self.accept("("):
            node = self.disjunction()
            self.expect(")")
            return node
        kind, text = self.tokens[self.position]
        if kind in ("sign", "end") or text in ("and", "or"):
            raise self.unexpected()
        self.position += 1
        if kind == "date":
            try:
                return Node("date", value=date.fromisoformat(text).toordinal())
            except ValueError:
                raise ProblemError(f"{text} is not a date; write year-month-day") from None
        if kind == "number":
            if math.isinf(float(text)):
                raise ProblemError(f"{text[:30]} is not a finite number")
            return number(float(text))
        if self.accept("("):
            return self.call(text)
        return number(math.pi) if text == "pi" else named(text)

    def call(self, function: str) -> Node:
        """A function call, from after its opening bracket."""
        if function not in _OPERANDS:
            raise ProblemError(
                "unknown function ln; did you mean log?"
                if function == "ln"
                else unknown("function", function, _OPERANDS)
            )
        operands = [self.disjunction()]
        while self.accept(","):
            operands.append(self.disjunction())
        self.expect(")")
        arity = _OPERANDS[function]
        if len(operands) != arity and not (function in ("min", "max") and len(operands) > arity):
            arguments = "1 argument" if arity == 1 else f"{arity} arguments"
            hint = {"max": "; over time, use peak", "min": "; over time, use lowest"}.get(function, "")
            raise ProblemError(f"{function} takes {arguments}, not {len(operands)}{hint}")
        if function in _OF_A_NAME:
            if operands[0].op != "name":
                raise ProblemError(f"{function} takes a name, not {operands[0]}")
            return Node(function, name=operands[0].name)
        if function == "where":
            test, *branches = operands
            return Node("where", (_require_kind(test, True), *(_require_kind(branch, False) for branch in branches)))
        return _numeric(function, *operands)


def _check_depth(depth: int) -> None:
    if depth > limits.EXPRESSION_DEPTH:
        raise ProblemError(f"an expression may nest {limits.EXPRESSION_DEPTH} deep at most; split it into definitions")


def _numeric(op: str, *operands: Node) -> Node:
    return Node(op, tuple(_require_kind(operand, False) for operand in operands))
