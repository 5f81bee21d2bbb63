"""Many runs at once, as the rows of an array. It spares the Python calls of each run, and uses vector instructions."""

import ctypes
from collections.abc import Callable, Sequence
from threading import Lock

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator.driver import LARGEST_COMPILED, MAX_STEPS, hybrid_step_of
from policyopt.simulation.casadi.integrator.hybrid_step import HybridStep
from policyopt.simulation.casadi.integrator.simd_codegen import compile_many
from policyopt.simulation.casadi.integrator.step_batch import BufferedFunction, lookups_of
from policyopt.simulation.casadi.integrator.step_inputs import TABLE_WIDTH
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem

_CHUNK = 128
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
    return system.cached("many runs", lambda: ManyRuns(hybrid_step_of(system)))


class ManyRuns:
    """Begins, advances and sums up runs. Each array has a row for each run, but one row of settings may serve all."""

    def __init__(self, hybrid_step: HybridStep) -> None:
        self._step = hybrid_step.untraced_step()
        self._pointers = np.array(lookups_of(hybrid_step, 1)).T
        self._begin, self._interpreted, self._finish = map(_Mapped, (hybrid_step.begin, self._step, hybrid_step.finish))
        self._code: Callable[..., object] | None = None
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
        """Take runs to their ends, in place. They share the tables, each of shape (pieces, TABLE_WIDTH)."""
        starts = np.cumsum([0, *(table.size for table in tables[:-1])])
        offsets = (starts[:, None] + np.arange(TABLE_WIDTH)).ravel()
        data = np.concatenate(tables).reshape(1, -1)
        self._run(states, settings, data, np.vstack([self._pointers, offsets]), np.inf)

    def finish(self, states: Array, settings: Array) -> Array:
        """The output of `HybridStep.finish`."""
        return self._finish(states, settings)

    def _run(self, states: Array, settings: Array, data: Array, lookups: Array, until: float) -> None:
        """A step reads `data[state[row] * stride + offset]`. The three rows of `lookups` hold those numbers."""
        rows, strides, offsets = lookups
        steps = 0
        while steps < _MOST_STEPS and not self._is_compiled():
            active = np.flatnonzero((states[:, 0] == Status.RUNNING) & (states[:, 1] < until))
            if not len(active):
                return
            running = states[active]
            read = data[active[:, None] % len(data), running[:, rows].astype(int) * strides + offsets]
            states[active] = self._interpreted(running, settings[active % len(settings)], read)
            self._steps_taken += max(len(active), _CHUNK)
            steps += 1
        if self._code:
            row_strides = [array.shape[1] * (len(array) > 1) for array in (settings, data)]
            layout = np.array([len(states), _MOST_STEPS - steps, *row_strides, *lookups.ravel()], np.int64)
            arrays = [states, np.ascontiguousarray(settings), np.ascontiguousarray(data), layout]
            if steps < _MOST_STEPS:
                self._code(*(ctypes.c_void_p(array.ctypes.data) for array in arrays), ctypes.c_double(until))
        states[(states[:, 0] == Status.RUNNING) & (states[:, 1] < until), 0] = Status.EXHAUSTED

    def _is_compiled(self) -> bool:
        """Whether there is machine code. It is made once that has become worthwhile."""
        if self._may_compile and self._steps_taken >= _COMPILE_AFTER:
            self._may_compile = False
            self._code = compile_many(self._step)
        return self._code is not None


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
