"""MathML as expressions of our own grammar, with function definitions written out."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import islice, pairwise

import libsbml

from policyopt.io.sbml.algebra import (
    FALSE,
    ONE,
    TIME,
    TRUE,
    ZERO,
    add,
    all_of,
    any_of,
    call,
    compare,
    divide,
    equal,
    is_condition,
    multiply,
    negative,
    opposite,
    subtract,
    where,
)
from policyopt.io.sbml.document import Element
from policyopt.problem import limits
from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.expressions.tree import Node, number, walk

Symbols = Mapping[str, Node]

_TWO = number(2)
_UNDEFINED = call("sqrt", number(-1))
"""A piecewise in which no piece applies has no value, so a run that gets there fails."""
_LONGEST_LADDER = 8
_DERIVATIVE = "wikipedia.org/wiki/Derivative"
"""Before Level 3 Version 2, rateOf is an empty function that an annotation marks so."""


def _sinh(x: Node) -> Node:
    return divide(subtract(call("exp", x), call("exp", negative(x))), _TWO)


def _cosh(x: Node) -> Node:
    return divide(add(call("exp", x), call("exp", negative(x))), _TWO)


def _tanh(x: Node) -> Node:
    # Past 20 it is 1 to the last digit, and exp would go on to overflow.
    return subtract(ONE, divide(_TWO, add(call("exp", multiply(_TWO, call("min", x, number(20)))), ONE)))


def _arcsinh(x: Node) -> Node:
    return call("log", add(x, call("sqrt", add(call("^", x, _TWO), ONE))))


def _arccosh(x: Node) -> Node:
    return call("log", add(x, call("sqrt", subtract(call("^", x, _TWO), ONE))))


def _arctanh(x: Node) -> Node:
    return divide(call("log", divide(add(ONE, x), subtract(ONE, x))), _TWO)


def _rate(x: Node) -> Node:
    if x.op not in ("name", "number"):
        raise ProblemError("rateOf takes one id")
    return Node("rate", name=x.name) if x.op == "name" else ZERO


def _either_but_not_both(a: Node, b: Node) -> Node:
    return check_size(any_of([all_of([a, opposite(b)]), all_of([opposite(a), b])]))


def _by_type(prefix: str, table: Mapping[str, Callable[..., Node]]) -> dict[int, Callable[..., Node]]:
    return {getattr(libsbml, f"AST_{prefix}{name}"): build for name, build in table.items()}


_CONSTANTS = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: number(6.02214179e23),  # as SBML Level 3 fixes it
    libsbml.AST_CONSTANT_E: number(math.e),
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_TRUE: TRUE,
    libsbml.AST_CONSTANT_FALSE: FALSE,
}
_OF_NUMBERS = _by_type(
    "",
    {
        "PLUS": add,
        "MINUS": lambda a, b=None: negative(a) if b is None else subtract(a, b),
        "TIMES": multiply,
        "DIVIDE": divide,
        "POWER": lambda a, b: call("^", a, b),
        "RELATIONAL_EQ": lambda *xs: all_of(equal(a, b) for a, b in pairwise(xs)),
        "RELATIONAL_NEQ": lambda a, b: opposite(equal(a, b)),
        "RELATIONAL_LT": lambda *xs: all_of(compare(a, "<", b) for a, b in pairwise(xs)),
        "RELATIONAL_LEQ": lambda *xs: all_of(compare(a, "<=", b) for a, b in pairwise(xs)),
        "RELATIONAL_GT": lambda *xs: all_of(compare(a, ">", b) for a, b in pairwise(xs)),
        "RELATIONAL_GEQ": lambda *xs: all_of(compare(a, ">=", b) for a, b in pairwise(xs)),
    },
) | _by_type(
    "FUNCTION_",
    {
        "POWER": lambda a, b: call("^", a, b),
        "ROOT": lambda n, x: call("sqrt", x) if n == _TWO else call("^", x, divide(ONE, n)),
        "ABS": lambda x: call("abs", x),
        "EXP": lambda x: call("exp", x),
        "LN": lambda x: call("log", x),
        "LOG": lambda base, x: divide(call("log", x), call("log", base)),
        "MIN": lambda x, *more: call("min", x, *more) if more else x,
        "MAX": lambda x, *more: call("max", x, *more) if more else x,
        "SIN": lambda x: call("sin", x),
        "COS": lambda x: call("cos", x),
        "TAN": lambda x: divide(call("sin", x), call("cos", x)),
        "COT": lambda x: divide(call("cos", x), call("sin", x)),
        "SEC": lambda x: divide(ONE, call("cos", x)),
        "CSC": lambda x: divide(ONE, call("sin", x)),
        "SINH": _sinh,
        "COSH": _cosh,
        "TANH": _tanh,
        "COTH": lambda x: divide(ONE, _tanh(x)),
        "SECH": lambda x: divide(ONE, _cosh(x)),
        "CSCH": lambda x: divide(ONE, _sinh(x)),
        "ARCSINH": _arcsinh,
        "ARCCOSH": _arccosh,
        "ARCTANH": _arctanh,
        "ARCCOTH": lambda x: _arctanh(divide(ONE, x)),
        "ARCSECH": lambda x: _arccosh(divide(ONE, x)),
        "ARCCSCH": lambda x: _arcsinh(divide(ONE, x)),
        "DELAY": lambda x, length: x if length == ZERO else call("delayed", x, length),
        "RATE_OF": _rate,
    },
)
_OF_CONDITIONS = _by_type(
    "LOGICAL_",
    {
        "AND": lambda *parts: all_of(parts),
        "OR": lambda *parts: any_of(parts),
        "NOT": opposite,
        "XOR": lambda *parts: reduce(_either_but_not_both, parts, FALSE),
        "IMPLIES": lambda a, b: any_of([opposite(a), b]),
    },
)
_OF_PLAIN_NUMBERS: dict[int, Callable[..., float]] = {
    libsbml.AST_FUNCTION_FLOOR: math.floor,
    libsbml.AST_FUNCTION_CEILING: math.ceil,
    libsbml.AST_FUNCTION_FACTORIAL: lambda x: math.gamma(x + 1),
    libsbml.AST_FUNCTION_REM: math.fmod,
    libsbml.AST_FUNCTION_QUOTIENT: lambda a, b: math.trunc(a / b),
    libsbml.AST_FUNCTION_ARCSIN: math.asin,
    libsbml.AST_FUNCTION_ARCCOS: math.acos,
    libsbml.AST_FUNCTION_ARCTAN: math.atan,
}


def check_size(node: Node) -> Node:
    """Return the tree, or refuse one that is too large.

    Writing names out can double a formula at every level, so it is measured as it grows.
    """
    if next(islice(walk(node), limits.EXPRESSION_CHARACTERS // 2, None), None):
        raise ProblemError("written out in full, its formula is too long")
    return node


class Reader:
    """Translates the MathML of one model's elements into expression trees."""

    def __init__(self, model: Element) -> None:
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.calls: dict[tuple[str, tuple[Node, ...]], Node] = {}
        self.calling: list[str] = []

    def number(self, element: Element, symbols: Symbols) -> Node:
        return _as_number(self._read(element.getMath(), symbols))

    def condition(self, element: Element, symbols: Symbols) -> Node:
        return _as_condition(self._read(element.getMath(), symbols))

    def _read(self, tree: Element, symbols: Symbols) -> Node:
        """Translate one node of libsbml's syntax tree, and all below it."""
        if tree is None:
            raise ProblemError("its formula is missing")
        kind = tree.getType()
        if tree.isNumber():
            if not math.isfinite(tree.getValue()):
                raise ProblemError(f"the number {libsbml.formulaToL3String(tree)} is not supported")
            return number(tree.getValue())
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_NAME:
            if tree.getName() not in symbols:
                raise ProblemError(unknown("id", tree.getName(), symbols))
            return symbols[tree.getName()]
        operands = [self._read(tree.getChild(position), symbols) for position in range(tree.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            return self._call(tree.getName(), tuple(operands))
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            pieces = [(_as_condition(c), _as_number(x)) for x, c in zip(operands[::2], operands[1::2], strict=False)]
            return check_size(_piecewise(pieces, _as_number(operands[-1]) if len(operands) % 2 else _UNDEFINED))
        node = _apply_builtin(tree, operands)
        return node if tree.isOperator() else check_size(node)

    def _call(self, name: str, operands: tuple[Node, ...]) -> Node:
        """Write out a call of a function definition."""
        if name not in self.functions:
            raise ProblemError(unknown("function", name, self.functions))
        function = self.functions[name]
        if name in self.calling:
            raise ProblemError(f"the function {name} calls itself")
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            raise ProblemError(f"the function {name} draws random numbers, which is not supported")
        if function.getNumArguments() != len(operands):
            raise ProblemError(f"the function {name} takes {function.getNumArguments()} arguments, not {len(operands)}")
        if _DERIVATIVE in function.getAnnotationString() and len(operands) == 1:
            return _rate(operands[0])
        if (name, operands) not in self.calls:
            self.calling.append(name)
            arguments = {function.getArgument(position).getName(): given for position, given in enumerate(operands)}
            self.calls[name, operands] = check_size(self._read(function.getBody(), arguments))
            self.calling.pop()
        return self.calls[name, operands]


def _apply_builtin(tree: Element, operands: Sequence[Node]) -> Node:
    """Translate an operator or function of MathML. Some are supported only on plain numbers."""
    kind = tree.getType()
    try:
        if kind in _OF_CONDITIONS:
            return _OF_CONDITIONS[kind](*map(_as_condition, operands))
        if kind in _OF_NUMBERS:
            return _OF_NUMBERS[kind](*map(_as_number, operands))
        if kind in _OF_PLAIN_NUMBERS and all(operand.op == "number" for operand in operands):
            return number(_OF_PLAIN_NUMBERS[kind](*(operand.value for operand in operands)))
    except ProblemError:
        raise
    except (TypeError, ValueError, ArithmeticError):
        raise ProblemError(f"{tree.getName() or tree.getOperatorName()} cannot take these arguments") from None
    raise ProblemError(f"the function {tree.getName()} is not supported, in {libsbml.formulaToL3String(tree)[:80]}")


def _piecewise(pieces: Sequence[tuple[Node, Node]], otherwise: Node) -> Node:
    """Nested `where`s for (condition, value) pairs, the first that holds winning."""
    if len(pieces) > _LONGEST_LADDER:  # halved, since an expression may nest only so deep
        early, late = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        among_early = any_of(condition for condition, _ in early)
        return where(among_early, _piecewise(early[:-1], early[-1][1]), _piecewise(late, otherwise))
    for condition, value in reversed(pieces):
        otherwise = where(condition, value, otherwise)
    return otherwise


def _as_number(node: Node) -> Node:
    return where(node, ONE, ZERO) if is_condition(node) else node


def _as_condition(node: Node) -> Node:
    if node.op == "where" and node.args[1:] == (ONE, ZERO):
        return node.args[0]
    return node if is_condition(node) else opposite(equal(node, ZERO))
