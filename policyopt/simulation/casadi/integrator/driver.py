"""Running ticks in folds, with or without derivatives."""

from collections.abc import Callable, Collection, Sequence
from threading import Lock
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator.codegen import compile_batch
from policyopt.simulation.casadi.integrator.fixed_sojourn import Refills
from policyopt.simulation.casadi.integrator.hybrid_step import HybridStep
from policyopt.simulation.casadi.integrator.step_batch import Bound, StepBatch, reads_of
from policyopt.simulation.casadi.integrator.step_state import TABLE_WIDTH
from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.symbol_vector import column

MAX_STEPS = 400_000
"""A run that needs more is given up."""

_COMPILE_AFTER = 40_000
"""Ticks. Compiling costs about as much as interpreting this many, whatever the size of the tick."""

_LARGEST_COMPILED = 300_000
"""Instructions. Past this, a compiler needs too much memory."""

_ALL = slice(None)


class Raw(NamedTuple):
    """A finished run. The first axis of each array holds the values, then one derivative a direction."""

    state: Array
    summary: Array
    records: Array
    """One for each step, if the machine keeps them."""
    ticks: int


def _with_derivatives(function: ca.Function, directions: int, discrete: Collection[int] = ()) -> ca.Function:
    """Each input and output is followed by its derivatives. `discrete` rows of the first input have none."""
    if not directions:
        return function
    inputs = function.sx_in()
    seeds = [ca.SX.sym("seed", entry.numel(), directions) for entry in inputs]
    used = [ca.SX(seed) for seed in seeds]
    for row in discrete:
        used[0][row, :] = 0
    outputs = function.call(inputs)
    tangents = ca.forward(outputs, inputs, [[seed[:, each] for seed in used] for each in range(directions)])
    stacked = [column([output, *(each[index] for each in tangents)]) for index, output in enumerate(outputs)]
    arguments = [column([entry, ca.vec(seed)]) for entry, seed in zip(inputs, seeds, strict=True)]
    return ca.Function(function.name(), arguments, stacked)


def hybrid_step_of(system: System) -> HybridStep:
    return system.built("tick", lambda: HybridStep(system))


def integrator_of(system: System, directions: int = 0, *, traced: bool = False) -> "Integrator":
    return system.built(
        ("machine", directions, traced), lambda: Integrator(hybrid_step_of(system), directions, traced=traced)
    )


class Integrator:
    def __init__(self, tick: HybridStep, directions: int, *, traced: bool) -> None:
        self._tick, self._traced, self._lock = tick, traced, Lock()
        discrete = [row for row, name in enumerate(tick.state.symbols) if name in tick.state.discrete]
        self._step = _with_derivatives(tick.step if traced else tick.untraced_step(), directions, discrete)
        self._state, self._settings = (np.zeros((1 + directions, tick.step.nnz_in(index))) for index in range(2))
        self._begin = Bound(_with_derivatives(tick.begin, directions), [self._settings])
        self._finish = Bound(_with_derivatives(tick.finish, directions, discrete), [self._state, self._settings])
        self._folds: dict[int, tuple[StepBatch, Callable[[], int]]] = {}
        self._native: Callable[..., int] | None = None
        self._ticks_taken = 0
        self._may_compile = self._step.n_instructions() <= _LARGEST_COMPILED

    def _fold_length(self, *, native: bool) -> int:
        # A delay model must pause for its history about once a delay, which wastes the rest of a fold.
        return 12 if self._tick.history.readers else 512 if native else 16

    def compile(self) -> bool:
        """Switch to machine code now, and say whether that is in use."""
        if self._may_compile:
            self._native = compile_batch(
                self._step, reads_of(self._tick, len(self._state)), self._fold_length(native=True)
            )
            self._may_compile, self._folds = False, {}
        return self._native is not None

    def expect(self, ticks: int) -> None:
        """Compile at once if this many more would bring that about anyway."""
        with self._lock:
            if self._ticks_taken + ticks > _COMPILE_AFTER:
                self.compile()

    def keep_interpreting(self) -> None:
        self._may_compile = False

    def run(self, settings: Array, tables: Sequence[Array], columns: slice | list[int] = _ALL) -> Raw:
        """`settings` has a row for each layer; each table has the shape (layers, pieces, TABLE_WIDTH).

        A traced machine keeps these `columns` of each record.
        """
        with self._lock:
            self._settings[:] = settings
            raw = self._run(tables, None, columns)
            if self._tick.foreseen and raw.state[0, 0] in (Status.ENDED, Status.STOPPED):
                return self._run(tables, raw.state, columns)
            return raw

    def _run(self, tables: Sequence[Array], rehearsal: Array | None, columns: slice | list[int]) -> Raw:
        state, (fold, advance) = self._state, self._loaded(tables)
        self._begin.call()
        state[:] = self._begin.outputs[0].reshape(state.shape)
        if rehearsal is not None:
            for slot, source in self._tick.foreseen:
                state[:, slot] = rehearsal[:, source]
        past = _Past(self._tick, fold, *self._begin.outputs[1:]) if self._tick.history.readers else None
        kept, ticks = [fold.records[:0, :, columns]], 0
        while not state[0, 0]:
            if self._may_compile and self._ticks_taken + ticks > _COMPILE_AFTER:
                self.compile()
                fold, advance = self._loaded(tables)
            if past:
                past.prepare(fold, state)
            ticks += (taken := advance())
            if past or self._traced:
                steps = fold.records[:taken][fold.records[:taken, 0, 0] > 0]
                kept += [steps[:, :, columns]] * self._traced
                if past:
                    past.store(steps)
            if ticks >= MAX_STEPS and not state[0, 0]:
                state[0, 0] = Status.EXHAUSTED
        self._ticks_taken += ticks
        self._finish.call()
        records = np.concatenate(kept) if self._traced else kept[0]
        return Raw(state.copy(), self._finish.outputs[0].reshape(len(state), -1).copy(), records.swapaxes(0, 1), ticks)

    def _loaded(self, tables: Sequence[Array]) -> tuple[StepBatch, Callable[[], int]]:
        used = sum(table.shape[1] for table in tables) * TABLE_WIDTH
        room = 1 << max(10, used.bit_length() + used.bit_length() % 2)
        if room not in self._folds:
            length = self._fold_length(native=self._native is not None)
            fold = StepBatch(self._tick, self._step, self._state, self._settings, length, room)
            self._folds[room] = fold, fold.runner(self._native)
        self._folds[room][0].load(tables)
        return self._folds[room]


class _Past:
    """The steps of one run, as its delays read them."""

    def __init__(self, tick: HybridStep, fold: StepBatch, before: Array, numbers: Array) -> None:
        layers, self._field, self._spare = fold.records.shape[1], tick.fields["past"], 2 * fold.window
        self._steps, self._stored = np.zeros((2 * self._spare, layers, tick.history.width)), 1
        self._steps[0] = before.reshape(layers, -1)
        self._refill = Refills(tick.windows, numbers, layers)

    def prepare(self, fold: StepBatch, state: Array) -> None:
        self._refill(state, self._steps[: self._stored])
        fold.look_back(self._steps)

    def store(self, records: Array) -> None:
        if self._stored + self._spare > len(self._steps):
            self._steps = np.concatenate([self._steps, np.zeros_like(self._steps)])
        self._steps[self._stored : self._stored + len(records)] = records[:, :, self._field]
        self._stored += len(records)
