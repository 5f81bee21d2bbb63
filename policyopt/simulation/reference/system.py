"""A case under one plan, written out as a graph."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

from policyopt.problem.compiled.dynamics import Pieces, in_order, uses
from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import SAME_INSTANT, CompiledProblem
from policyopt.problem.errors import ProblemError, RunError
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.simulation.reference.graph import Graph

OFF, RAMPING, ON = range(3)
_LONG_SUM = 8


class View(Enum):
    """What the names in an expression stand for."""

    ACTUAL = auto()
    BASE = auto()
    """Parameters with no policy; all else actual."""
    RAMPED = auto()
    """Parameters with every ramp complete; all else actual."""
    BEFORE = auto()
    """Everything as a delay sees it before time 0."""


class Delay(NamedTuple):
    subject: int
    lag: float
    before: float
    """The subject's value before time 0."""


class Timetable(NamedTuple):
    """At `times[i]`, `selector` becomes `options[i + 1]` and `leaf` becomes `values[i + 1]`."""

    times: list[float]
    selector: int
    options: list[int]
    leaf: int
    values: list[float]


@dataclass(frozen=True)
class Handles:
    """A measure's checked numbers, and the places in the graph that hold its state."""

    rule: MeasureSpec
    key: str
    timing: dict[str, float]
    phase: int
    count: int
    begun: int
    own_names: dict[str, int]


