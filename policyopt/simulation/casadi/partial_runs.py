"""Many unfinished runs of one problem, advanced together, each under control values of its own.

A search that branches needs them: a run is continued in several ways without being repeated from the start.
"""

import ctypes
import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import SAME_INSTANT, Plan
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import COARSE, OVERDRAFT_SCALE, Status
from policyopt.simulation.casadi.integrator.driver import MAX_STEPS, integrator_of
from policyopt.simulation.casadi.integrator.step_batch import BufferedFunction
from policyopt.simulation.casadi.integrator.step_inputs import TABLE_WIDTH
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import column
from policyopt.simulation.casadi.system.symbols import NEVER
from policyopt.simulation.casadi.system.totals import IMPLEMENTATIONS

_CHUNK = 256
"""The runs that one call of an interpreted function takes."""
_STEPS_TO_COME = 100
"""A low guess of the steps for each run, by which compiling is decided."""
_MOST_STEPS = MAX_STEPS // 20
"""A run that needs more steps between two changes of a table is given up."""


class Standing(NamedTuple):
    """What each of many runs has come to so far. Every field has a row for each run.

    Attributes:
        cost: The objective, if the run were to end now. It is infinite for a run that has failed.
        violation: The largest scaled residual among the constraints that no later step can mend.
        coordinates: The continuous quantities on which the rest of the run's cost and constraints depend.
        flags: The discrete ones.
    """

    cost: Array
    violation: Array
    coordinates: Array
    flags: Array


def can_branch(simulator: CasadiSimulator) -> bool:
    """Whether a run's state is all that its future needs. A delay needs the past, and a peak's time a second pass."""
    return not (simulator.system.delays or simulator.hybrid_step.inputs.accumulators.second_pass_rows)


class PartialRuns:
    """Advances arrays of runs, which have a row of the integrator's state for each run.

    Args:
        plan: Gives the decisions, the other controls, and the span of time in which each of `controls` applies.
        controls: The controls whose values differ from run to run.
    """

    def __init__(self, simulator: CasadiSimulator, plan: Plan, controls: Sequence[str]) -> None:
        self._system, self._hybrid_step = simulator.system, simulator.hybrid_step
        settings, *tables = simulator.inputs.arrays(plan, COARSE, ())
        self._settings, self._tables = settings[0], [table[0] for table in tables]
        self._varied = [self._hybrid_step.tables.index(f"control {name}") for name in controls]
        self._instant = SAME_INSTANT * simulator.compiled.end
        self._integrator = integrator_of(self._system)
        self._step = _Mapped(self._system.cached("untraced step", self._hybrid_step.untraced_step), self._settings)
        self._finish = _Mapped(self._hybrid_step.finish, self._settings)
        self._structure = self._system.cached("structure of partial runs", lambda: _Structure(simulator))
        self._constants = simulator.inputs.constants(plan.decisions)

    def begin(self) -> Array:
        """One run, at time 0."""
        return np.array(self._hybrid_step.begin(self._settings)[0].full().T, order="C")

    def advance(self, runs: Array, values: Array, begin: float, end: float) -> None:
        """Take runs from one time to another, in place. An `end` of infinity finishes them."""
        ends = np.concatenate([table[:, 2] for table in self._tables])
        cuts = np.unique(ends[(ends > begin + self._instant) & (ends < min(end, NEVER) - self._instant)])
        data = np.empty((len(runs), len(self._tables), TABLE_WIDTH))
        for until in (*cuts, min(end, NEVER)):
            for index, table in enumerate(self._tables):
                data[:, index] = table[np.searchsorted(table[:, 2], begin + self._instant)]
            data[:, self._varied, 0] = values
            data[:, :, 2] = until
            self._integrate(runs, data.reshape(len(runs), -1), until - self._instant)
            begin = until

    def standing(self, runs: Array) -> Standing:
        """What the runs have come to."""
        structure, summary = self._structure, self._finish(runs)
        rows = structure.slopes.size1_out(0)
        _, _, residuals, scales, totals, sizes = np.split(summary, np.cumsum([1, 1, rows, rows, structure.count]), 1)
        failed = (runs[:, 0] > Status.STOPPED) | ~np.isfinite(summary[:, 0])
        is_over = runs[:, :1] != Status.RUNNING
        lasting = self._lasting(totals[~failed], sizes[~failed]) if not failed.all() else False
        scaled = np.where(is_over | lasting, residuals / np.maximum(scales, 1e-300), 0)
        overdraft = runs[:, structure.overdraft] / OVERDRAFT_SCALE
        violation = np.maximum(scaled.max(axis=1, initial=0), overdraft)
        failed |= np.isnan(violation)
        coordinates = np.column_stack([runs[:, structure.states], totals[:, structure.totals]])
        return Standing(
            cost=np.where(failed, math.inf, summary[:, 0]),
            violation=np.where(failed, math.inf, violation),
            coordinates=np.where(is_over, 0, np.nan_to_num(coordinates)),
            flags=runs[:, structure.flags],
        )

    def _lasting(self, totals: Array, sizes: Array) -> Array:
        """The constraints whose residuals can only rise: each of their totals has so far moved the harmful way."""
        structure = self._structure
        slopes = structure.slopes(totals[0], sizes[0], self._constants).full()
        has_only_risen = structure.sums & (totals >= (1 - 1e-9) * sizes).all(axis=0)
        trend = np.where(has_only_risen, 1, structure.extremum)
        return np.asarray(((slopes * trend > 0) | ~structure.in_constraint).all(axis=1))

    def _integrate(self, runs: Array, data: Array, until: float) -> None:
        self._integrator.expect(_STEPS_TO_COME * len(runs))
        if code := self._integrator.machine_code:
            addresses = (ctypes.c_void_p(array.ctypes.data) for array in (runs, self._settings, data))
            code.run_many(*addresses, len(runs), ctypes.c_double(until), _MOST_STEPS)
        else:
            self._interpret(runs, data, until)
        runs[(runs[:, 0] == Status.RUNNING) & (runs[:, 1] < until), 0] = Status.EXHAUSTED

    def _interpret(self, runs: Array, data: Array, until: float) -> None:
        active = np.arange(len(runs))
        for _ in range(_MOST_STEPS):
            active = active[(runs[active, 0] == Status.RUNNING) & (runs[active, 1] < until)]
            if not len(active):
                break
            runs[active] = self._step(runs[active], data[active])


