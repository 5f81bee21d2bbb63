"""Many runs at once, as the rows of an array. It spares the Python calls of each run, and uses vector instructions."""

import ctypes
from collections.abc import Sequence
from functools import cached_property
from threading import Lock

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.deadline import check_deadline
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator.driver import LARGEST_COMPILED, MAX_STEPS, hybrid_step_of, with_derivatives
from policyopt.simulation.casadi.integrator.hybrid_step import HybridStep
from policyopt.simulation.casadi.integrator.simd_codegen import VectorCode, compile_many
from policyopt.simulation.casadi.integrator.step_batch import BufferedFunction, lookups_of
from policyopt.simulation.casadi.integrator.step_inputs import TABLE_WIDTH
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem

_CHUNK = 16
"""The runs that one call of an interpreted function takes."""
_COMPILE_AFTER = 20_000
"""Hybrid steps. It is below the break-even, since a search that has come so far goes on."""
_MOST_STEPS = MAX_STEPS // 20
"""A run that needs more steps in one call is given up."""


def is_memoryless(system: HybridSystem) -> bool:
    """Whether a run's state is all that its future needs. A delay needs the past, and a peak's time a second pass."""
    return not (system.delays or hybrid_step_of(system).inputs.accumulators.second_pass_rows)


def many_runs_of(system: HybridSystem) -> "ManyRuns":
    """The `ManyRuns` of a memoryless system, built once."""
    hybrid_step = hybrid_step_of(system)
    return system.cached("many runs", lambda: ManyRuns(hybrid_step, hybrid_step.untraced_step(), 0))