class System:
    def __init__(self, compiled: CompiledProblem, plan: Plan) -> None:
        self.compiled, self.plan, self.model = compiled, plan, compiled.dynamics
        self.key = f"policies.{compiled.policy}"
        self.instant = SAME_INSTANT * compiled.end
        self.constants = {**compiled.constants, **plan.decisions}
        self.initial = self.model.initial_values()
        self.graph = Graph()
        self.time = self.graph.leaf()
        self.states = {name: self.graph.leaf() for name in self.initial}
        self.held: list[int] = []
        """The leaves that change only at instants."""
        self.delays: dict[int, Delay] = {}
        self.timetables: dict[tuple[str, str], Timetable] = {}
        self._delay_leaves: dict[tuple[Node, float, View], int] = {}
        self._named: dict[tuple[str, View], int] = {}
        self.measures = [self._handles(rule) for rule in compiled.measures]
        self._by_priority = sorted(self.measures, key=lambda measure: measure.timing.get("priority", 0.0))
        self._write_names()
        self.rates = [self.named(f"rate({name})") for name in self.states]

    def number(self, node: Node, key: str) -> float:
        try:
            return evaluate(node, self.constants)
        except ProblemError as error:
            raise RunError(error.cause, key) from None

    def _hold(self) -> int:
        self.held.append(self.graph.leaf())
        return self.held[-1]

    def _handles(self, rule: MeasureSpec) -> Handles:
        key = f"{self.key}.measures.{rule.name}"
        try:
            timing = rule.timing(self.constants)
        except ProblemError as error:
            raise RunError(error.cause, key) from None
        count, begun = self._hold(), self._hold()
        own_names = {"nth": count, "elapsed": self.graph.apply("-", self.time, begun)}
        return Handles(rule, key, timing, self.graph.selector(), count, begun, own_names)

    def _write_names(self) -> None:
        """Write each name after those it needs, so that long chains of definitions recurse no deeper."""
        needs = self.model.needs(through_delays=False)
        for rule in self.compiled.measures:
            for lever, node in (*rule.set.items(), *rule.scale.items()):
                used = uses(node, through_delays=False)
                needs[lever] += [name for name in used if name not in self.model.parameters]
        for name in in_order(needs, self.key):
            self.named(name)

    def resolve_delays(self) -> None:
        """Write what the delayed terms look back at. That may need their own values, so it comes last."""
        while pending := [item for item in self._delay_leaves.items() if item[1] not in self.delays]:
            for (subject, lag, view), leaf in pending:
                before = self.graph.values[self.term(subject, View.BEFORE)]
                self.delays[leaf] = Delay(self.term(subject, view), lag, before)

    def named(self, name: str, view: View = View.ACTUAL) -> int:
        if view is not View.BEFORE and name not in self.model.parameters:
            view = View.ACTUAL
        if (name, view) not in self._named:
            self._named[name, view] = -1
            self._named[name, view] = self._write_name(name, view)
        if self._named[name, view] < 0:
            raise RunError(
                f"{name} is defined by its own past, so it has no value before time 0; make it a flow",
                f"model.definitions.{name}",
            )
        return self._named[name, view]

    def _write_name(self, name: str, view: View) -> int:
        graph, model, before = self.graph, self.model, view is View.BEFORE
        if name == "t":
            return graph.zero if before else self.time
        if name in self.states:
            return graph.constant(self.initial[name]) if before else self.states[name]
        if name in self.plan.decisions or (before and name in model.parameters):
            return graph.constant(self.constants[name])
        if name in model.parameters:
            own = self._own_formula(name, view)
            return own if view is View.BASE else self._under_policy(name, own, view)
        if name in model.quantities:
            return graph.zero if before and name in model.routes else self.term(model.quantities[name], view)
        return graph.zero if before else self.term(model.rates[name.removeprefix("rate(")[:-1]])

    def _own_formula(self, name: str, view: View) -> int:
        formula = self.model.parameters[name]
        if not isinstance(formula, Pieces):
            return self.term(formula, view)
        # Plain numbers share one leaf, so that a long history needs only one program.
        pieces = [self.term(node, view) for node in formula.values]
        formulas = [piece for piece, node in enumerate(formula.values) if node.op != "number"]
        if (key := ("history", name)) not in self.timetables:
            times = [self.number(node, f"model.parameters.{name}.times") for node in formula.changes]
            option = {piece: place for place, piece in enumerate(formulas, 1)}
            options = [option.get(piece, 0) for piece in range(len(pieces))]
            values = [node.value for node in formula.values]
            self.timetables[key] = Timetable(times, self.graph.selector(), options, self._hold(), values)
        table = self.timetables[key]
        return self.graph.pick(table.selector, table.leaf, *(pieces[piece] for piece in formulas))

    def _under_control(self, name: str, value: int) -> int:
        if (schedule := self.plan.controls.get(name)) is None or not schedule.values:
            return value
        if (key := ("control", name)) not in self.timetables:
            times = [min(float(time), self.compiled.horizon) for time in schedule.times]
            options, values = [0, *[1] * len(schedule.values), 0], [0.0, *map(float, schedule.values), 0.0]
            self.timetables[key] = Timetable(times, self.graph.selector(), options, self._hold(), values)
        return self.graph.pick(self.timetables[key].selector, value, self.timetables[key].leaf)

    def _under_policy(self, name: str, value: int, view: View) -> int:
        value = self._under_control(name, value)
        for measure in self._by_priority:
            if name in measure.rule.set:
                wanted = self.term(measure.rule.set[name], View.BASE, measure.own_names)
                value = self._phased(measure, value, wanted, view)
        for measure in self.measures:
            if name in measure.rule.scale:
                factor = self.term(measure.rule.scale[name], View.BASE, measure.own_names)
                value = self.graph.apply("*", value, self._phased(measure, self.graph.one, factor, view))
        return value

    def _phased(self, measure: Handles, off: int, on: int, view: View) -> int:
        apply, ramping = self.graph.apply, on
        if measure.timing.get("ramp") and view is not View.RAMPED:
            ramping = apply("+", off, apply("*", self._ramp_share(measure), apply("-", on, off)))
        return self.graph.pick(measure.phase, off, ramping, on)

    def _ramp_share(self, measure: Handles) -> int:
        apply, constant = self.graph.apply, self.graph.constant
        u = apply("/", measure.own_names["elapsed"], constant(measure.timing["ramp"]))
        if measure.rule.ramp_shape == "cubic":
            return apply("*", apply("*", u, u), apply("-", constant(3), apply("+", u, u)))
        if measure.rule.ramp_shape == "cosine":
            return apply("^", apply("sin", apply("*", constant(math.pi / 2), u)), constant(2))
        return u if measure.rule.ramp_shape == "linear" else constant(0.5)

    def term(self, node: Node, view: View = View.ACTUAL, own_names: Mapping[str, int] = {}) -> int:
        graph, op = self.graph, node.op

        def write(part: Node) -> int:
            return self.term(part, view, own_names)

        def add(total: int, part: Node) -> int:
            subtracted = part.op == "neg"
            return graph.apply("-" if subtracted else "+", total, write(part.args[0] if subtracted else part))

        def choose(if_true: int, if_false: int, test: Node) -> int:
            if test.op == "and":
                return reduce(lambda rest, part: choose(rest, if_false, part), test.args[::-1], if_true)
            if test.op == "or":
                return reduce(lambda rest, part: choose(if_true, rest, part), test.args[::-1], if_false)
            high, low = map(write, test.args if ">" in test.op else test.args[::-1])
            gap = graph.apply("-", high, low)
            return graph.branch(gap, if_true, if_false, str(test), strict="=" not in test.op)

        def extreme(a: int, b: int) -> int:
            return graph.branch(graph.apply("-", a, b), *((b, a) if op == "min" else (a, b)), str(node))

        if op == "number":
            return graph.constant(node.value)
        if op in ("name", "rate"):
            return own_names[node.name] if node.name in own_names else self.named(str(node), view)
        if op == "+" and len(node.args) > _LONG_SUM:
            return graph.total([write(part) for part in node.args])
        if op in ("+", "neg"):
            return reduce(add, node.args if op == "+" else (node,), graph.zero)
        if op == "where":
            return choose(write(node.args[1]), write(node.args[2]), node.args[0])
        if op == "delayed":
            return write(node.args[0]) if view is View.BEFORE else self._delayed(node, view)
        operands = [write(part) for part in node.args]
        if op == "abs":
            return graph.branch(operands[0], operands[0], graph.apply("-", graph.zero, *operands), str(node))
        return reduce(extreme, operands) if op in ("min", "max") else graph.apply(op, *operands)

    def _delayed(self, node: Node, view: View) -> int:
        if (lag := self.number(node.args[1], "model")) <= 0:
            raise RunError(f"the delay in {node} must be positive; found {lag:g}", "model")
        if (key := (node.args[0], lag, view)) not in self._delay_leaves:
            self._delay_leaves[key] = self.graph.leaf()
        return self._delay_leaves[key]
