"""A number of ticks in one call, on arrays that stay in place."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.simulation.casadi.integrator.history import SPAN
from policyopt.simulation.casadi.integrator.hybrid_step import HybridStep
from policyopt.simulation.casadi.integrator.step_state import TABLE_WIDTH


class Bound:
    """A function tied to arrays, its own unless they are given, which makes a call cost a microsecond."""

    def __init__(self, function: ca.Function, inputs: Sequence[Array] = (), outputs: Sequence[Array] = ()) -> None:
        self._buffer, self.call = function.buffer()
        self.inputs = list(inputs) or [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        self.outputs = list(outputs) or [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.reshape(-1).data)


def reads_of(tick: HybridStep, layers: int) -> list[tuple[int, int]]:
    """For each entry of a tick's data, the row of the state that says where it is, and the stride of that row."""
    pieces = [(tick.state.index(f"piece of {name}"), TABLE_WIDTH) for name in tick.tables]
    pointers = [(tick.state.index(name), tick.history.width) for name in tick.history.readers]
    reads = [read for read in pieces for _ in range(TABLE_WIDTH)]
    return (reads + [read for read in pointers for _ in range(SPAN * tick.history.width)]) * layers


class StepBatch:
    """Its data are a stretch of the past for each delay, and then `room` numbers a layer for the tables."""

    def __init__(
        self, tick: HybridStep, step: ca.Function, state: Array, settings: Array, length: int, room: int
    ) -> None:
        layers, width, readers = len(state), tick.history.width, len(tick.history.readers)
        self._tick, self._step, self._state, self._length = tick, step, state, length
        self.window = SPAN * (length + 1)
        reserved, columns = readers * layers * self.window * width, len(tick.tables) * TABLE_WIDTH
        data, offsets = np.zeros(reserved + layers * room), np.zeros((layers, step.nnz_in(2) // layers))
        self._inputs = [state, settings, data, offsets]
        self.records = np.zeros((length, layers, step.nnz_out(1) // layers))
        self._past, self._rows = data[:reserved].reshape(readers, layers, self.window, width), data[reserved:]
        self._rows = self._rows.reshape(layers, room)
        self._table_offsets, self._past_offsets = offsets[:, :columns], offsets[:, columns:]
        layer = np.arange(layers)[:, None]
        self._table_home = reserved + layer * room + np.arange(TABLE_WIDTH)
        self._past_homes = [
            (own * layers + layer) * self.window * width + np.arange(SPAN * width) for own in range(readers)
        ]
        self._pointers = [tick.state.index(name) for name in tick.history.readers]

    def load(self, tables: Sequence[Array]) -> None:
        start = 0
        for index, table in enumerate(tables):
            flat = table.reshape(len(table), -1)
            self._table_offsets[:, index * TABLE_WIDTH : (index + 1) * TABLE_WIDTH] = self._table_home + start
            self._rows[:, start : (start := start + flat.shape[1])] = flat

    def look_back(self, history: Array) -> None:
        """Bring in the stored steps that the delays will read next."""
        width = self._tick.history.width
        for reader, row in enumerate(self._pointers):
            pointer, columns = int(self._state[0, row]), slice(reader * SPAN * width, (reader + 1) * SPAN * width)
            self._past[reader] = history[pointer : pointer + self.window].swapaxes(0, 1)
            self._past_offsets[:, columns] = self._past_homes[reader] - pointer * width

    def runner(self, native: Callable[..., int] | None) -> Callable[[], int]:
        """A call that advances the state, fills the records, and says how many ticks it took."""
        if native is not None:
            return partial(native, *(ctypes.c_void_p(array.ctypes.data) for array in (*self._inputs, self.records)))
        after = np.zeros_like(self._state)
        bound = Bound(self._unrolled(), self._inputs, [after, self.records])

        def run() -> int:
            bound.call()
            self._state[:] = after
            return self._length

        return run

    def _unrolled(self) -> ca.Function:
        """By hand: `Function.fold` would copy all the data at every tick."""
        rows, strides = map(list, zip(*reads_of(self._tick, len(self._state)), strict=True))
        inputs = [ca.MX.sym("input", array.size) for array in self._inputs]
        state, settings, data, offsets = inputs
        records, stride = [], ca.MX(ca.DM(strides))
        for _ in range(self._length):
            state, record = self._step(state, settings, data[state[rows] * stride + offsets])
            records.append(record)
        return ca.Function("fold", inputs, [state, ca.vertcat(*records)])
