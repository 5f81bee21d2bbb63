"""A case as a CasADi system: smooth dynamics, the rules that change its mode, and its totals."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import casadi as ca

from policyopt.problem.compiled.dynamics import Pieces, Route
from policyopt.problem.compiled.problem import SAME_VALUE, CompiledProblem
from policyopt.problem.expressions.tree import Node, named
from policyopt.simulation.casadi.system.measures import Condition
from policyopt.simulation.casadi.system.name_resolver import NameResolver, is_plain, is_tabled, priority
from policyopt.simulation.casadi.system.symbol_vector import SX, column
from policyopt.simulation.casadi.system.symbols import Symbols, TimeEvent

Built = TypeVar("Built")


class Move(NamedTuple):
    """A model's transfer: it happens once, when `due`, and then sets the mode's slot `done`."""

    due: SX
    done: str
    amount: SX
    route: Route


class System:
    """Its plain numbers are inputs, so cases that differ only in those share one system: see `system_of`."""

    def __init__(self, compiled: CompiledProblem) -> None:
        model = compiled.dynamics
        self.compiled = compiled
        self.compartments = list(model.initial)
        self.symbols = symbols = Symbols(self.compartments)
        self.resolver = resolver = NameResolver(compiled, symbols)
        self.switches = resolver.switches
        self.x = symbols.states.vector()
        self.rates = column(resolver.actual(model.rates[name]) for name in self.compartments)
        self.initial = column(resolver.before(named(name)) for name in self.compartments)
        self.stop = compiled.stop_when and Condition(compiled.stop_when, resolver.actual, symbols, 1, locate=True)
        self.moves = [self._move(name) for name in model.impulses]
        self.drained = [name for name in self.compartments if self._can_be_drained(name)]
        """Compartments with an outflow that goes on when they are empty."""
        self.totals = list(dict.fromkeys([*compiled.totals, *(Node("lowest", (named(n),)) for n in self.drained)]))
        self.integrands: dict[Node, SX] = {}
        self.extrema: dict[Node, SX] = {}
        """The subject of each peak, and the negated subject of each lowest."""
        self.finals: dict[Node, SX] = {}
        self.levers: dict[Node, tuple[SX, SX]] = {}
        """For each `changes`, the lever's value and its base value."""
        for total in self.totals:
            self._prepare(total)
        self.delays = resolver.delays()
        self._built: dict[Hashable, Any] = {}

    def built(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Something derived from this system, made once."""
        if key not in self._built:
            self._built[key] = build()
        result: Built = self._built[key]
        return result

    def inputs(self) -> list[SX]:
        """All that an expression of this system may depend on, in the order that `function` takes them."""
        symbols = self.symbols
        tables = symbols.tables.values()
        return [
            symbols.t,
            self.x,
            symbols.delayed.vector(),
            column(table.value for table in tables),
            column(table.given for table in tables),
            symbols.mode.vector(),
            symbols.constants.vector(),
        ]

    def function(self, *outputs: Sequence[SX]) -> ca.Function:
        """Columns of expressions as a function of t, x, delayed, values, given, mode, constants."""
        return ca.Function("system", self.inputs(), [column(entries) for entries in outputs], {"cse": True})

    def moved(self, x: SX, route: Route, amount: SX) -> SX:
        after = ca.SX(x)
        for name, sign in zip(route, (-1, 1), strict=True):
            if name is not None:
                after[self.compartments.index(name)] += sign * amount
        return after

    def released(self, x: SX, ending: Sequence[SX]) -> SX:
        """The state after the measures flagged in `ending` have sent their isolated back."""
        for switch, ends in zip(self.switches, ending, strict=True):
            if route := switch.rule.route:
                held = x[self.compartments.index(str(route.target))]
                x = self.moved(x, route, -ca.if_else(ends, held, 0))
        return x

    def _move(self, name: str) -> Move:
        pulse, symbols = self.compiled.dynamics.impulses[name], self.symbols
        pending = 1 - symbols.mode.add(f"transfer {name}", discrete=True)
        time = self.resolver.before(pulse.at)
        symbols.time_events.append(TimeEvent(time, pending))
        amount = self.resolver.actual(pulse.amount)
        return Move(pending * symbols.reached(time), f"transfer {name}", amount, pulse.route)

    def _can_be_drained(self, compartment: str) -> bool:
        model, state = self.compiled.dynamics, self.symbols.states[f"state {compartment}"]
        outflows = [named(name) for name, route in model.routes.items() if route.source == compartment]
        when_empty = ca.substitute(column(map(self.resolver.actual, outflows)), state, ca.SX(0))
        by_flows = any(compartment in route for route in model.routes.values())
        by_equation = not by_flows and not self.resolver.actual(model.rates[compartment]).is_zero()
        transferred = any(move.route.source == compartment for move in self.moves)
        return not when_empty.is_zero() or (transferred and not by_equation)

    def _prepare(self, total: Node) -> None:
        resolver = self.resolver
        if total.op == "integral":
            self.integrands[total] = resolver.actual(total.args[0])
        elif total.op in ("peak", "peak_time"):
            self.extrema[total._replace(op="peak")] = resolver.actual(total.args[0])
        elif total.op == "lowest":
            self.extrema[total] = -resolver.actual(total.args[0])
        elif total.op == "final":
            self.finals[total] = resolver.actual(total.args[0])
        elif total.op == "days_on":
            self.integrands[total] = sum(s.on for s in self.switches if s.rule.name == total.name)
        elif total.op == "days_active":
            sides = differ(resolver.target(named(total.name)), resolver.base(named(total.name)))
            self.integrands[total] = self.symbols.flag(*sides, strict=True)
        elif total.op == "changes":
            self.levers[total] = resolver.target(named(total.name)), resolver.base(named(total.name))


def differ(first: SX, second: SX) -> tuple[SX, SX]:
    """Two values differ where the first of these exceeds the second."""
    return ca.fabs(first - second), SAME_VALUE * ca.fmax(ca.fabs(first), ca.fabs(second))


_KEPT_SYSTEMS = 16
_systems: OrderedDict[str, System] = OrderedDict()
_lock = Lock()


def system_of(compiled: CompiledProblem) -> System:
    key = repr(_structure(compiled))
    with _lock:
        if key not in _systems:
            _systems[key] = System(compiled)
            if len(_systems) > _KEPT_SYSTEMS:
                _systems.popitem(last=False)
        _systems.move_to_end(key)
        return _systems[key]


def _structure(compiled: CompiledProblem) -> tuple[Any, ...]:
    model = compiled.dynamics
    formulas = {**model.parameters, **model.initial}
    return (
        {name: isinstance(f, Pieces) if is_plain(f) else f for name, f in formulas.items()},
        (model.quantities, model.routes, model.rates, model.impulses),
        {name: is_tabled(dial, compiled) or dial for name, dial in compiled.controls.items()},
        [(rule, priority(rule.numbers, compiled)) for rule in compiled.measures],
        (list(compiled.decisions), compiled.stop_when, compiled.costs, compiled.constraints, compiled.outputs),
    )
