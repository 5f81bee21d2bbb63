"""A compiled problem under one plan, translated into an expression graph."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from functools import partial, reduce
from typing import NamedTuple

from policyopt.problem.compiled import SAME_INSTANT, CompiledProblem, MeasureSpec, Pieces, Plan, in_order, uses
from policyopt.problem.errors import ProblemError, RunError
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.simulation.reference.graph import Graph

OFF, RAMPING, ON = range(3)
_LONG_SUM = 8
"""A sum of more terms than this is added pairwise."""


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
    """A delayed term: the value of `subject` at `lag` before the present."""

    subject: int
    lag: float
    before: float
    """The subject's value before time 0."""


class Timetable(NamedTuple):
    """The time events of a control or a history.

    At `times[i]`, `selector` becomes `options[i + 1]` and `leaf` becomes `values[i + 1]`.
    """

    times: list[float]
    selector: int
    options: list[int]
    leaf: int
    values: list[float]


class MeasureTerms(NamedTuple):
    """A measure's checked timing, and the selector and terms that hold its discrete state in the graph."""

    spec: MeasureSpec
    key: str
    timing: dict[str, float]
    phase: int
    rounds: int
    begun: int
    local_names: dict[str, int]


class System:
    """The hybrid system of a compiled problem under one plan, as terms of an expression graph."""

    def __init__(self, compiled: CompiledProblem, plan: Plan) -> None:
        self.compiled, self.plan, self.model = compiled, plan, compiled.dynamics
        self.key = f"policies.{compiled.policy}"
        self.instant = SAME_INSTANT * compiled.end
        self.constants = {**compiled.constants, **plan.decisions}
        self.initial = self.model.initial_values()
        self.graph = Graph()
        self.time = self.graph.leaf()
        self.states = {name: self.graph.leaf() for name in self.initial}
        self.discrete_leaves: list[int] = []
        """The leaves that change only at events."""
        self.delays: dict[int, Delay] = {}
        self.timetables: dict[tuple[str, str], Timetable] = {}
        self._delay_leaves: dict[tuple[Node, float, View], int] = {}
        self._named: dict[tuple[str, View], int] = {}
        self.measures = [self._measure_terms(spec) for spec in compiled.measures]
        self._by_priority = sorted(self.measures, key=lambda measure: measure.timing.get("priority", 0.0))
        self._translate_names()
        self.rates = [self.named(f"rate({name})") for name in self.states]

    def number(self, node: Node, key: str) -> float:
        """The value of an expression that is constant in a run. Raises RunError, located at `key`."""
        try:
            return evaluate(node, self.constants)
        except ProblemError as error:
            raise RunError(error.cause, key) from None

    def _discrete_leaf(self) -> int:
        """Add a leaf that changes only at events."""
        self.discrete_leaves.append(self.graph.leaf())
        return self.discrete_leaves[-1]

    def _measure_terms(self, spec: MeasureSpec) -> MeasureTerms:
        key = f"{self.key}.measures.{spec.name}"
        try:
            timing = spec.timing(self.constants)
        except ProblemError as error:
            raise RunError(error.cause, key) from None
        count, begun = self._discrete_leaf(), self._discrete_leaf()
        local_names = {"nth": count, "elapsed": self.graph.apply("-", self.time, begun)}
        return MeasureTerms(spec, key, timing, self.graph.selector(), count, begun, local_names)

    def _translate_names(self) -> None:
        """Translate each name after those it needs, so that long chains of definitions recurse no deeper."""
        needs = self.model.needs(through_delays=False)
        for spec in self.compiled.measures:
            for lever, node in (*spec.set.items(), *spec.scale.items()):
                used = uses(node, through_delays=False)
                needs[lever] += [name for name in used if name not in self.model.parameters]
        for name in in_order(needs, self.key):
            self.named(name)

    def resolve_delays(self) -> None:
        """Translate the subjects of the delayed terms. Those may need the delayed values, so this comes last."""
        while pending := [(key, leaf) for key, leaf in self._delay_leaves.items() if leaf not in self.delays]:
            for (subject, lag, view), leaf in pending:
                before = self.graph.values[self.term(subject, View.BEFORE)]
                self.delays[leaf] = Delay(self.term(subject, view), lag, before)

    def named(self, name: str, view: View = View.ACTUAL) -> int:
        """The term for a name, from a cache."""
        if view is not View.BEFORE and name not in self.model.parameters:
            view = View.ACTUAL
        if (name, view) not in self._named:
            self._named[name, view] = -1  # marks it as under way, to catch a circular definition
            self._named[name, view] = self._translate_name(name, view)
        if self._named[name, view] < 0:
            raise RunError(
                f"{name} is defined by its own past, so it has no value before time 0; make it a flow",
                f"model.definitions.{name}",
            )
        return self._named[name, view]

    def _translate_name(self, name: str, view: View) -> int:
        graph, model = self.graph, self.model
        before = view is View.BEFORE
        if name == "t":
            return graph.zero if before else self.time
        if name in self.states:
            return graph.constant(self.initial[name]) if before else self.states[name]
        if name in self.plan.decisions or (before and name in model.parameters):
            return graph.constant(self.constants[name])
        if name in model.parameters:
            base = self._base_formula(name, view)
            return base if view is View.BASE else self._under_policy(name, base, view)
        if name in model.quantities:
            return graph.zero if before and name in model.routes else self.term(model.quantities[name], view)
        return graph.zero if before else self.term(model.rates[name.removeprefix("rate(")[:-1]])

    def _base_formula(self, name: str, view: View) -> int:
        """The term for a parameter's formula or history, before any control or measure."""
        formula = self.model.parameters[name]
        if not isinstance(formula, Pieces):
            return self.term(formula, view)
        # Plain numbers share one leaf, so that a long history needs only one program.
        pieces = [self.term(node, view) for node in formula.values]
        formulas = [piece for piece, node in enumerate(formula.values) if node.op != "number"]
        if (key := ("history", name)) not in self.timetables:
            times = [self.number(node, f"model.parameters.{name}.times") for node in formula.changes]
            option = {piece: index for index, piece in enumerate(formulas, 1)}
            options = [option.get(piece, 0) for piece in range(len(pieces))]
            values = [node.value for node in formula.values]
            self.timetables[key] = Timetable(times, self.graph.selector(), options, self._discrete_leaf(), values)
        table = self.timetables[key]
        return self.graph.pick(table.selector, table.leaf, *(pieces[piece] for piece in formulas))

    def _under_control(self, name: str, value: int) -> int:
        """The term that is the control's value while it has one, and otherwise `value`."""
        if (schedule := self.plan.controls.get(name)) is None or not schedule.values:
            return value
        if (key := ("control", name)) not in self.timetables:
            times = [min(float(time), self.compiled.horizon) for time in schedule.times]
            options, values = [0, *[1] * len(schedule.values), 0], [0.0, *map(float, schedule.values), 0.0]
            self.timetables[key] = Timetable(times, self.graph.selector(), options, self._discrete_leaf(), values)
        return self.graph.pick(self.timetables[key].selector, value, self.timetables[key].leaf)

    def _under_policy(self, name: str, value: int, view: View) -> int:
        """Apply the control, then each `set`, then each `scale` to a parameter, as docs/timing.md orders."""
        value = self._under_control(name, value)
        for measure in self._by_priority:
            if name in measure.spec.set:
                wanted = self.term(measure.spec.set[name], View.BASE, measure.local_names)
                value = self._by_phase(measure, value, wanted, view)
        for measure in self.measures:
            if name in measure.spec.scale:
                factor = self.term(measure.spec.scale[name], View.BASE, measure.local_names)
                value = self.graph.apply("*", value, self._by_phase(measure, self.graph.one, factor, view))
        return value

    def _by_phase(self, measure: MeasureTerms, off: int, on: int, view: View) -> int:
        """The term that is `off`, `on` or in between, by the measure's phase."""
        apply = self.graph.apply
        ramping = on
        if measure.timing.get("ramp") and view is not View.RAMPED:
            ramping = apply("+", off, apply("*", self._ramp_share(measure), apply("-", on, off)))
        return self.graph.pick(measure.phase, off, ramping, on)

    def _ramp_share(self, measure: MeasureTerms) -> int:
        """The term for how far a ramp has gone, from 0 to 1."""
        apply, constant = self.graph.apply, self.graph.constant
        u = apply("/", measure.local_names["elapsed"], constant(measure.timing["ramp"]))
        if measure.spec.ramp_shape == "cubic":
            return apply("*", apply("*", u, u), apply("-", constant(3), apply("+", u, u)))
        if measure.spec.ramp_shape == "cosine":
            return apply("^", apply("sin", apply("*", constant(math.pi / 2), u)), constant(2))
        return u if measure.spec.ramp_shape == "linear" else constant(0.5)

    def term(self, node: Node, view: View = View.ACTUAL, local_names: Mapping[str, int] = {}) -> int:
        """Translate an expression into a term. `local_names` gives the terms for `nth` and `elapsed`."""
        graph, op = self.graph, node.op
        translate = partial(self.term, view=view, local_names=local_names)

        def add(total: int, part: Node) -> int:
            if part.op == "neg":
                return graph.apply("-", total, translate(part.args[0]))
            return graph.apply("+", total, translate(part))

        def choose(if_true: int, if_false: int, test: Node) -> int:
            if test.op == "and":
                return reduce(lambda rest, part: choose(rest, if_false, part), test.args[::-1], if_true)
            if test.op == "or":
                return reduce(lambda rest, part: choose(if_true, rest, part), test.args[::-1], if_false)
            high, low = map(translate, test.args if ">" in test.op else test.args[::-1])
            indicator = graph.apply("-", high, low)
            return graph.branch(indicator, if_true, if_false, str(test), strict="=" not in test.op)

        def extreme(a: int, b: int) -> int:
            if_a_is_larger, otherwise = (b, a) if op == "min" else (a, b)
            return graph.branch(graph.apply("-", a, b), if_a_is_larger, otherwise, str(node))

        if op == "number":
            return graph.constant(node.value)
        if op in ("name", "rate"):
            return local_names[node.name] if node.name in local_names else self.named(str(node), view)
        if op == "+" and len(node.args) > _LONG_SUM:
            return graph.total([translate(part) for part in node.args])
        if op in ("+", "neg"):
            return reduce(add, node.args if op == "+" else (node,), graph.zero)
        if op == "where":
            return choose(translate(node.args[1]), translate(node.args[2]), node.args[0])
        if op == "delayed":
            return translate(node.args[0]) if view is View.BEFORE else self._delay_leaf(node, view)
        operands = [translate(part) for part in node.args]
        if op == "abs":
            return graph.branch(operands[0], operands[0], graph.apply("-", graph.zero, *operands), str(node))
        return reduce(extreme, operands) if op in ("min", "max") else graph.apply(op, *operands)

    def _delay_leaf(self, node: Node, view: View) -> int:
        """The leaf for a delayed term. `resolve_delays` translates its subject later."""
        if (lag := self.number(node.args[1], "model")) <= 0:
            raise RunError(f"the delay in {node} must be positive; found {lag:g}", "model")
        if (key := (node.args[0], lag, view)) not in self._delay_leaves:
            self._delay_leaves[key] = self.graph.leaf()
        return self._delay_leaves[key]
