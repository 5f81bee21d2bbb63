"""Many unfinished runs of one problem, advanced together, each under control values of its own.

A search that branches needs them: a run is continued in several ways without being repeated from the start.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import SAME_INSTANT, Plan
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import OVERDRAFT_SCALE, Status
from policyopt.simulation.casadi.integrator.many_runs import many_runs_of
from policyopt.simulation.casadi.integrator.step_inputs import TABLE_WIDTH
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import column
from policyopt.simulation.casadi.system.symbols import NEVER
from policyopt.simulation.casadi.system.totals import IMPLEMENTATIONS


class Standing(NamedTuple):
    """What each of many runs has come to so far. Every field has a row for each run.

    Attributes:
        cost: The objective, if the run were to end now. It is infinite for a run that has failed.
        violation: The largest scaled residual among the constraints that no later step can mend.
        overspend: The same among those that bound no peak or lowest, such as budgets.
        coordinates: The continuous quantities on which the rest of the run's cost and constraints depend.
        flags: The discrete ones.
    """

    cost: Array
    violation: Array
    overspend: Array
    coordinates: Array
    flags: Array


class PartialRuns:
    """Advances arrays of runs of a memoryless system, which have a row of the integrator's state for each run.

    Args:
        plan: Gives the decisions, the other controls, and the span of time in which each of `controls` applies.
        controls: The controls whose values differ from run to run.
        tolerance: That of the integration.

    Attributes:
        compartments: Those that are the first coordinates of a run's `Standing`.
    """

    def __init__(self, simulator: CasadiSimulator, plan: Plan, controls: Sequence[str], tolerance: float) -> None:
        self._system, self._hybrid_step = simulator.system, simulator.hybrid_step
        settings, *tables = simulator.inputs.arrays(plan, tolerance, ())
        self._settings, self._tables = settings, [table[0] for table in tables]
        self._varied = [self._hybrid_step.tables.index(f"control {name}") for name in controls]
        self._instant = SAME_INSTANT * simulator.compiled.end
        self._many = many_runs_of(self._system)
        self._structure = self._system.cached("structure of partial runs", lambda: _Structure(simulator))
        self.compartments = self._structure.compartments
        self._constants = simulator.inputs.constants(plan.decisions)

    def begin(self) -> Array:
        """One run, at time 0."""
        return self._many.begin(self._settings)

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
            self._many.advance(runs, self._settings, data.reshape(len(runs), -1), until - self._instant)
            begin = until

    def standing(self, runs: Array) -> Standing:
        """What the runs have come to."""
        structure, summary = self._structure, np.asfortranarray(self._many.finish(runs, self._settings))
        rows = structure.slopes.size1_out(0)
        _, _, residuals, scales, totals, sizes = np.split(summary, np.cumsum([1, 1, rows, rows, structure.count]), 1)
        failed = (runs[:, 0] > Status.STOPPED) | ~np.isfinite(summary[:, 0])
        is_over = runs[:, :1] != Status.RUNNING
        lasting = self._lasting(totals, sizes, failed) if not failed.all() else False
        scaled = np.where(is_over | lasting, residuals / np.maximum(scales, 1e-300), 0)
        overdraft = runs[:, structure.overdraft] / OVERDRAFT_SCALE
        violation = np.maximum(scaled.max(axis=1, initial=0), overdraft)
        overspend = np.maximum(scaled[:, ~structure.is_cap].max(axis=1, initial=0), overdraft)
        failed |= np.isnan(violation)
        coordinates = np.column_stack([runs[:, structure.states], totals[:, structure.totals]])
        return Standing(
            cost=np.where(failed, math.inf, summary[:, 0]),
            violation=np.where(failed, math.inf, violation),
            overspend=np.where(failed, math.inf, overspend),
            coordinates=np.where(is_over, 0, np.nan_to_num(coordinates)),
            flags=runs[:, structure.flags],
        )

    def _lasting(self, totals: Array, sizes: Array, failed: Array) -> Array:
        """The constraints whose residuals can only rise: each of their totals has so far moved the harmful way."""
        structure = self._structure
        slopes = structure.slopes(totals[failed.argmin()], sizes[failed.argmin()], self._constants).full()
        has_only_risen = structure.sums & ((totals >= (1 - 1e-9) * sizes).T | failed).all(axis=1)
        trend = np.where(has_only_risen, 1, structure.extremum)
        return np.asarray(((slopes * trend > 0) | ~structure.in_constraint).all(axis=1))


class _Structure:
    """What the future of a run depends on, read from the system's expressions.

    Attributes:
        compartments, states: The names and the rows of those that affect a rate, a running total or an event.
        flags: The rows of the status and of the discrete part of the mode.
        totals: The totals that are not simply added to the cost: budgets, and peaks that are more than a cap.
        slopes: (totals, sizes, constants) -> the Jacobian of the residuals by the totals.
        in_constraint: Where that Jacobian has entries.
        is_cap: Which constraints hold a peak or a lowest.
        sums: Which totals are sums over the run.
    """

    def __init__(self, simulator: CasadiSimulator) -> None:
        system, state = simulator.system, simulator.hybrid_step.state
        margins = (event.margin for event in system.symbols.state_events)
        along_run = column([system.rates, *system.integrands.values(), *system.extrema.values(), *margins])
        used = ca.which_depends(along_run, system.x, 1, False)
        self.states = [state.index(name) for name in compress(system.symbols.states.symbols, used)]
        self.compartments = list(compress(system.compartments, used))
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
        self.is_cap = (self.in_constraint & (self.extremum != 0)).any(axis=1)
        kinds = [IMPLEMENTATIONS[total.op].accumulator for total in system.totals]
        self.sums = np.array([kind in ("integral", "jumps", "counter") for kind in kinds], bool)
        in_cost, in_cost_nonlinearly = (np.array(ca.which_depends(objective, totals, n, False), bool) for n in (1, 2))
        shares_a_constraint = self.in_constraint[self.in_constraint.sum(axis=1) > 1].any(axis=0)
        matters = np.where(self.extremum, in_cost | shares_a_constraint, self.in_constraint.any(axis=0))
        self.totals = np.flatnonzero(matters | in_cost_nonlinearly)
