"""A run cut at every jump, and what decides the time of each cut."""

from collections.abc import Collection, Mapping
from enum import IntEnum

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.affine import Indices
from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.problem import SAME_INSTANT
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.casadi.simulator import Evaluator, Outcome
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
    clocks = column(clock.time for clock in symbols.clocks)
    movers = column([symbols.constants.vector(), symbols.mode.vector()])
    return system.function(
        [clocks],
        [clock.pending for clock in symbols.clocks],
        [ca.vec(ca.densify(ca.jacobian(clocks, movers)).T)],
        [guard.margin / (guard.magnitude + 1e-300) for guard in symbols.guards],
        [guard.active for guard in symbols.guards],
    )


class Phases:
    """Phase k runs from `times[k]` to `times[k + 1]`. `cuts` and `anchors` describe each of those times."""

    def __init__(self, evaluator: Evaluator, outcome: Outcome, jumps: Jumps) -> None:
        assert outcome.trace is not None
        self._evaluator, self._outcome, self.trace = evaluator, outcome, outcome.trace
        trace, case = self.trace, evaluator.case
        self._instant = 4 * SAME_INSTANT * case.end
        marks = np.hstack([trace["mode"], trace["pieces"], trace.starts[:, None] > case.horizon - self._instant])
        first = np.flatnonzero(np.append(True, (marks[1:] != marks[:-1]).any(axis=1)))
        self.steps = np.array([first, np.append(first[1:], len(marks)) - 1])
        self.times = np.append(trace.starts[first], outcome.end)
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
        names = self._evaluator.tick.tables[:-1]
        self.values, self.given = np.zeros((2, len(self), len(names)))
        self.pieces: dict[str, Indices] = {}
        """For each table, the piece of its schedule that holds in each phase, or -1."""
        for index, name in enumerate(names):
            table, pieces = self._evaluator.table_pieces(self._outcome.plan, name)
            self.values[:, index], self.given[:, index] = table[rows[:, index], :2].T
            self.pieces[name] = pieces[rows[:, index]]

    def _place_tables(self, jumps: Jumps) -> None:
        plan, horizon = self._outcome.plan, self._evaluator.case.horizon
        fixed = [0.0, horizon, self._evaluator.case.end]
        for name in self.pieces:
            lever = name.removeprefix("control ")
            if lever in jumps:
                times = np.array(plan.controls[lever].times)
                self._mark(times[list(jumps[lever])], Cut.FREE)
                fixed += [times[0], times[-1]]
            else:
                fixed += self._evaluator.table_pieces(plan, name)[0][:, 2].tolist()
        self._mark(np.array(fixed), Cut.FIXED)

    def _mark(self, times: Array, cut: Cut) -> None:
        found = self.index_of(times)
        self.cuts[found[found >= 0]] = cut

    def _place_events(self) -> None:
        evaluator, system, count = self._evaluator, self._evaluator.system, len(self)
        ends, constants = self.times[1:], evaluator.constants(self._outcome.plan.decisions)
        delayed = np.zeros((count, len(system.delays)))
        self.clocks, pending, slopes, margins, active = evaluate_rows(
            system.built("phase ends", lambda: _probe(system)),
            *(ends, self.trace.at(ends, self.steps)[0], delayed, self.values, self.given, self.modes),
            np.tile(constants, (count, 1)),
        )
        self.pending = (pending > 0) & (self.clocks > self.times[:-1, None] + self._instant)
        self.active = active > 0
        self.moving = np.zeros_like(self.pending)
        """Which clocks depend on a decision or on an earlier cut that moves."""
        slopes = slopes.reshape(*self.clocks.shape, -1) != 0
        free = np.zeros(len(constants), dtype=bool)
        free[[evaluator.position(n) for n, allowed in evaluator.case.decisions.items() if allowed.continuous]] = True
        switched = np.append((self.modes[1:] != self.modes[:-1]).any(axis=1), self._outcome.status == Status.STOPPED)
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
        struck = self.pending[phase] & (np.abs(self.clocks[phase] - self.times[phase + 1]) <= self._instant)
        if (struck & ~self.moving[phase]).any() or not (struck.any() or self.active[phase].any()):
            self.cuts[phase + 1] = Cut.FIXED
        elif struck.any():
            self.cuts[phase + 1], self.anchors[phase + 1] = Cut.CLOCK, np.argmax(struck)
        else:
            self.cuts[phase + 1], self.anchors[phase + 1] = (
                Cut.GUARD,
                np.argmax(np.nan_to_num(margins, nan=-np.inf)),
            )
