"""What each name stands for in a system: at base, under the policy, and before time 0."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import casadi as ca

from policyopt.problem.compiled.dynamics import Pieces, uses
from policyopt.problem.compiled.plan import ControlSpec
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.expressions.tree import Node, evaluate, names
from policyopt.simulation.casadi.system.measures import Switch
from policyopt.simulation.casadi.system.symbol_vector import SX, all_of, column
from policyopt.simulation.casadi.system.symbols import Symbols
from policyopt.simulation.casadi.system.translate import Translator


class Delay(NamedTuple):
    """`subject` is read `length` later. Before time 0 it is `before`."""

    length: SX
    subject: SX
    before: SX


def is_plain(formula: Node | Pieces) -> bool:
    """Whether it names nothing. Such numbers are inputs of a system, so changing them rebuilds nothing."""
    return not uses(formula)


def is_tabled(dial: ControlSpec, compiled: CompiledProblem) -> bool:
    return not dial.fixed or not any(compiled.decisions.keys() & names(node) for node in dial.formulas())


class _Running(Translator):
    """Translates what is evaluated along a run, keeping its jumps and kinks in view."""

    def __init__(self, leaf: Callable[[Node], SX], symbols: Symbols) -> None:
        super().__init__(leaf)
        self._symbols = symbols

    def compare(self, larger: SX, smaller: SX, *, strict: bool) -> SX:
        return self._symbols.flag(larger, smaller, strict=strict)

    def maximum(self, left: SX, right: SX) -> SX:
        if self._symbols.moves(left - right):
            self._symbols.kinks.append((left - right, ca.fabs(left) + ca.fabs(right)))
        return ca.fmax(left, right)


class NameResolver:
    def __init__(self, compiled: CompiledProblem, symbols: Symbols) -> None:
        self._compiled, self._model, self._symbols = compiled, compiled.dynamics, symbols
        for name in (*compiled.decisions, *(n for n, f in self._model.parameters.items() if is_plain(f))):
            symbols.constants.add(name)
        for name, initial in self._model.initial.items():
            if is_plain(initial):
                symbols.constants.add(name)
        for name, formula in self._model.parameters.items():
            if isinstance(formula, Pieces) and is_plain(formula):
                symbols.table(f"history {name}")
        for name, dial in compiled.controls.items():
            if is_tabled(dial, compiled):
                symbols.table(f"control {name}")
        self.before = Translator(self._before_start)
        """Constants, and anything as it is before time 0."""
        self.base = _Running(self._at_base, symbols)
        self.actual = _Running(self._under_policy, symbols)
        self.target = _Running(self._ramps_complete, symbols)
        self.switches = [Switch(rule, symbols, self.before) for rule in compiled.measures]
        self._settings = {switch: self._within(switch, 0, self._in_setting) for switch in self.switches}
        self._delayed: dict[tuple[Node, bool], SX] = {}
        for switch in self.switches:
            switch.connect(self._within(switch, 0, self.actual), self._within(switch, 1, self.actual))

    def delays(self) -> list[Delay]:
        """One for each delayed symbol. Call it last: it translates the subjects, which may hold more."""
        delays: list[Delay] = []
        in_setting = _Running(self._in_setting, self._symbols)
        while len(delays) < len(self._delayed):
            node, at_base = list(self._delayed)[len(delays)]
            subject = (in_setting if at_base else self.actual)(node.args[0])
            delays.append(Delay(self.before(node.args[1]), subject, self.before(node.args[0])))
        return delays

    def _before_start(self, node: Node) -> SX:
        model, name = self._model, node.name
        if node.op == "delayed":
            return self.before(node.args[0])
        if node.op == "rate" or name == "t" or name in model.routes:
            return 0
        if name in self._symbols.constants.symbols:
            return self._symbols.constants[name]
        if name in model.parameters:
            return self._formula(model.parameters[name], self.before, lambda time: time <= 0)
        return self.before(model.initial[name] if name in model.initial else model.quantities[name])

    def _formula(self, formula: Node | Pieces, translate: Translator, reached: Callable[[SX], SX]) -> SX:
        if isinstance(formula, Node):
            return translate(formula)
        value = translate(formula.values[0])
        for change, piece in zip(formula.changes, formula.values[1:], strict=True):
            value = ca.if_else(reached(self.before(change)), translate(piece), value)
        return value

    def _from(self, time: SX) -> SX:
        return self._symbols.flag(self._symbols.t, time, strict=False)

    def _own_value(self, name: str, translate: Translator) -> SX:
        symbols = self._symbols
        if name == "t":
            return symbols.t
        if f"history {name}" in symbols.tables:
            return symbols.tables[f"history {name}"].value
        if name in symbols.constants.symbols:
            return symbols.constants[name]
        return self._formula(self._model.parameters[name], translate, self._from)

    def _at_base(self, node: Node) -> SX:
        return self._own_value(node.name, self.base)

    def _under_policy(self, node: Node) -> SX:
        model, name = self._model, node.name
        if node.op == "delayed":
            return self._delay(node, at_base=False)
        if node.op == "rate":
            return self.actual(model.rates[name])
        if name in model.initial:
            return self._symbols.states[f"state {name}"]
        if name in model.quantities:
            return self.actual(model.quantities[name])
        return self._lever(name, self.actual, ramped=True)

    def _ramps_complete(self, node: Node) -> SX:
        return self._lever(node.name, self.target, ramped=False)

    def _in_setting(self, node: Node) -> SX:
        if node.op == "delayed":
            return self._delay(node, at_base=True)
        return self.base(node) if node.name in self._model.parameters else self.actual(node)

    def _delay(self, node: Node, *, at_base: bool) -> SX:
        if (node, at_base) not in self._delayed:
            self._delayed[node, at_base] = self._symbols.delayed.add(f"delayed {len(self._delayed)}")
        return self._delayed[node, at_base]

    def _within(self, switch: Switch, ahead: int, other: Callable[[Node], SX]) -> Translator:
        own = {"nth": switch.count + ahead, "elapsed": self._symbols.t - switch.began}
        return _Running(lambda node: own[node.name] if node.name in own else other(node), self._symbols)

    def _lever(self, name: str, translate: Translator, *, ramped: bool) -> SX:
        value = self._own_value(name, translate)
        if name in self._compiled.controls:
            value = self._controlled(name, value)
        for switch in sorted(self.switches, key=lambda switch: priority(switch.rule.numbers, self._compiled)):
            if name in switch.rule.set:
                new = self._settings[switch](switch.rule.set[name])
                if ramped and "ramp" in switch.timing:
                    new = value + switch.strength * (new - value)
                value = ca.if_else(switch.on, new, value)
        for switch in self.switches:
            if name in switch.rule.scale:
                factor = self._settings[switch](switch.rule.scale[name])
                if ramped and "ramp" in switch.timing:
                    factor = 1 + switch.strength * (factor - 1)
                value = value * ca.if_else(switch.on, factor, 1)
        return value

    def _controlled(self, name: str, otherwise: SX) -> SX:
        if table := self._symbols.tables.get(f"control {name}"):
            return ca.if_else(table.given, table.value, otherwise)
        dial = self._compiled.controls[name]
        times, values = (column(map(self.before, dial.lists[key])) for key in ("times", "values"))
        value = otherwise
        for piece in range(times.numel()):
            value = ca.if_else(self._from(times[piece]), values[piece] if piece < values.numel() else otherwise, value)
        started = self._from(self.before(dial.numbers["start"])) if dial.numbers else 1
        return ca.if_else(all_of(started, 1 - self._from(self._symbols.horizon)), value, otherwise)


def priority(numbers: Mapping[str, Node], compiled: CompiledProblem) -> float:
    """A priority is part of a system's structure, so a decision in it must have been fixed."""
    fixed = {name: allowed.low for name, allowed in compiled.decisions.items()}
    return evaluate(numbers["priority"], {**compiled.constants, **fixed})
