"""What a tick carries from one call to the next, and what it reads."""

from functools import cached_property

import casadi as ca

from policyopt.simulation.casadi.integrator.accumulators import Accumulators
from policyopt.simulation.casadi.integrator.fixed_sojourn import FixedSojourns
from policyopt.simulation.casadi.integrator.history import History
from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, column
from policyopt.simulation.casadi.system.symbols import NEVER

TABLE_WIDTH = 3
"""A piece of a table is its value, whether that is given, and the time at which it ends."""

_EVENT_PRECISION = 8
"""Events are located to this many instants."""


class StepState:
    """`settings` are the system's constants, the tolerance, and a floor for each state's error (negative: only in
    short steps). `data` is the current piece of each table, then of the marks (extra times to stop at), then what
    each delay reads.
    """

    def __init__(self, system: System) -> None:
        self.system, self.symbols = system, system.symbols
        symbols = system.symbols
        self.precision = _EVENT_PRECISION * symbols.instant
        self.state = state = self._new_state()
        self.tables = [*symbols.tables, "marks"]
        self.pieces = ca.SX.sym("pieces", TABLE_WIDTH, len(self.tables))
        for index, table in enumerate(symbols.tables.values()):
            self.pieces[:2, index] = ca.vertcat(*table)
        for name in self.tables:
            state.add(f"piece of {name}", discrete=True)
        self.history, self.tally, self.windows = (
            History(system, state),
            Accumulators(system, state),
            FixedSojourns(system, state),
        )
        self.tolerance, self.floors = ca.SX.sym("tolerance"), ca.SX.sym("floors", system.x.numel())
        self.settings = column([symbols.constants.vector(), self.tolerance, self.floors])
        self.data = column([ca.vec(self.pieces), *(ca.vec(reader.steps) for reader in self.history.readers.values())])

    def _new_state(self) -> SymbolVector:
        symbols, state = self.symbols, SymbolVector()
        state.add("status", discrete=True)
        state.symbols["t"], state.initial["t"] = symbols.t, 0
        state.include(symbols.states)
        state.initial |= self.with_states(self.system.initial)
        state.include(symbols.mode)
        state.add("step", symbols.horizon / 1000, discrete=True)
        state.add("retry", NEVER)
        state.add("overdrawn", -1)
        for counter in ("flips", "streak", "stalls", "smoothness"):
            state.add(counter, discrete=True)
        return state

    @cached_property
    def _now(self) -> SX:
        return column([self.symbols.t, self.system.x, self.symbols.delayed.vector()])

    def with_states(self, x: SX) -> Changes:
        return dict(zip(self.symbols.states.symbols, ca.vertsplit(x), strict=True))

    def at(self, expressions: SX, t: SX, x: SX, delayed: SX) -> SX:
        return ca.substitute(expressions, self._now, column([t, x, delayed]))
