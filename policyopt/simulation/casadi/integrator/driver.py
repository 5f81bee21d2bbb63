"""The loop of a run: hybrid steps in batches, with or without forward derivatives."""

from collections.abc import Collection, Sequence
from threading import Lock
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator.codegen import MachineCode, compile_batch
from policyopt.simulation.casadi.integrator.fixed_sojourn import Reinitialiser
from policyopt.simulation.casadi.integrator.hybrid_step import HybridStep
from policyopt.simulation.casadi.integrator.step_batch import BufferedFunction, StepBatch, batch_length, lookups_of
from policyopt.simulation.casadi.integrator.step_inputs import TABLE_WIDTH
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbol_vector import column

MAX_STEPS = 400_000
"""A run that needs more hybrid steps is given up."""

_COMPILE_AFTER = 40_000
"""Hybrid steps. Compiling costs about as much as interpreting this many, whatever the size of the step."""

LARGEST_COMPILED = 300_000
"""Instructions. Past this, a compiler needs too much memory."""


class RawRun(NamedTuple):
    """A finished run, as arrays whose first axis is the layer: the values, then one derivative a direction.

    Attributes:
        state: The integrator's last state.
        summary: The output of `HybridStep.finish`.
        records: One for each accepted step, if the integrator is traced.
        steps: How many hybrid steps were taken, rejected ones and transitions included.
    """

    state: Array
    summary: Array
    records: Array
    steps: int


def with_derivatives(function: ca.Function, directions: int, discrete: Collection[int] = ()) -> ca.Function:
    """The function in forward mode: each input and output is followed by its derivatives in these many directions.

    The `discrete` rows of the first input have none.
    """
    if not directions:
        return function
    inputs = function.sx_in()
    seeds = [ca.SX.sym("seed", entry.numel(), directions) for entry in inputs]
    masked = [ca.SX(seed) for seed in seeds]
    for row in discrete:
        masked[0][row, :] = 0
    outputs = function.call(inputs)
    tangents = ca.forward(outputs, inputs, [[seed[:, direction] for seed in masked] for direction in range(directions)])
    results = [column(layers) for layers in zip(outputs, *tangents, strict=True)]
    arguments = [column([entry, ca.vec(seed)]) for entry, seed in zip(inputs, seeds, strict=True)]
    return ca.Function(function.name(), arguments, results)


def hybrid_step_of(system: HybridSystem) -> HybridStep:
    """The system's hybrid step, built once."""
    return system.cached("hybrid step", lambda: HybridStep(system))


def integrator_of(system: HybridSystem, directions: int = 0, *, traced: bool = False) -> "Integrator":
    """The system's integrator of this kind, built once."""
    key = ("integrator", directions, traced)
    return system.cached(key, lambda: Integrator(hybrid_step_of(system), directions, traced=traced))


