"""The phases of a run: the spans between its events, and what determines the time of each boundary."""

from enum import IntEnum

import casadi as ca
import numpy as np

from policyopt.optimize.local.base import Positions
from policyopt.optimize.nlp.affine import Indices
from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import SAME_INSTANT
from policyopt.simulation.base import Evaluation, Status
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbol_vector import column


class Boundary(IntEnum):
    """What determines the time of a phase boundary."""

    FLOATING = 0
    """It keeps its relative place between its neighbours of other kinds."""
    FREE = 1
    """A jump of a control, whose time is a variable."""
    TIME_EVENT = 2
    """A time event that depends on a decision, or on an earlier boundary that moves."""
    STATE_EVENT = 3
    FIXED = 4


def _event_function(system: HybridSystem) -> ca.Function:
    """The time events' times, pending flags and Jacobian; and the state events' relative margins and active flags."""
    symbols = system.symbols
    times = column(event.time for event in symbols.time_events)
    return system.function(
        [times],
        [event.pending for event in symbols.time_events],
        [ca.vec(ca.densify(ca.jacobian(times, column([symbols.constants.vector(), symbols.mode.vector()]))).T)],
        [guard.margin / (guard.magnitude + 1e-300) for guard in symbols.guards],
        [guard.active for guard in symbols.guards],
    )


class Phases:
    """A traced run, divided wherever its mode or the piece of a control or history changes.

    Attributes:
        times: The boundaries. Phase k runs from `times[k]` to `times[k + 1]`.
        kinds: The `Boundary` of each.
        events: For a boundary that is a time event or a state event, the index of that event.
        steps: The first (row 0) and the last (row 1) step of the trace in each phase.
        modes: The mode vector in each phase.
        values, given: In each phase, each table's value and whether it gives one.
        pieces: For each table, the piece of its schedule that holds in each phase, or -1.
        time_events: In each phase, the time of each time event.
        pending: Which of those are still to come.
        moving: Which of those depend on a decision or on an earlier boundary that moves.
        active: In each phase, which state events can fire.
    """

    def __init__(self, simulator: CasadiSimulator, evaluation: Evaluation, free_times: Positions) -> None:
        assert evaluation.trace is not None
        self.simulator, self.evaluation, self.trace = simulator, evaluation, evaluation.trace
        trace, compiled = self.trace, simulator.compiled
        self._same_time = 4 * SAME_INSTANT * compiled.end
        in_aftermath = trace.starts[:, None] > compiled.horizon - self._same_time
        discrete = np.hstack([trace["mode"], trace["pieces"], in_aftermath])
        first = np.flatnonzero(np.append(True, (discrete[1:] != discrete[:-1]).any(axis=1)))
        self.steps = np.array([first, np.append(first[1:], len(discrete)) - 1])
        self.times = np.append(trace.starts[first], evaluation.end)
        self.modes = trace["mode"][first]
        self._read_tables(trace["pieces"][first].astype(np.intp))
        self.kinds = np.full(len(self.times), Boundary.FLOATING)
        self.events = np.zeros(len(self.times), dtype=np.intp)
        self._classify_table_times(free_times)
        self._classify_events()

    def __len__(self) -> int:
        return len(self.modes)

    def index_of(self, times: Array) -> Indices:
        """The boundary at each of these times, or -1."""
        nearest = np.minimum(np.searchsorted(self.times, np.asarray(times) - self._same_time), len(self))
        return np.where(np.abs(self.times[nearest] - times) <= self._same_time, nearest, -1)

    def table_of(self, control: str) -> int:
        """A control's index among the tables."""
        return self.simulator.hybrid_step.tables.index(f"control {control}")

    def _read_tables(self, rows: Indices) -> None:
        names = self.simulator.hybrid_step.tables[:-1]  # the last holds the stop times
        self.values, self.given = np.zeros((2, len(self), len(names)))
        self.pieces = np.zeros(self.values.shape, dtype=np.intp)
        for index, name in enumerate(names):
            table, pieces = self.simulator.inputs.table_pieces(self.evaluation.plan, name)
            self.values[:, index], self.given[:, index] = table[rows[:, index], :2].T
            self.pieces[:, index] = pieces[rows[:, index]]

    def _classify_table_times(self, free_times: Positions) -> None:
        plan, compiled = self.evaluation.plan, self.simulator.compiled
        free, fixed = [], [0.0, compiled.horizon, compiled.end]
        for name in self.simulator.hybrid_step.tables[:-1]:
            if (lever := name.removeprefix("control ")) in free_times:
                times = plan.controls[lever].times
                free += [times[jump] for jump in free_times[lever]]
                fixed += [times[0], times[-1]]
            else:
                fixed += self.simulator.inputs.table_pieces(plan, name)[0][:, 2].tolist()
        for kind, kind_times in ((Boundary.FREE, free), (Boundary.FIXED, fixed)):
            boundaries = self.index_of(np.array(kind_times))
            self.kinds[boundaries[boundaries >= 0]] = kind

    def _classify_events(self) -> None:
        simulator, system, count = self.simulator, self.simulator.system, len(self)
        ends, constants = self.times[1:], simulator.inputs.constants(self.evaluation.plan.decisions)
        states, delayed = self.trace.at(ends, self.steps)[0], np.zeros((count, len(system.delays)))
        inputs = ends, states, delayed, self.values, self.given, self.modes, np.tile(constants, (count, 1))
        function = system.cached("phase ends", lambda: _event_function(system))
        self.time_events, pending, jacobians, margins, active = evaluate_rows(function, *inputs)
        self.pending = (pending > 0) & (self.time_events > self.times[:-1, None] + self._same_time)
        self.active = active > 0
        self.moving = np.zeros_like(self.pending)
        depends = jacobians.reshape(*self.time_events.shape, -1) != 0
        continuous = [name for name, allowed in simulator.compiled.decisions.items() if allowed.continuous]
        free = np.isin(np.arange(len(constants)), [simulator.inputs.positions[name] for name in continuous])
        switched = np.append((self.modes[1:] != self.modes[:-1]).any(axis=1), self.evaluation.status == Status.STOPPED)
        for phase in range(count):
            if phase > 0 and not switched[phase - 1]:
                self.moving[phase] = self.moving[phase - 1]
            else:
                earlier = self.index_of(self.modes[phase])
                variable = np.append(free, (earlier >= 0) & (self.kinds[earlier] != Boundary.FIXED))
                self.moving[phase] = (depends[phase] & variable).any(axis=1)
            if switched[phase] and self.kinds[phase + 1] != Boundary.FIXED:
                self.kinds[phase + 1], self.events[phase + 1] = self._ending_event(phase, margins[phase])

    def _ending_event(self, phase: int, margins: Array) -> tuple[Boundary, int]:
        """The kind and the index of the event that ends a phase. A state event is the one nearest its threshold."""
        due = self.pending[phase] & (np.abs(self.time_events[phase] - self.times[phase + 1]) <= self._same_time)
        if (due & ~self.moving[phase]).any() or not (due.any() or self.active[phase].any()):
            return Boundary.FIXED, 0
        if due.any():
            return Boundary.TIME_EVENT, int(np.argmax(due))
        margins = np.nan_to_num(np.where(self.active[phase], margins, -np.inf), nan=-np.inf)
        return Boundary.STATE_EVENT, int(np.argmax(margins))
