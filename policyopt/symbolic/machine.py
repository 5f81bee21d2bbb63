"""Running ticks in folds, with or without derivatives."""

from collections.abc import Collection, Sequence
from threading import Lock
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.run import Array
from policyopt.symbolic.history import SPAN
from policyopt.symbolic.native import compiled
from policyopt.symbolic.slots import column
from policyopt.symbolic.system import System
from policyopt.symbolic.tick import TABLE_WIDTH, Status, Tick

_MOST_TICKS = 400_000

_COMPILE_AFTER = 40_000
"""Ticks. Compiling costs about as much as interpreting this many, whatever the size of the tick."""

_LARGEST_COMPILED = 60_000
"""Instructions. Past this, compile time grows faster than the code."""


class Raw(NamedTuple):
    """A finished run. The first axis of each array holds the values, then one derivative a direction."""

    state: Array
    summary: Array
    records: Array
    """One for each step, if asked for."""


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


class _Bound:
    """A function tied to arrays of its own, which makes a call cost a microsecond."""

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self.call = function.buffer()
        self.inputs = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.data)

    def __call__(self, *arguments: Array) -> list[Array]:
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument.ravel()
        self.call()
        return self.outputs


def tick_of(system: System) -> Tick:
    return system.built("tick", lambda: Tick(system))


def machine_of(system: System, directions: int = 0) -> "Machine":
    return system.built(("machine", directions), lambda: Machine(tick_of(system), directions))


class Machine:
    def __init__(self, tick: Tick, directions: int) -> None:
        self._tick, self._layers, self._lock = tick, 1 + directions, Lock()
        discrete = [tick.state.index(name) for name in tick.state.discrete]
        self._step = _with_derivatives(tick.step, directions, discrete)
        self._begin = _Bound(_with_derivatives(tick.begin, directions))
        self._finish = _Bound(_with_derivatives(tick.finish, directions, discrete))
        self._pointers = [tick.state.index(name) for name in tick.history.readers]
        self._pieces = [tick.state.index(f"piece of {name}") for name in tick.tables]
        # A delay model must pause for its history about once a delay, which wastes the rest of a fold.
        self._fold_length = 12 if self._pointers else 32
        self._window = SPAN * (self._fold_length + 1)
        self._folds: dict[int, _Bound] = {}
        self._ticks_taken = 0
        self._may_compile = self._step.n_instructions() <= _LARGEST_COMPILED

    def compile(self) -> bool:
        """Switch to machine code now, and say whether that is in use."""
        if self._may_compile and (native := compiled(self._step)) is not None:
            self._step, self._folds = native, {}
        self._may_compile = False
        return not self._step.is_a("SXFunction")

    def run(self, settings: Array, tables: Sequence[Array], *, record: bool) -> Raw:
        """`settings` has a row for each layer; each table has the shape (layers, pieces, TABLE_WIDTH)."""
        with self._lock:
            if self._may_compile and self._ticks_taken > _COMPILE_AFTER:
                self.compile()
            return self._run(settings, tables, record)

    def _run(self, settings: Array, tables: Sequence[Array], record: bool) -> Raw:
        layers, width, past = self._layers, self._tick.history.width, self._tick.fields["past"]
        fold, windows, origins = self._load(settings, tables)
        state = fold.inputs[0]
        state[:], before = self._begin(settings)
        records = fold.outputs[1].reshape(self._fold_length, layers, -1)
        history, stored = np.zeros((4 * self._window if self._pointers else 1, layers, width)), 1
        history[0] = before.reshape(layers, width)
        home, kept, ticks = origins.copy(), [records[:0]], 0
        while state[0] == Status.RUNNING:
            for reader, row in enumerate(self._pointers):
                pointer = int(state[row])
                windows[reader] = history[pointer : pointer + self._window].swapaxes(0, 1)
                origins[:, reader] = home[:, reader] - pointer * width
            fold.call()
            state[:] = fold.outputs[0]
            if record or self._pointers:
                steps = records[records[:, 0, 0] > 0]
                kept += [steps] * record
            if self._pointers:
                if stored + 2 * self._window > len(history):
                    history = np.concatenate([history, np.zeros_like(history)])
                history[stored : (stored := stored + len(steps))] = steps[:, :, past]
            if (ticks := ticks + self._fold_length) > _MOST_TICKS:
                state[0] = Status.DIVERGED
        self._ticks_taken += ticks
        summary = self._finish(state, settings)[0].reshape(layers, -1)
        return Raw(state.reshape(layers, -1).copy(), summary.copy(), np.concatenate(kept).swapaxes(0, 1))

    def _load(self, settings: Array, tables: Sequence[Array]) -> tuple[_Bound, Array, Array]:
        """A fold that holds the inputs; views of its delay windows, and of the offsets into those."""
        layers, width, readers = self._layers, self._tick.history.width, len(self._pointers)
        used = sum(table.shape[1] for table in tables) * TABLE_WIDTH
        room = 1 << max(4, used.bit_length() + used.bit_length() % 2)
        reserved = readers * layers * self._window * width
        if room not in self._folds:
            self._folds[room] = _Bound(self._fold(reserved + layers * room))
        fold = self._folds[room]
        _, own_settings, data, offsets = fold.inputs
        own_settings[:] = settings.ravel()
        offsets = offsets.reshape(layers, -1)
        layer, start = np.arange(layers)[:, None], 0
        rows = data[reserved:].reshape(layers, room)
        for index, table in enumerate(tables):
            rows[:, start : start + table[0].size] = table.reshape(layers, -1)
            columns = slice(index * TABLE_WIDTH, (index + 1) * TABLE_WIDTH)
            offsets[:, columns] = reserved + layer * room + start + np.arange(TABLE_WIDTH)
            start += table[0].size
        origins = offsets[:, len(tables) * TABLE_WIDTH :].reshape(layers, readers, SPAN * width)
        for reader in range(readers):
            origins[:, reader] = (reader * layers + layer) * self._window * width + np.arange(SPAN * width)
        return fold, data[:reserved].reshape(readers, layers, self._window, width), origins

    def _fold(self, data_size: int) -> ca.Function:
        """Unrolled by hand: `Function.fold` would copy all the data at every tick."""
        width = self._tick.history.width
        reads = [(row, TABLE_WIDTH) for row in self._pieces for _ in range(TABLE_WIDTH)]
        reads += [(row, width) for row in self._pointers for _ in range(SPAN * width)]
        rows, strides = (list(values) * self._layers for values in zip(*reads, strict=True))
        sizes = (self._step.nnz_in(0), self._step.nnz_in(1), data_size, len(rows))
        inputs = [ca.MX.sym("input", size) for size in sizes]
        state, settings, data, offsets = inputs
        records, stride = [], ca.MX(ca.DM(strides))
        for _ in range(self._fold_length):
            state, record = self._step(state, settings, data[state[rows] * stride + offsets])
            records.append(record)
        return ca.Function("fold", inputs, [state, ca.vertcat(*records)])
