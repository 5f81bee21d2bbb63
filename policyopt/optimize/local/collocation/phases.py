"""A run cut at every jump, and what decides the time of each cut."""

from collections.abc import Collection, Mapping
from enum import IntEnum

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.affine import Indices
from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.problem import SAME_INSTANT
from policyopt.simulation.base import Evaluation
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.symbol_vector import column

Jumps = Mapping[str, Collection[int]]
"""For each control whose times are free, the positions in `times` that are sharp and may move on their own."""


class Cut(IntEnum):
    FLOATING = 0
    """Keeps its relative place between its neighbours of other kinds."""
    FREE = 1
    CLOCK = 2
    GUARD = 3
    FIXED = 4


def _probe(system: System) -> ca.Function:
    symbols = system.symbols
    time_events = column(clock.time for clock in symbols.time_events)
    movers = column([symbols.constants.vector(), symbols.mode.vector()])
    return system.function(
        [time_events],
        [clock.pending for clock in symbols.time_events],
        [ca.vec(ca.densify(ca.jacobian(time_events, movers)).T)],
        [guard.margin / (guard.magnitude + 1e-300) for guard in symbols.guards],
        [guard.active for guard in symbols.guards],
    )


class Phases:
    """Phase k runs from `times[k]` to `times[k + 1]`. `cuts` and `anchors` describe each of those times."""

    def __init__(self, simulator: CasadiSimulator, evaluation: Evaluation, jumps: Jumps) -> None:
        assert evaluation.trace is not None
        self._simulator, self._evaluation, self.trace = simulator, evaluation, evaluation.trace
        trace, compiled = self.trace, simulator.compiled
        self._instant = 4 * SAME_INSTANT * compiled.end
        marks = np.hstack([trace["mode"], trace["pieces"], trace.starts[:, None] > compiled.horizon - self._instant])
        first = np.flatnonzero(np.append(True, (marks[1:] != marks[:-1]).any(axis=1)))
        self.steps = np.array([first, np.append(first[1:], len(marks)) - 1])
        self.times = np.append(trace.starts[first], evaluation.end)
        self.modes = trace["mode"][first]
        self._read_tables(trace["pieces"][first].astype(np.intp))
        self.cuts = np.full(len(self.times), Cut.FLOATING)
        self.anchors = np.zeros(len(self.times), dtype=np.intp)
        self._place_tables(jumps)
        self._place_events()

    def __len__(self) -> int:
        return len(self.modes)

    def index_of(self, times: Array) -> Indices:
        """The cut at each of these times, or -1."""
        found = np.minimum(np.searchsorted(self.times, np.asarray(times) - self._instant), len(self))
        return np.where(np.abs(self.times[found] - times) <= self._instant, found, -1)

    def _read_tables(self, rows: Indices) -> None:
        names = self._simulator.hybrid_step.tables[:-1]
        self.values, self.given = np.zeros((2, len(self), len(names)))
        self.pieces: dict[str, Indices] = {}
        """For each table, the piece of its schedule that holds in each phase, or -1."""
        for index, name in enumerate(names):
            table, pieces = self._simulator.table_pieces(self._evaluation.plan, name)
            self.values[:, index], self.given[:, index] = table[rows[:, index], :2].T
            self.pieces[name] = pieces[rows[:, index]]

    def _place_tables(self, jumps: Jumps) -> None:
        plan, horizon = self._evaluation.plan, self._simulator.compiled.horizon
        fixed = [0.0, horizon, self._simulator.compiled.end]
        for name in self.pieces:
            lever = name.removeprefix("control ")
            if lever in jumps:
                times = np.array(plan.controls[lever].times)
                self._mark(times[list(jumps[lever])], Cut.FREE)
                fixed += [times[0], times[-1]]
            else:
                fixed += self._simulator.table_pieces(plan, name)[0][:, 2].tolist()
        self._mark(np.array(fixed), Cut.FIXED)

    def _mark(self, times: Array, cut: Cut) -> None:
        found = self.index_of(times)
        self.cuts[found[found >= 0]] = cut

    def _place_events(self) -> None:
        simulator, system, count = self._simulator, self._simulator.system, len(self)
        ends, constants = self.times[1:], simulator.constants(self._evaluation.plan.decisions)
        delayed = np.zeros((count, len(system.delays)))
        self.time_events, pending, slopes, margins, active = evaluate_rows(
            system.built("phase ends", lambda: _probe(system)),
            *(ends, self.trace.at(ends, self.steps)[0], delayed, self.values, self.given, self.modes),
            np.tile(constants, (count, 1)),
        )
        self.pending = (pending > 0) & (self.time_events > self.times[:-1, None] + self._instant)
        self.active = active > 0
        self.moving = np.zeros_like(self.pending)
        """Which clocks depend on a decision or on an earlier cut that moves."""
        slopes = slopes.reshape(*self.time_events.shape, -1) != 0
        free = np.zeros(len(constants), dtype=bool)
        free[[simulator.position(n) for n, allowed in simulator.compiled.decisions.items() if allowed.continuous]] = (
            True
        )
        switched = np.append((self.modes[1:] != self.modes[:-1]).any(axis=1), self._evaluation.status == Status.STOPPED)
        for phase in range(count):
            if phase and not switched[phase - 1]:
                self.moving[phase] = self.moving[phase - 1]
            else:
                earlier = self.index_of(self.modes[phase])
                movers = np.append(free, (earlier >= 0) & (self.cuts[earlier] != Cut.FIXED))
                self.moving[phase] = (slopes[phase] & movers).any(axis=1)
            if switched[phase] and self.cuts[phase + 1] != Cut.FIXED:
                self._anchor(phase, np.where(self.active[phase], margins[phase], -np.inf))

    def _anchor(self, phase: int, margins: Array) -> None:
        struck = self.pending[phase] & (np.abs(self.time_events[phase] - self.times[phase + 1]) <= self._instant)
        if (struck & ~self.moving[phase]).any() or not (struck.any() or self.active[phase].any()):
            self.cuts[phase + 1] = Cut.FIXED
        elif struck.any():
            self.cuts[phase + 1], self.anchors[phase + 1] = Cut.CLOCK, np.argmax(struck)
        else:
            self.cuts[phase + 1], self.anchors[phase + 1] = (
                Cut.GUARD,
                np.argmax(np.nan_to_num(margins, nan=-np.inf)),
            )
