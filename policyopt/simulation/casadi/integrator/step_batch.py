"""A batch of hybrid steps in one call, on arrays that stay in place. It spares a Python call for each step."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.simulation.casadi.integrator.codegen import MachineCode
from policyopt.simulation.casadi.integrator.history import STEPS_READ
from policyopt.simulation.casadi.integrator.hybrid_step import HybridStep
from policyopt.simulation.casadi.integrator.step_inputs import TABLE_WIDTH


class BufferedFunction:
    """A CasADi function tied to the arrays that it reads and writes, which makes `call()` cost a microsecond."""

    def __init__(self, function: ca.Function, inputs: Sequence[Array]) -> None:
        self._buffer, self.call = function.buffer()
        self.inputs = inputs  # The buffer holds only their addresses.
        self.outputs = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        for index, array in enumerate(inputs):
            self._buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.data)


def _sources(hybrid_step: HybridStep) -> list[tuple[int, int, int]]:
    """For each table and then each delay reader: the row of its pointer, its rows' width, and the numbers read."""
    index, width = hybrid_step.state.index, hybrid_step.history.width
    tables = [(index(name), TABLE_WIDTH, TABLE_WIDTH) for name in hybrid_step.inputs.piece_names]
    return tables + [(index(name), width, STEPS_READ * width) for name in hybrid_step.history.readers]


def lookups_of(hybrid_step: HybridStep, layers: int) -> list[tuple[int, int]]:
    """The `(row, stride)` of each entry of a step's data, which is read from `data[state[row] * stride + offset]`."""
    return [(row, stride) for row, stride, count in _sources(hybrid_step) for _ in range(count)] * layers


def batch_length(hybrid_step: HybridStep, *, compiled: bool) -> int:
    """The steps in a batch. An interpreted batch cannot stop early, so it is short."""
    if hybrid_step.history.readers:
        return 12  # A delay model must pause for its history about once a delay, which wastes the rest of a batch.
    return 512 if compiled else 16


class StepBatch:
    """Up to `batch_length` hybrid steps, which advance the state in place.

    Each layer of its data has `capacity` numbers for the tables, and then a window of past steps for each delay reader.

    Args:
        step: The function of `hybrid_step`, with or without derivatives and a full record.
        code: The result of `compile_batch`. Without it, CasADi interprets the steps.
        buffers: The state and the settings, each with a row for each layer.

    Attributes:
        run: Takes the steps, and returns how many it took.
        records: What they recorded, of shape (length, layers, columns).
        window: How many past steps a reader can get through in one batch.
    """

    def __init__(
        self, hybrid_step: HybridStep, step: ca.Function, code: MachineCode | None, buffers: list[Array], capacity: int
    ) -> None:
        self._state, self._capacity = buffers[0], capacity
        layers, length = len(self._state), batch_length(hybrid_step, compiled=code is not None)
        self._sources = _sources(hybrid_step)
        self._readers = range(len(hybrid_step.tables), len(self._sources))
        self.window = STEPS_READ * (length + 1)
        self._data = np.zeros((layers, capacity + len(self._readers) * self.window * hybrid_step.history.width))
        # For each source: its offsets if it stood at the start of each layer, and a view of its actual offsets.
        counts = [count for _, _, count in self._sources]
        self._origins = [np.arange(layers)[:, None] * self._data.shape[1] + np.arange(count) for count in counts]
        offsets = np.zeros((layers, sum(counts)))
        self._offsets = np.split(offsets, np.cumsum(counts), axis=1)
        arrays = [*buffers, self._data, offsets]
        self.run: Callable[[], int] = self._interpret
        if code is None:
            self._unrolled = BufferedFunction(_unroll(step, lookups_of(hybrid_step, layers), arrays, length), arrays)
            self.records = self._unrolled.outputs[1].reshape(length, layers, -1)
        else:
            self.records = np.zeros((length, layers, step.nnz_out(1) // layers))
            self.run = partial(code, *(ctypes.c_void_p(array.ctypes.data) for array in (*arrays, self.records)))

    def load_tables(self, tables: Sequence[Array]) -> None:
        """Copy in a run's tables, each of shape (layers, pieces, TABLE_WIDTH)."""
        start = 0
        for source, table in enumerate(tables):
            start = self._load(source, table, start, 0)

    def load_history(self, history: Array) -> None:
        """Copy in the stored steps that each delay reader will read next."""
        start = self._capacity
        for source in self._readers:
            row, width, _ = self._sources[source]
            pointer = int(self._state[0, row])
            start = self._load(source, history[pointer : pointer + self.window].swapaxes(0, 1), start, pointer * width)

    def _load(self, source: int, rows: Array, start: int, skipped: int) -> int:
        """Put a source's rows at `start`, and return where they end. Its first `skipped` numbers are left out."""
        end = start + rows.size // len(rows)
        self._data[:, start:end] = rows.reshape(len(rows), -1)
        self._offsets[source][:] = self._origins[source] + (start - skipped)
        return end

    def _interpret(self) -> int:
        self._unrolled.call()
        self._state[:] = self._unrolled.outputs[0].reshape(self._state.shape)
        return len(self.records)


def _unroll(step: ca.Function, lookups: list[tuple[int, int]], arrays: list[Array], length: int) -> ca.Function:
    """`length` steps as one function of the arrays. `Function.fold` would copy all the data at every step."""
    rows = [row for row, _ in lookups]
    strides = ca.MX(ca.DM([stride for _, stride in lookups]))
    state, settings, data, offsets = inputs = [ca.MX.sym("input", array.size) for array in arrays]
    records = []
    for _ in range(length):
        state, record = step(state, settings, data[state[rows] * strides + offsets])
        records.append(record)
    return ca.Function("step_batch", inputs, [state, ca.vertcat(*records)])
