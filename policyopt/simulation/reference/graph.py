"""An expression graph of numbered terms, and the straight-line programs that evaluate parts of it.

Every branch (a kink, or a measure that is on or off) is chosen by an entry of `Graph.mode`, which stays fixed between
events. The stepper therefore always sees a smooth right-hand side.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.graph import closure
from policyopt.simulation.reference.layers import Instruction, Layers, wide_layers

Operation = Callable[[Any, Any], Any]
Terms = tuple[int, ...]

_CACHED_PROGRAMS = 500


def _operations(library: Any) -> dict[str, Operation]:
    """The operations from `math` or NumPy. All take two operands, so that a program needs no test of arity."""

    def unary(function: Callable[[Any], Any]) -> Operation:
        return lambda x, _: function(x)

    functions = {name: unary(getattr(library, name)) for name in ("exp", "log", "sqrt", "sin", "cos", "fabs")}
    divide = np.divide if library is np else operator.truediv
    arithmetic = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": divide, "^": library.pow}
    return functions | arithmetic


_ON_FLOATS, _ON_ARRAYS = _operations(math), _operations(np)


class Term(NamedTuple):
    """A vertex of the graph.

    `op` is "constant", "leaf", "pick" (of the operand that `selector` names) or an operation.
    """

    op: str
    args: Terms = ()
    selector: int = -1


class Kink(NamedTuple):
    """A comparison that chooses a branch: true where `indicator` is positive, or zero unless `strict`."""

    indicator: int
    strict: bool
    selector: int
    text: str


class Graph:
    """An expression graph in which equal terms are shared. A term is its index, which follows its operands'."""

    def __init__(self) -> None:
        self.terms: list[Term] = []
        self.values: list[float] = []
        self.mode: list[int] = []
        self.inputs: list[int] = []
        """The leaves that move between events. Other leaves hold what was last put in `values`."""
        self.kinks: dict[int, Kink] = {}
        self._known: dict[object, int] = {}
        self._sizes: list[int] = []
        self._programs: dict[tuple[Terms, Terms], Program] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def _add(self, term: Term, key: object, value: float = 0.0) -> int:
        if key not in self._known:
            self._known[key] = len(self.terms)
            self.terms.append(term)
            self.values.append(value)
        return self._known[key]

    def constant(self, value: float) -> int:
        return self._add(Term("constant"), float(value), float(value))

    def leaf(self) -> int:
        return self._add(Term("leaf"), object())

    def selector(self) -> int:
        """Add an entry to `mode`, and return its index."""
        self.mode.append(0)
        return len(self.mode) - 1

    def constant_value(self, term: int) -> float | None:
        return self.values[term] if self.terms[term].op == "constant" else None

    def apply(self, op: str, a: int, b: int | None = None) -> int:
        """The term for an operation, with constants folded and identities dropped."""
        b = a if b is None else b
        if self.terms[a].op == self.terms[b].op == "constant":
            return self.constant(_ON_ARRAYS[op](self.values[a], self.values[b]))
        if (op in "+-" and b == self.zero) or (op in "*/^" and b == self.one):
            return a
        if (op == "+" and a == self.zero) or (op == "*" and a == self.one):
            return b
        term = Term(op, (a, b))
        return self._add(term, term)

    def total(self, terms: Sequence[int]) -> int:
        """The term for a sum. It is summed pairwise, so that a long sum makes few layers."""
        if len(terms) == 1:
            return terms[0]
        return self.apply("+", self.total(terms[: len(terms) // 2]), self.total(terms[len(terms) // 2 :]))

    def pick(self, selector: int, *options: int) -> int:
        """The term that equals the option which `mode[selector]` names."""
        term = Term("pick", options, selector)
        return options[0] if len(set(options)) == 1 else self._add(term, term)

    def branch(self, indicator: int, if_true: int, if_false: int, text: str, *, strict: bool = False) -> int:
        """The term that switches on the sign of `indicator`. `text` names the kink in messages."""
        if (value := self.constant_value(indicator)) is not None:
            return if_true if value > 0 or (value == 0 and not strict) else if_false
        if (key := ("kink", indicator, strict)) not in self._known:
            selector = self._known[key] = self.selector()
            self.kinks[selector] = Kink(indicator, strict, selector, text)
        return self.pick(self._known[key], if_false, if_true)

    def size(self, term: int) -> int:
        """The term for what `term` would come to if nothing in it cancelled: the scale of its round-off."""
        while len(self._sizes) <= term:
            self._sizes.append(self._size(len(self._sizes)))
        return self._sizes[term]

    def _size(self, term: int) -> int:
        op, args, selector = self.terms[term]
        sizes = [self._sizes[operand] for operand in args]
        if op == "pick":
            return self.pick(selector, *sizes)
        if op in ("+", "-", "*"):
            return self.apply("*" if op == "*" else "+", *sizes)
        if op == "/":
            return self.apply("/", sizes[0], self.apply("fabs", args[1]))
        if op == "sqrt" or (op == "^" and (self.constant_value(args[1]) or 0) > 0):
            return self.apply(op, *sizes)
        absolute = self.apply("fabs", term)
        return self.apply("+", absolute, self.one) if op in ("log", "sin", "cos") else absolute

    def active_term(self, term: int) -> int:
        """The term that this one stands for in the present mode."""
        op, args, selector = self.terms[term]
        while op == "pick":
            term = args[self.mode[selector]]
            op, args, selector = self.terms[term]
        return term

    def dependencies(self, roots: Terms, *, through_kinks: bool = False) -> list[int]:
        """The terms that `roots` need in the present mode, each after its operands."""

        def operands(term: int) -> Terms:
            op, args, selector = self.terms[term]
            if op != "pick":
                return args
            active = args[self.mode[selector]]
            return (active, self.kinks[selector].indicator) if through_kinks and selector in self.kinks else (active,)

        return sorted(closure(roots, operands))

    def program(self, roots: Terms) -> "Program":
        """The program that evaluates `roots` in the present mode, from a cache."""
        if (key := (roots, tuple(self.mode))) not in self._programs:
            if len(self._programs) > _CACHED_PROGRAMS:
                self._programs.clear()
            self._programs[key] = Program(self, roots)
        return self._programs[key]

    def select_branches(self, roots: Terms, point: Sequence[float]) -> list[Kink]:
        """Give every kink under `roots` the branch that applies at `point`, and return those kinks.

        A branch can uncover further kinks, so this iterates until the mode stays the same.
        """
        while kinks := self.program(roots).kinks:
            before = list(self.mode)
            indicators = self.program(tuple(kink.indicator for kink in kinks)).at(point)
            for kink, indicator in zip(kinks, indicators, strict=True):
                self.mode[kink.selector] = int(indicator > 0 if kink.strict else indicator >= 0)
            if self.mode == before:
                break
        return kinks


class Program:
    """A straight-line program for some terms in one mode. Where arithmetic fails, the value is infinite or NaN."""

    def __init__(self, graph: Graph, roots: Terms) -> None:
        self._values, self._inputs = graph.values, graph.inputs
        self._outputs = [graph.active_term(root) for root in roots]
        needed = graph.dependencies(roots)
        steps = []
        for term in needed:
            op, args, _ = graph.terms[term]
            if op in _ON_FLOATS:
                steps.append((term, op, graph.active_term(args[0]), graph.active_term(args[1])))
        self._on_floats = [(term, _ON_FLOATS[op], a, b) for term, op, a, b in steps]
        self._on_arrays = [Instruction(term, _ON_ARRAYS[op], a, b) for term, op, a, b in steps]
        layers = wide_layers(self._on_arrays)
        self.layers = Layers(layers, graph.values, graph.inputs, self._outputs) if layers else None
        self.inputs_used = set(graph.inputs).intersection(needed)
        under = graph.dependencies(roots, through_kinks=True) if graph.kinks else ()
        selectors = dict.fromkeys(graph.terms[term].selector for term in under)
        self.kinks = [graph.kinks[selector] for selector in selectors if selector in graph.kinks]

    def at(self, point: Sequence[float]) -> list[float]:
        """The value of each root at one point, which has a value for each input."""
        values = self._values
        if self.layers:
            return list(self.layers.at(point).tolist())
        for leaf, value in zip(self._inputs, point, strict=True):
            values[leaf] = value
        try:
            for term, operation, a, b in self._on_floats:
                values[term] = operation(values[a], values[b])
        except (ArithmeticError, ValueError):
            for term, operation, a, b in self._on_arrays:
                values[term] = float(operation(values[a], values[b]))
        return [values[term] for term in self._outputs]

    def over(self, points: Array, also: Sequence[int] = ()) -> Array:
        """A row of values for each root. `points` has a row for each input, then for each leaf in `also`."""
        if self.layers:
            return self.layers.over(points, also)
        values: list[Any] = list(self._values)
        for leaf, row in zip((*self._inputs, *also), points, strict=True):
            values[leaf] = row
        for term, operation, a, b in self._on_arrays:
            values[term] = operation(values[a], values[b])
        rows = np.empty((len(self._outputs), points.shape[1]), points.dtype)
        for row, term in enumerate(self._outputs):
            rows[row] = values[term]
        return rows