class _Mapped:
    """The first output of a function of (state, settings, ...), for each row of the arrays that it is called with."""

    def __init__(self, function: ca.Function, settings: Array) -> None:
        inputs = [np.zeros((_CHUNK, function.nnz_in(index))) for index in range(function.n_in())]
        inputs[1][:] = settings
        self._function = BufferedFunction(function.map(_CHUNK), inputs)
        self._inputs = [inputs[0], *inputs[2:]]
        self._output = self._function.outputs[0].reshape(_CHUNK, -1)

    def __call__(self, *arrays: Array) -> Array:
        result = np.empty((len(arrays[0]), self._output.shape[1]))
        for first in range(0, len(result), _CHUNK):
            count = min(_CHUNK, len(result) - first)
            for buffer, array in zip(self._inputs, arrays, strict=True):
                buffer[:count] = array[first : first + count]
            self._function.call()
            result[first : first + count] = self._output[:count]
        return result


class _Structure:
    """What the future of a run depends on, read from the system's expressions.

    Attributes:
        states: The rows of the compartments that affect a rate, a running total or an event.
        flags: The rows of the status and of the discrete part of the mode.
        totals: The totals that are not simply added to the cost: budgets, and peaks that are more than a cap.
        slopes: (totals, sizes, constants) -> the Jacobian of the residuals by the totals.
        in_constraint: Where that Jacobian has entries.
        sums: Which totals are sums over the run.
    """

    def __init__(self, simulator: CasadiSimulator) -> None:
        system, state = simulator.system, simulator.hybrid_step.state
        margins = (event.margin for event in system.symbols.state_events)
        along_run = column([system.rates, *system.integrands.values(), *system.extrema.values(), *margins])
        used = ca.which_depends(along_run, system.x, 1, False)
        self.states = [state.index(name) for name in compress(system.symbols.states.symbols, used)]
        mode = system.symbols.mode
        self.flags = [0, *(state.index(name) for name in mode.symbols if name in mode.discrete)]
        self.overdraft = state.index("overdrawn")

        inputs = totals, _, _ = objective_function(system).sx_in()
        objective, _, residuals, _ = objective_function(system).call(inputs)
        jacobian = ca.jacobian(residuals, totals)
        self.slopes = ca.Function("slopes", inputs, [jacobian])
        self.in_constraint = ca.DM(jacobian.sparsity(), 1).full() > 0
        self.count = len(system.totals)
        self.extremum = np.array([TOTALS[total.op].extremum for total in system.totals])
        kinds = [IMPLEMENTATIONS[total.op].accumulator for total in system.totals]
        self.sums = np.array([kind in ("integral", "jumps", "counter") for kind in kinds], bool)
        in_cost, in_cost_nonlinearly = (np.array(ca.which_depends(objective, totals, n, False), bool) for n in (1, 2))
        shares_a_constraint = self.in_constraint[self.in_constraint.sum(axis=1) > 1].any(axis=0)
        matters = np.where(self.extremum, in_cost | shares_a_constraint, self.in_constraint.any(axis=0))
        self.totals = np.flatnonzero(matters | in_cost_nonlinearly)
