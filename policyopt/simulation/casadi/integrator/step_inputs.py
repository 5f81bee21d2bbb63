"""The symbolic inputs of a hybrid step: the state that it carries on, and the settings and data that it reads."""

import casadi as ca

from policyopt.simulation.casadi.integrator.accumulators import Accumulators
from policyopt.simulation.casadi.integrator.fixed_sojourn import FixedSojourns
from policyopt.simulation.casadi.integrator.history import History
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, column
from policyopt.simulation.casadi.system.symbols import NEVER

TABLE_WIDTH = 3
"""A piece of a table is its value, whether that is given, and the time at which it ends."""

_EVENT_TOLERANCE = 8
"""State events are located to this multiple of `Symbols.resolution`, so a step across one is more than an instant."""


class StepInputs:
    """The symbols from which a hybrid step is built.

    Attributes:
        state: All that one hybrid step hands to the next. Row 0 is the `Status` and row 1 the time. The system's
            states and mode follow, then these, and then what the tables, delays and accumulators add:

            step size        The length that error control proposes.
            retry size       A shorter length, after a step that passed an event; otherwise `NEVER`.
            overdrawn        The most by which an isolation has exceeded its source, as a share of the population.
            branch changes   How often the branch flags have changed in this run.
            transitions      Transitions of the event iteration since time last advanced by more than a tiny step.
            stalls           Tiny steps since the last transition, or the last accepted step that was longer.
            smoothness       The order of the derivative that jumps at the current time: see `history.SMOOTH`.
        settings: The system's constants, the relative `tolerance`, and `floors`.
        floors: For each state, the size below which its error counts as absolute. A negative floor applies, by its
            magnitude, only in short steps.
        tables: The names of the system's tables, then one whose pieces end at the stop times.
        piece_names: For each table, the entry of the state that holds the number of its current piece.
        data: The current piece of each table (`pieces`), then the past steps that the delays read.
        event_tolerance: The time within which a state event is located. A step of at most twice this is "tiny".
    """

    def __init__(self, system: HybridSystem) -> None:
        self.system = system
        symbols = system.symbols
        self._continuous = symbols.continuous()
        self.event_tolerance = _EVENT_TOLERANCE * symbols.resolution

        self.state = state = SymbolVector()
        state.add("status", discrete=True)
        state.symbols["t"], state.initial["t"] = symbols.t, 0
        state.include(symbols.states)
        state.initial |= self.with_states(system.initial)
        state.include(symbols.mode)
        state.add("step size", symbols.horizon / 1000, discrete=True)
        state.add("retry size", NEVER)
        state.add("overdrawn", -1)
        for counter in ("branch changes", "transitions", "stalls", "smoothness"):
            state.add(counter, discrete=True)

        self.tables = [*symbols.tables, "stop times"]
        self.piece_names = [f"piece of {name}" for name in self.tables]
        for name in self.piece_names:
            state.add(name, discrete=True)
        self.pieces = ca.SX.sym("pieces", TABLE_WIDTH, len(self.tables))
        for index, table in enumerate(symbols.tables.values()):
            self.pieces[:2, index] = ca.vertcat(*table)
        self.history = History(system, state)
        self.accumulators = Accumulators(system, state)
        self.sojourns = FixedSojourns(system, state)
        self.tolerance, self.floors = ca.SX.sym("tolerance"), ca.SX.sym("floors", system.x.numel())
        self.settings = column([symbols.constants.vector(), self.tolerance, self.floors])
        self.data = column([ca.vec(self.pieces), *(ca.vec(reader.steps) for reader in self.history.readers.values())])

    def with_states(self, x: SX) -> Changes:
        """The changes that set the system's states to `x`."""
        return dict(zip(self.system.symbols.states.symbols, ca.vertsplit(x), strict=True))

    def at(self, expressions: SX, t: SX, x: SX, delayed: SX) -> SX:
        """The expressions at another point, in the same mode."""
        return ca.substitute(expressions, self._continuous, column([t, x, delayed]))