class Integrator:
    """Runs a hybrid step to the end of a run. It interprets at first, and compiles once that has become worthwhile.

    Its arrays are reused from run to run, so runs from several threads take turns.

    Args:
        directions: How many forward derivatives to carry.
        traced: Whether to keep the record of every accepted step.
    """

    def __init__(self, hybrid_step: HybridStep, directions: int, *, traced: bool) -> None:
        self._hybrid_step, self._traced = hybrid_step, traced
        self._lock = Lock()
        discrete = hybrid_step.discrete_rows
        step = hybrid_step.step if traced else hybrid_step.untraced_step()
        self._step = with_derivatives(step, directions, discrete)
        self._state, self._settings = (np.zeros((1 + directions, hybrid_step.step.nnz_in(index))) for index in (0, 1))
        self._begin = BufferedFunction(with_derivatives(hybrid_step.begin, directions), [self._settings])
        finish = with_derivatives(hybrid_step.finish, directions, discrete)
        self._finish = BufferedFunction(finish, [self._state, self._settings])
        self._batches: dict[int, StepBatch] = {}
        self._machine_code: MachineCode | None = None
        self._steps_taken = 0
        self._may_compile = self._step.n_instructions() <= LARGEST_COMPILED

    def compile(self) -> bool:
        """Switch to machine code now, and say whether that is in use."""
        if self._may_compile:
            lookups = lookups_of(self._hybrid_step, len(self._state))
            self._machine_code = compile_batch(self._step, lookups, batch_length(self._hybrid_step, compiled=True))
            self._may_compile = False
            self._batches.clear()
        return self._machine_code is not None

    def expect(self, steps: int) -> None:
        """Compile at once if this many more steps would bring that about anyway."""
        with self._lock:
            if self._steps_taken + steps > _COMPILE_AFTER:
                self.compile()

    def keep_interpreting(self) -> None:
        """Rule out compiling from here on."""
        self._may_compile = False

    def run(self, settings: Array, tables: Sequence[Array], columns: slice | list[int] = slice(None)) -> RawRun:
        """Make one run, in two passes if a peak's time is wanted.

        Args:
            settings: A row for each layer, laid out as `StepInputs.settings`.
            tables: One for each of `StepInputs.tables`, of shape (layers, pieces, TABLE_WIDTH).
            columns: What a traced integrator keeps of each record.
        """
        with self._lock:
            self._settings[:] = settings
            result = self._run_pass(tables, columns, {})
            rows = self._hybrid_step.inputs.accumulators.second_pass_rows
            if rows and result.state[0, 0] in (Status.ENDED, Status.STOPPED):
                return self._run_pass(tables, columns, {row: result.state[:, source] for row, source in rows})
            return result

    def _run_pass(self, tables: Sequence[Array], columns: slice | list[int], preset: dict[int, Array]) -> RawRun:
        """Integrate from time 0 to the end, with the `preset` rows of the initial state overwritten."""
        state, batch = self._state, self._load_batch(tables)
        self._begin.call()
        state[:] = self._begin.outputs[0].reshape(state.shape)
        for row, layers in preset.items():
            state[:, row] = layers
        past = None
        if self._hybrid_step.history.readers:
            past = _PastSteps(self._hybrid_step, batch, *self._begin.outputs[1:])
        trace = [batch.records[:0, :, columns]]
        steps = 0
        while not state[0, 0]:  # The status is RUNNING.
            if self._may_compile and self._steps_taken + steps > _COMPILE_AFTER:
                self.compile()
                batch = self._load_batch(tables)
            if past:
                past.prepare(batch, state)
            taken = batch.run()
            steps += taken
            if past or self._traced:
                accepted = batch.records[:taken][batch.records[:taken, 0, 0] > 0]
            if past:
                past.store(accepted)
            if self._traced:
                trace.append(accepted[:, :, columns])
            if steps >= MAX_STEPS and not state[0, 0]:
                state[0, 0] = Status.EXHAUSTED
        self._steps_taken += steps
        self._finish.call()
        summary = self._finish.outputs[0].reshape(len(state), -1)
        return RawRun(state.copy(), summary.copy(), np.concatenate(trace).swapaxes(0, 1), steps)

    def _load_batch(self, tables: Sequence[Array]) -> StepBatch:
        """A batch with these tables in it. Capacities are powers of 4, so that few batches are ever built."""
        bits = (sum(table.shape[1] for table in tables) * TABLE_WIDTH).bit_length()
        capacity = 4 ** max(5, (bits + 1) // 2)
        if capacity not in self._batches:
            buffers = [self._state, self._settings]
            self._batches[capacity] = StepBatch(self._hybrid_step, self._step, self._machine_code, buffers, capacity)
        self._batches[capacity].load_tables(tables)
        return self._batches[capacity]


class _PastSteps:
    """The accepted steps of one run, stored for its delays. Zeros follow them, so that a window is always full."""

    def __init__(self, hybrid_step: HybridStep, batch: StepBatch, initial_step: Array, coefficients: Array) -> None:
        layers = batch.records.shape[1]
        self._columns = hybrid_step.fields["past"]
        self._spare = 2 * batch.window
        self._steps = np.zeros((2 * self._spare, layers, hybrid_step.history.width))
        self._steps[0] = initial_step.reshape(layers, -1)
        self._count = 1
        self._reinitialise = Reinitialiser(hybrid_step.inputs.sojourns, coefficients, layers)

    def prepare(self, batch: StepBatch, state: Array) -> None:
        """Before a batch: reinitialise the fixed sojourns, and hand over the steps that the delays will read."""
        self._reinitialise(state, self._steps[: self._count])
        batch.load_history(self._steps)

    def store(self, records: Array) -> None:
        """After a batch: append its accepted steps."""
        if self._count + self._spare > len(self._steps):
            self._steps = np.concatenate([self._steps, np.zeros_like(self._steps)])
        self._steps[self._count : self._count + len(records)] = records[:, :, self._columns]
        self._count += len(records)
