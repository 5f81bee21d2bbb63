"""A compiled problem as a hybrid system: smooth dynamics, the events that change its mode, and its totals."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from threading import Lock
from typing import Any, NamedTuple, TypeVar, cast

import casadi as ca

from policyopt.problem.compiled import CompiledProblem, Pieces, Route
from policyopt.problem.expressions.tree import Node, named
from policyopt.simulation.casadi.system.measures import Condition
from policyopt.simulation.casadi.system.name_resolver import NameResolver, is_plain, is_tabled, priority
from policyopt.simulation.casadi.system.symbol_vector import SX, column
from policyopt.simulation.casadi.system.symbols import Symbols
from policyopt.simulation.casadi.system.totals import IMPLEMENTATIONS, Accumulator

Built = TypeVar("Built")


class Transfer(NamedTuple):
    """A model's transfer, as an impulse. It happens once, when `due`, and then sets the mode's flag named `done`."""

    due: SX
    done: str
    amount: SX
    route: Route


class HybridSystem:
    """The CasADi expressions of one problem.

    Plain numbers are inputs, so problems that differ only in those share one system: get it from `system_of`.

    Attributes:
        x: The continuous states, one for each of the `compartments`. `rates` and `initial` go with them.
        switches: The state machine of each measure.
        stop: The condition `stop_when`, if there is one.
        moves: The model's transfers.
        drained: The compartments with an outflow that goes on when they are empty.
        totals: The problem's totals, then the lowest value of each drained compartment.
        integrands, extrema, finals, levers, counters: The subjects of each kind of accumulator in `totals.py`, by
            total. Every extremum is a maximum: the subject of a `lowest` is negated.
        delays: One for each symbol in `symbols.delayed`.
    """

    def __init__(self, compiled: CompiledProblem) -> None:
        model = compiled.dynamics
        self.compiled = compiled
        self.compartments = list(model.initial)
        self.symbols = symbols = Symbols(self.compartments)
        self.resolver = resolver = NameResolver(compiled, symbols)
        self.switches = resolver.switches
        self.x = symbols.states.vector()
        self.rates = column(resolver.actual(model.rates[name]) for name in self.compartments)
        self.initial = column(resolver.initial(named(name)) for name in self.compartments)
        self.stop = compiled.stop_when and Condition(compiled.stop_when, resolver.actual, symbols, 1, locate=True)
        self.transfers = [self._add_transfer(name) for name in model.impulses]
        self.drainable = [name for name in self.compartments if self._can_be_drained(name)]
        self.totals = list(dict.fromkeys([*compiled.totals, *(Node("lowest", (named(n),)) for n in self.drainable)]))
        subjects: dict[Accumulator, dict[Node, SX]] = defaultdict(dict)
        for total in self.totals:
            method = IMPLEMENTATIONS[total.op]
            subjects[method.accumulator][method.key(total)] = method.sign * method.subject(resolver, total)
        self.integrands, self.extrema, self.finals = subjects["integral"], subjects["maximum"], subjects["final"]
        self.levers, self.counters = subjects["jumps"], subjects["counter"]
        self.delays = resolver.delays()
        self._cache: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Something derived from this system, built on first use and then cached under `key`."""
        if key not in self._cache:
            self._cache[key] = build()
        return cast(Built, self._cache[key])

    def inputs(self) -> list[SX]:
        """All that an expression of this system may depend on: t, x, delayed, values, given, mode, constants."""
        symbols = self.symbols
        values = column(table.value for table in symbols.tables.values())
        given = column(table.given for table in symbols.tables.values())
        delayed, mode, constants = symbols.delayed.vector(), symbols.mode.vector(), symbols.constants.vector()
        return [symbols.t, self.x, delayed, values, given, mode, constants]

    def function(self, *outputs: Sequence[SX]) -> ca.Function:
        """Columns of expressions as a function of `inputs`."""
        return ca.Function("system", self.inputs(), [column(entries) for entries in outputs], {"cse": True})

    def after_transfer(self, x: SX, route: Route, amount: SX) -> SX:
        """The states after an amount has moved along a route. Any further columns of `x` jump by the same amounts."""
        after = ca.SX(x)
        for name, sign in zip(route, (-1, 1), strict=True):
            if name is not None:
                after[self.compartments.index(name), :] += sign * amount
        return after

    def after_release(self, x: SX, ending: Sequence[SX]) -> SX:
        """The states after the measures flagged in `ending` have sent their isolated back."""
        for switch, ends in zip(self.switches, ending, strict=True):
            if route := switch.measure.route:
                isolated = x[self.compartments.index(str(route.target)), 0]
                x = self.after_transfer(x, route, -ca.if_else(ends, isolated, 0))
        return x

    def _add_transfer(self, name: str) -> Transfer:
        impulse = self.compiled.dynamics.impulses[name]
        pending = 1 - self.symbols.mode.add(f"transfer {name}", discrete=True)
        due = pending * self.symbols.add_time_event(self.resolver.initial(impulse.at), pending)
        return Transfer(due, f"transfer {name}", self.resolver.actual(impulse.amount), impulse.route)

    def _can_be_drained(self, compartment: str) -> bool:
        """Whether a flow or a transfer can take it below zero. One that is given by an equation may go there."""
        model = self.compiled.dynamics
        outflows = [self.resolver.actual(named(n)) for n, route in model.routes.items() if route.source == compartment]
        when_empty = ca.substitute(column(outflows), self.symbols.states[f"state {compartment}"], ca.SX(0))
        by_flows = any(compartment in route for route in model.routes.values())
        by_equation = not by_flows and not self.resolver.actual(model.rates[compartment]).is_zero()
        transferred = any(transfer.route.source == compartment for transfer in self.transfers)
        return not when_empty.is_zero() or (transferred and not by_equation)


_CACHED_SYSTEMS = 16
_systems: dict[str, HybridSystem] = {}
"""By structure, the least recently used first."""
_lock = Lock()


def system_of(compiled: CompiledProblem) -> HybridSystem:
    """The problem's system, shared with recent problems of the same structure."""
    key = repr(_structure(compiled))
    with _lock:
        _systems[key] = _systems.pop(key) if key in _systems else HybridSystem(compiled)
        if len(_systems) > _CACHED_SYSTEMS:
            del _systems[next(iter(_systems))]
        return _systems[key]


def _structure(compiled: CompiledProblem) -> tuple[Any, ...]:
    """All that a system's expressions depend on, which leaves out the numbers that are its inputs."""
    model = compiled.dynamics
    formulas = {**model.parameters, **model.initial}
    return (
        {name: isinstance(formula, Pieces) if is_plain(formula) else formula for name, formula in formulas.items()},
        (model.quantities, model.routes, model.rates, model.impulses),
        {name: None if is_tabled(control, compiled) else control for name, control in compiled.controls.items()},
        [(measure, priority(measure, compiled)) for measure in compiled.measures],
        (list(compiled.decisions), compiled.stop_when, compiled.costs, compiled.constraints, compiled.outputs),
    )
