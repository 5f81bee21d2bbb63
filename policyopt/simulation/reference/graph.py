"""Arithmetic as a graph of numbered terms, and the straight-line programs that evaluate parts of it.

Every branch (a `where`, a kink, a measure that is on or off) is chosen by an entry of `Graph.mode`, which
stays fixed between instants. What the stepper sees is therefore always smooth.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.simulation.reference.layers import Instruction, Layers, wide_layers

Operation = Callable[[Any, Any], Any]
Terms = tuple[int, ...]

_CACHED_PROGRAMS = 500


def _operations(library: Any) -> dict[str, Operation]:
    def unary(function: Callable[[Any], Any]) -> Operation:
        return lambda x, _: function(x)

    functions = {name: unary(getattr(library, name)) for name in ("exp", "log", "sqrt", "sin", "cos", "fabs")}
    divide = np.divide if library is np else operator.truediv
    arithmetic = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": divide, "^": library.pow}
    return functions | arithmetic


_ON_FLOATS, _ON_ARRAYS = _operations(math), _operations(np)


class Term(NamedTuple):
    """`op` is "constant", "leaf", "pick" (of the operand that `selector` names) or an operation."""

    op: str
    args: Terms = ()
    selector: int = -1


class Gate(NamedTuple):
    """A comparison that chooses a branch: true where `gap` is positive, or zero unless `strict`."""

    gap: int
    strict: bool
    selector: int
    text: str


class Graph:
    def __init__(self) -> None:
        self.terms: list[Term] = []
        self.values: list[float] = []
        self.mode: list[int] = []
        self.inputs: list[int] = []
        """The leaves that move between instants. Other leaves hold what was last put in `values`."""
        self.gates: dict[int, Gate] = {}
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
        self.mode.append(0)
        return len(self.mode) - 1

    def fixed(self, term: int) -> float | None:
        return self.values[term] if self.terms[term].op == "constant" else None

    def apply(self, op: str, a: int, b: int | None = None) -> int:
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
        """Summed in pairs, so that a long sum makes few layers."""
        if len(terms) == 1:
            return terms[0]
        return self.apply("+", self.total(terms[: len(terms) // 2]), self.total(terms[len(terms) // 2 :]))

    def pick(self, selector: int, *options: int) -> int:
        term = Term("pick", options, selector)
        return options[0] if len(set(options)) == 1 else self._add(term, term)

    def branch(self, gap: int, if_true: int, if_false: int, text: str, *, strict: bool = False) -> int:
        if (value := self.fixed(gap)) is not None:
            return if_true if value > 0 or (value == 0 and not strict) else if_false
        if (key := ("gate", gap, strict)) not in self._known:
            selector = self._known[key] = self.selector()
            self.gates[selector] = Gate(gap, strict, selector, text)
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
        if op == "sqrt" or (op == "^" and (self.fixed(args[1]) or 0) > 0):
            return self.apply(op, *sizes)
        own = self.apply("fabs", term)
        return self.apply("+", own, self.one) if op in ("log", "sin", "cos") else own

    def chosen(self, term: int) -> int:
        while (own := self.terms[term]).op == "pick":
            term = own.args[self.mode[own.selector]]
        return term

    def reached(self, roots: Iterable[int], *, through_gates: bool = False) -> list[int]:
        """The terms that `roots` need in the present mode, each after its operands."""
        seen: set[int] = set()
        pending = list(roots)
        while pending:
            if (term := pending.pop()) not in seen:
                seen.add(term)
                op, args, selector = self.terms[term]
                pending += (args[self.mode[selector]],) if op == "pick" else args
                if through_gates and selector in self.gates:
                    pending.append(self.gates[selector].gap)
        return sorted(seen)

    def program(self, roots: Terms) -> "Program":
        if (key := (roots, tuple(self.mode))) not in self._programs:
            if len(self._programs) > _CACHED_PROGRAMS:
                self._programs.clear()
            self._programs[key] = Program(self, roots)
        return self._programs[key]

    def settle(self, roots: Terms, point: Sequence[float]) -> list[Gate]:
        """Give every gate under `roots` the branch that applies at `point`, and return those gates."""
        while gates := self.program(roots).gates:
            before = list(self.mode)
            gaps = self.program(tuple(gate.gap for gate in gates)).at(point)
            for gate, gap in zip(gates, gaps, strict=True):
                self.mode[gate.selector] = int(gap > 0 if gate.strict else gap >= 0)
            if self.mode == before:
                break
        return gates


class Program:
    """Evaluates some terms in one mode. Where arithmetic fails, the value is infinite or NaN."""

    def __init__(self, graph: Graph, roots: Terms) -> None:
        self._values, self._inputs = graph.values, graph.inputs
        self._outputs = [graph.chosen(root) for root in roots]
        needed = graph.reached(roots)
        steps = [
            (term, own.op, graph.chosen(own.args[0]), graph.chosen(own.args[1]))
            for term in needed
            if (own := graph.terms[term]).op in _ON_FLOATS
        ]
        self._on_floats = [(term, _ON_FLOATS[op], a, b) for term, op, a, b in steps]
        self._on_arrays = [Instruction(term, _ON_ARRAYS[op], a, b) for term, op, a, b in steps]
        layers = wide_layers(self._on_arrays)
        self.layers = Layers(layers, graph.values, graph.inputs, self._outputs) if layers else None
        self.inputs_used = set(graph.inputs).intersection(needed)
        under = graph.reached(roots, through_gates=True) if graph.gates else ()
        selectors = dict.fromkeys(graph.terms[term].selector for term in under)
        self.gates = [graph.gates[selector] for selector in selectors if selector in graph.gates]

    def at(self, point: Sequence[float]) -> list[float]:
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
        """A row for each root. `points` has a row for each input, then for each of the leaves in `also`."""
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