class ManyRuns:
    """Begins, advances and sums up runs. Each array has a row for each run, but one row may serve all runs.

    Args:
        step: The function of `hybrid_step`, with as much of its record as is wanted.
        directions: How many forward derivatives each run carries. In each row they follow the values.
    """

    def __init__(self, hybrid_step: HybridStep, step: ca.Function, directions: int) -> None:
        discrete = hybrid_step.discrete_rows
        self._step = with_derivatives(step, directions, discrete)
        self._pointers = np.array(lookups_of(hybrid_step, 1 + directions)).T
        self._begin = _Mapped(with_derivatives(hybrid_step.begin, directions))
        self._finish = with_derivatives(hybrid_step.finish, directions, discrete)
        self._code: VectorCode | None = None
        self._may_compile = self._step.n_instructions() <= LARGEST_COMPILED
        self._steps_taken = 0

    def begin(self, settings: Array) -> Array:
        """The states at time 0."""
        return self._begin(settings)

    def advance(self, states: Array, settings: Array, pieces: Array, until: float) -> None:
        """Take runs up to a time, in place. Each has a piece of each table, which lasts until then."""
        read = np.arange(pieces.shape[1])
        self._run(states, settings, pieces, np.array([0 * read, 0 * read, read]), until)

    def complete(self, states: Array, settings: Array, tables: Sequence[Array]) -> None:
        """Take runs to their ends, in place. Each table has the shape (runs, layers, pieces, TABLE_WIDTH)."""
        self._run(states, settings, *self._laid_out(tables), np.inf)

    def traced(self, states: Array, settings: Array, tables: Sequence[Array], capacity: int) -> list[Array] | None:
        """`complete` in machine code, with the records of each run's accepted steps. None if one has too many."""
        records = np.empty((len(states), capacity, self._step.nnz_out(1)))
        counts = self._run_compiled(states, settings, *self._laid_out(tables), np.inf, _MOST_STEPS, records)
        if counts.max() > capacity or (states[:, 0] == Status.RUNNING).any():
            return None
        return [of_run[:count] for of_run, count in zip(records, counts, strict=True)]

    def finish(self, states: Array, settings: Array) -> Array:
        """The output of `HybridStep.finish`."""
        if self._code is None:
            return self._interpreted_finish(states, settings)
        summaries = np.empty((len(states), self._finish.nnz_out(0)))
        layout = np.array([len(states), _row_stride(settings)], np.int64)
        arrays = [np.ascontiguousarray(states), np.ascontiguousarray(settings), layout, summaries]
        self._code.finish_many(*_addresses(arrays))
        return summaries

    def compile(self) -> bool:
        """Switch to machine code now, and say whether that is in use."""
        if self._may_compile:
            self._may_compile = False
            self._code = compile_many(self._step, self._finish)
        return self._code is not None

    def _laid_out(self, tables: Sequence[Array]) -> tuple[Array, Array]:
        """The data and the lookups for these tables."""
        data = np.concatenate(tables, axis=2)
        starts = np.cumsum([0, *(table[0, 0].size for table in tables[:-1])])
        layers = data[0, 0].size * np.arange(data.shape[1])
        offsets = layers[:, None, None] + starts[:, None] + np.arange(TABLE_WIDTH)
        return data.reshape(len(data), -1), np.vstack([self._pointers, offsets.ravel()])

    def _run(self, states: Array, settings: Array, data: Array, lookups: Array, until: float) -> None:
        """A step reads `data[state[row] * stride + offset]`. The three rows of `lookups` hold those numbers."""
        rows, strides, offsets = lookups
        for steps in range(_MOST_STEPS):
            if (self._code or self._steps_taken >= _COMPILE_AFTER) and self.compile():
                self._run_compiled(states, settings, data, lookups, until, _MOST_STEPS - steps, np.empty((0, 0)))
                break
            active = np.flatnonzero((states[:, 0] == Status.RUNNING) & (states[:, 1] < until))
            if not len(active):
                break
            check_deadline()
            running = states[active]
            read = data[active[:, None] % len(data), running[:, rows].astype(int) * strides + offsets]
            states[active] = self._interpreted(running, settings[active % len(settings)], read)
            self._steps_taken += max(len(active), _CHUNK)
        states[(states[:, 0] == Status.RUNNING) & (states[:, 1] < until), 0] = Status.EXHAUSTED

    @cached_property
    def _interpreted(self) -> "_Mapped":
        return _Mapped(self._step)

    @cached_property
    def _interpreted_finish(self) -> "_Mapped":
        return _Mapped(self._finish)

    def _run_compiled(
        self, states: Array, settings: Array, data: Array, lookups: Array, until: float, steps: int, records: Array
    ) -> Array:
        """The same for at most this many steps. It fills `records`, and returns how many each run has made."""
        assert self._code is not None
        row_strides = map(_row_stride, (settings, data))
        layout = np.array([len(states), steps, *row_strides, records.shape[1], *lookups.ravel()], np.int64)
        counts = np.zeros(len(records), np.int64)
        arrays = [states, np.ascontiguousarray(settings), np.ascontiguousarray(data), layout, records, counts]
        self._code.run_many(*_addresses(arrays), ctypes.c_double(until))
        return counts


def _row_stride(array: Array) -> int:
    return int(array.shape[1]) if len(array) > 1 else 0


def _addresses(arrays: Sequence[Array]) -> list[ctypes.c_void_p]:
    assert all(array.flags.c_contiguous for array in arrays)
    return [ctypes.c_void_p(array.ctypes.data) for array in arrays]


class _Mapped:
    """The first output of a function, for each row of the arrays that it is called with. One row stands for all."""

    def __init__(self, function: ca.Function) -> None:
        inputs = [np.zeros((_CHUNK, function.nnz_in(index))) for index in range(function.n_in())]
        self._function = BufferedFunction(function.map(_CHUNK), inputs)
        self._output = self._function.outputs[0].reshape(_CHUNK, -1)
        self._lock = Lock()

    def __call__(self, *arrays: Array) -> Array:
        result = np.empty((len(arrays[0]), self._output.shape[1]))
        with self._lock:
            for first in range(0, len(result), _CHUNK):
                count = min(_CHUNK, len(result) - first)
                for buffer, array in zip(self._function.inputs, arrays, strict=True):
                    if len(array) > 1 or not first:
                        buffer[:count] = array[first : first + count]
                self._function.call()
                result[first : first + count] = self._output[:count]
        return result
