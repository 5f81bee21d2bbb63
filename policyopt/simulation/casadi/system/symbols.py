"""The symbols of one system, and everything about it that jumps."""

from typing import NamedTuple

import casadi as ca

from policyopt.problem.compiled.problem import SAME_INSTANT
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, column

NEVER = 1e200


class TimeEvent(NamedTuple):
    """A time at which the mode may change, as long as `pending` holds."""

    time: SX
    pending: SX


class StateEvent(NamedTuple):
    """A margin that changes the mode when it rises through zero while `active`."""

    margin: SX
    magnitude: SX
    active: SX
    strict: SX


class Table(NamedTuple):
    """The current piece of a control or a history. Where `given` is 0, the base value applies."""

    value: SX
    given: SX


class Symbols:
    """Between two events, `mode` and the tables are constant and the system is smooth."""

    def __init__(self, compartments: list[str]) -> None:
        self.t = ca.SX.sym("t")
        self.states = SymbolVector()
        for name in compartments:
            self.states.add(f"state {name}")
        self.constants, self.mode, self.delayed = SymbolVector(), SymbolVector(), SymbolVector()
        self.horizon, self.end = self.constants.add("run horizon"), self.constants.add("run end")
        self.instant = SAME_INSTANT * self.end
        self.tables: dict[str, Table] = {}
        self.time_events = [TimeEvent(self.horizon, 1), TimeEvent(self.end, 1)]
        self.state_events: list[StateEvent] = []
        """Single comparisons: where a step must stop."""
        self.guards: list[StateEvent] = []
        """Whole conditions: what must stay false for the mode to last."""
        self.upkeep: Changes = {}
        """The values that flags should have now."""
        self.sensed: set[str] = set()
        """The flags that hang on the states, and not on time alone."""
        self.kinks: list[tuple[SX, SX]] = []
        """For each min, max and abs, the gap between its branches and their magnitude."""

    def table(self, name: str) -> Table:
        self.tables[name] = Table(ca.SX.sym(name), ca.SX.sym(f"{name} given"))
        return self.tables[name]

    def reached(self, time: SX) -> SX:
        return self.t >= time - self.instant

    def moves(self, expression: SX) -> bool:
        """Whether it can change between two events."""
        return bool(ca.depends_on(expression, column([self.t, self.states.vector(), self.delayed.vector()])))

    def by_clock(self, margin: SX, pending: SX) -> SX | None:
        """The truth of `margin >= 0` if time alone decides it, at an instant that is known in advance."""
        if ca.depends_on(margin, column([self.states.vector(), self.delayed.vector()])):
            return None
        slope = ca.densify(ca.jacobian(margin, self.t))
        if not slope.is_constant() or slope.is_zero():
            return None
        time = -ca.substitute(margin, self.t, ca.SX(0)) / slope
        self.time_events.append(TimeEvent(time, pending))
        return self.reached(time) if float(slope) > 0 else 1 - self.reached(time)

    def flag(self, larger: SX, smaller: SX, *, strict: bool) -> SX:
        """The truth of a comparison, held in the mode so that no step straddles its change."""
        margin = larger - smaller
        truth = margin > 0 if strict else margin >= 0
        if not self.moves(margin):
            return truth
        name = f"where {len(self.upkeep)}"
        flag = self.mode.add(name, discrete=True)
        timed = self.by_clock(margin, 1)
        self.upkeep[name] = truth if timed is None else timed
        if timed is None:
            self.sensed.add(name)
            self.watch_flip(flag, margin, ca.fabs(larger) + ca.fabs(smaller), 1, strict=strict)
        return flag

    def watch_flip(self, held: SX, margin: SX, magnitude: SX, active: SX, *, strict: bool) -> None:
        """Watch for `margin >= 0` to stop having the truth `held`."""
        watch = StateEvent((1 - 2 * held) * margin, magnitude, active, 1 - held if strict else held)
        self.state_events.append(watch)
        self.guards.append(watch)
