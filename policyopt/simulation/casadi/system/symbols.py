"""The symbols of a hybrid system, and the register of its time events, state events and kinks."""

from typing import NamedTuple

import casadi as ca

from policyopt.problem.compiled import SAME_INSTANT
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, column

NEVER = 1e200
"""Stands for infinity. It is finite, so that multiplying it by a false truth gives 0 and not NaN."""


class TimeEvent(NamedTuple):
    """A time at which the mode may change, as long as `pending` holds."""

    time: SX
    pending: SX


class StateEvent(NamedTuple):
    """A zero-crossing function: the mode may change when `margin` rises through zero while `active`.

    `magnitude` is the size of the terms whose difference is the margin. If `strict`, reaching zero is not enough.
    """

    margin: SX
    magnitude: SX
    active: SX
    strict: SX = 0


class Table(NamedTuple):
    """The current piece of a control or a history. Where `given` is 0, the base value applies."""

    value: SX
    given: SX


class Symbols:
    """The symbols and events of one system. Between two events, `mode` and the tables are constant.

    Attributes:
        constants: The numbers that are fixed for a run: decisions, and plain parameters and initial values.
        delayed: One symbol for each delayed term.
        resolution: Times that are closer than this are one instant.
        state_events: One for each single comparison. A step must end where one of them fires.
        guards: One for each whole condition. They must all stay false for the mode to last.
        flag_values: The value that each flag of the mode should have now. Event iteration brings the flags up to date.
        branch_flags: The flags that hold the truth of a comparison, as in a `where`.
        state_dependent: Those branch flags that state events change, and not time events.
        kinks: For each min, max and abs, the gap between its branches and their magnitude.
    """

    def __init__(self, compartments: list[str]) -> None:
        self.t = ca.SX.sym("t")
        self.states, self.constants, self.mode, self.delayed = (SymbolVector() for _ in range(4))
        for name in compartments:
            self.states.add(f"state {name}")
        self.horizon, self.end = self.constants.add("run horizon"), self.constants.add("run end")
        self.resolution = SAME_INSTANT * self.end
        self.tables: dict[str, Table] = {}
        self.time_events = [TimeEvent(self.horizon, 1), TimeEvent(self.end, 1)]
        self.state_events: list[StateEvent] = []
        self.guards: list[StateEvent] = []
        self.flag_values: Changes = {}
        self.branch_flags: list[str] = []
        self.state_dependent: set[str] = set()
        self.kinks: list[tuple[SX, SX]] = []

    def add_table(self, name: str) -> None:
        self.tables[name] = Table(ca.SX.sym(name), ca.SX.sym(f"{name} given"))

    def continuous(self) -> SX:
        """All that changes between events: the time, the states and the delayed terms."""
        return column([self.t, self.states.vector(), self.delayed.vector()])

    def reached(self, time: SX) -> SX:
        return self.t >= time - self.resolution

    def add_time_event(self, time: SX, pending: SX) -> SX:
        """Register a time event, and return whether its time has come."""
        self.time_events.append(TimeEvent(time, pending))
        return self.reached(time)

    def as_time_event(self, margin: SX, pending: SX) -> SX | None:
        """Register `margin >= 0` as a time event and return its truth, or None unless time alone decides it.

        The margin must be linear in time, so that its root is known in advance.
        """
        if ca.depends_on(margin, column([self.states.vector(), self.delayed.vector()])):
            return None
        slope = ca.densify(ca.jacobian(margin, self.t))
        if not slope.is_constant() or slope.is_zero():
            return None
        reached = self.add_time_event(-ca.substitute(margin, self.t, ca.SX(0)) / slope, pending)
        return reached if float(slope) > 0 else 1 - reached

    def branch_flag(self, larger: SX, smaller: SX, *, strict: bool) -> SX:
        """The truth of a comparison, held in the mode so that no step straddles its change (discontinuity locking)."""
        margin = larger - smaller
        truth = margin > 0 if strict else margin >= 0
        if not ca.depends_on(margin, self.continuous()):
            return truth
        name = f"branch {len(self.branch_flags)}"
        self.branch_flags.append(name)
        flag = self.mode.add(name, discrete=True)
        timed_truth = self.as_time_event(margin, 1)
        self.flag_values[name] = truth if timed_truth is None else timed_truth
        if timed_truth is None:
            self.state_dependent.add(name)
            self.add_sign_change(flag, margin, ca.fabs(larger) + ca.fabs(smaller), 1, strict=strict)
        return flag

    def add_sign_change(self, truth: SX, margin: SX, magnitude: SX, active: SX, *, strict: bool) -> None:
        """Register the state event at which `margin >= 0` (`> 0` if strict) stops having this truth."""
        event = StateEvent((1 - 2 * truth) * margin, magnitude, active, 1 - truth if strict else truth)
        self.state_events.append(event)
        self.guards.append(event)
