"""What each name stands for in a system: before time 0, at base, and under the policy."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from policyopt.problem.compiled import CompiledProblem, ControlSpec, MeasureSpec, Pieces, uses
from policyopt.problem.expressions.tree import Node, evaluate, names
from policyopt.simulation.casadi.system.measures import Switch
from policyopt.simulation.casadi.system.symbol_vector import SX, all_of, column
from policyopt.simulation.casadi.system.symbols import Symbols
from policyopt.simulation.casadi.system.translate import Translator


class Delay(NamedTuple):
    """A delayed term: `subject` as it was `length` ago. Before time 0 the subject is `before`."""

    length: SX
    subject: SX
    before: SX


def is_plain(formula: Node | Pieces) -> bool:
    """Whether a formula names nothing. Such numbers are inputs of a system, so changing them rebuilds nothing."""
    return not uses(formula)


def is_tabled(control: ControlSpec, compiled: CompiledProblem) -> bool:
    """Whether a control is read from a table. A fixed schedule with decisions in it is an expression instead."""
    return not control.fixed or not any(compiled.decisions.keys() & names(node) for node in control.formulas())


def priority(measure: MeasureSpec, compiled: CompiledProblem) -> float:
    """A measure's priority. It is part of a system's structure, so a decision in it must have been fixed."""
    fixed = {name: allowed.low for name, allowed in compiled.decisions.items()}
    return evaluate(measure.numbers["priority"], {**compiled.constants, **fixed})


class NameResolver:
    """A translator for each meaning that a name can have. See "A parameter's value" in docs/timing.md.

    Attributes:
        initial: Translates constants, and anything else as it is before time 0.
        base: Translates parameters as they are with no policy.
        actual: Translates anything as it is under the policy.
        unramped: Translates parameters under the policy, with every ramp taken as complete.
        switches: The state machine of each measure.
    """

    def __init__(self, compiled: CompiledProblem, symbols: Symbols) -> None:
        self._compiled, self._model, self.symbols = compiled, compiled.dynamics, symbols
        for name in compiled.decisions:
            symbols.constants.add(name)
        for name, formula in (self._model.parameters | self._model.initial).items():
            if is_plain(formula):
                symbols.constants.add(name)
                if isinstance(formula, Pieces):
                    symbols.add_table(f"history {name}")
        for name, control in compiled.controls.items():
            if is_tabled(control, compiled):
                symbols.add_table(f"control {name}")
        self.initial = Translator(self._resolve_initial)
        self.base: Translator = Translator(lambda node: self._parameter(node.name, self.base), symbols)
        self.actual = Translator(self._resolve_actual, symbols)
        self.unramped = Translator(lambda node: self._lever(node.name, ramped=False), symbols)
        self.switches = [Switch(measure, symbols, self.initial) for measure in compiled.measures]
        self._effects = {switch: self._in_round(switch, 0, self._resolve_in_effect) for switch in self.switches}
        self._delayed: dict[tuple[Node, bool], SX] = {}
        for switch in self.switches:
            switch.add_guards(self._in_round(switch, 0, self.actual), self._in_round(switch, 1, self.actual))

    def delays(self) -> list[Delay]:
        """The delay behind each delayed symbol. Call it last: it translates the subjects, which may hold more."""
        delays: list[Delay] = []
        translate_effect = Translator(self._resolve_in_effect, self.symbols)
        while len(delays) < len(self._delayed):
            node, in_effect = list(self._delayed)[len(delays)]
            subject, length = node.args
            translate = translate_effect if in_effect else self.actual
            delays.append(Delay(self.initial(length), translate(subject), self.initial(subject)))
        return delays

    def _resolve_initial(self, node: Node) -> SX:
        model, name = self._model, node.name
        if node.op == "delayed":
            return self.initial(node.args[0])
        if node.op == "rate" or name == "t" or name in model.routes:
            return 0
        if name in self.symbols.constants.symbols:
            return self.symbols.constants[name]
        if name in model.parameters:
            return self.initial.formula(model.parameters[name], lambda time: self.initial(time) <= 0)
        return self.initial(model.initial[name] if name in model.initial else model.quantities[name])

    def _resolve_actual(self, node: Node) -> SX:
        model, name = self._model, node.name
        if node.op == "delayed":
            return self._delayed_symbol(node, in_effect=False)
        if node.op == "rate":
            return self.actual(model.rates[name])
        if name in model.initial:
            return self.symbols.states[f"state {name}"]
        if name in model.quantities:
            return self.actual(model.quantities[name])
        return self._lever(name, ramped=True)

    def _resolve_in_effect(self, node: Node) -> SX:
        """A name in a measure's effect, its `set` or `scale`, where a parameter means its base value."""
        if node.op == "delayed":
            return self._delayed_symbol(node, in_effect=True)
        return self.base(node) if node.name in self._model.parameters else self.actual(node)

    def _in_round(self, switch: Switch, rounds_ahead: int, resolve: Callable[[Node], SX]) -> Translator:
        """A translator that knows a measure's `nth` and `elapsed`, and leaves every other name to `resolve`."""
        local = {"nth": switch.count + rounds_ahead, "elapsed": self.symbols.t - switch.began}
        return Translator(lambda node: local[node.name] if node.name in local else resolve(node), self.symbols)

    def _delayed_symbol(self, node: Node, *, in_effect: bool) -> SX:
        if (node, in_effect) not in self._delayed:
            self._delayed[node, in_effect] = self.symbols.delayed.add(f"delayed {len(self._delayed)}")
        return self._delayed[node, in_effect]

    def _has_reached(self, time: SX) -> SX:
        return self.symbols.branch_flag(self.symbols.t, time, strict=False)

    def _parameter(self, name: str, translate: Translator) -> SX:
        """The time, a decision, or a parameter by its formula or history, before any control or measure acts on it."""
        if name == "t":
            return self.symbols.t
        if table := self.symbols.tables.get(f"history {name}"):
            return table.value
        if name in self.symbols.constants.symbols:
            return self.symbols.constants[name]
        return translate.formula(self._model.parameters[name], lambda time: self._has_reached(self.initial(time)))

    def _lever(self, name: str, *, ramped: bool) -> SX:
        """A parameter under the policy: its formula, then its control, then each `set`, then each `scale`."""
        value = self._parameter(name, self.actual if ramped else self.unramped)
        if name in self._compiled.controls:
            value = self._control(name, value)
        for switch in sorted(self.switches, key=lambda switch: priority(switch.measure, self._compiled)):
            if name in switch.measure.set:
                new = self._effects[switch](switch.measure.set[name])
                if ramped and "ramp" in switch.timing:
                    new = value + switch.strength * (new - value)
                value = ca.if_else(switch.on, new, value)
        for switch in self.switches:
            if name in switch.measure.scale:
                factor = self._effects[switch](switch.measure.scale[name])
                if ramped and "ramp" in switch.timing:
                    factor = 1 + switch.strength * (factor - 1)
                value = value * ca.if_else(switch.on, factor, 1)
        return value

    def _control(self, name: str, otherwise: SX) -> SX:
        """A control's value from its first time to its last or the horizon, and `otherwise` outside that."""
        if table := self.symbols.tables.get(f"control {name}"):
            return ca.if_else(table.given, table.value, otherwise)
        control = self._compiled.controls[name]
        times, values = (column(map(self.initial, control.lists[key])) for key in ("times", "values"))
        value = otherwise
        for piece in range(times.numel()):
            piece_value = values[piece] if piece < values.numel() else otherwise
            value = ca.if_else(self._has_reached(times[piece]), piece_value, value)
        started = self._has_reached(self.initial(control.numbers["start"])) if control.numbers else 1
        return ca.if_else(all_of(started, 1 - self._has_reached(self.symbols.horizon)), value, otherwise)
