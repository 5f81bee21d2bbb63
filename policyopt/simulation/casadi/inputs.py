"""The numeric inputs of the integrator: constants, error floors, and the tables of controls and histories."""

from collections.abc import Mapping, Sequence

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import SAME_INSTANT, CompiledProblem, Pieces, Plan, Schedule
from policyopt.problem.expressions.tree import evaluate
from policyopt.simulation.base import Direction
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbols import NEVER

_NO_STOP_TIMES = np.array([[[0.0, 0.0, NEVER]]])


class Inputs:
    """Turns a problem's numbers and a plan into the arrays that its system reads.

    A table has a row for each piece: its value, whether that is given, and the time at which it ends.

    Attributes:
        positions: The position of each name among the constants.
        population: The sum of the initial values, or 1.
        positive: Whether each state falls only in proportion to itself, and so can get tiny but never negative.
    """

    def __init__(self, compiled: CompiledProblem, system: HybridSystem) -> None:
        self._compiled, self._system = compiled, system
        initial = compiled.dynamics.initial_values()
        known = {**compiled.constants, **initial, "run horizon": compiled.horizon, "run end": compiled.end}
        self.positions = {name: index for index, name in enumerate(system.symbols.constants.symbols)}
        self._constants = np.array([known.get(name, 0.0) for name in self.positions])
        self._last_table: tuple[Schedule | None, tuple[Array, Array] | None] = None, None
        self._histories = {}
        for name, formula in compiled.dynamics.parameters.items():
            if isinstance(formula, Pieces) and f"history {name}" in system.symbols.tables:
                changes, values = (np.array([evaluate(node, {}) for node in nodes]) for nodes in formula)
                self._histories[f"history {name}"] = self._table(changes, values, 1.0)[0]
        self.population = sum(initial.values()) or 1.0
        self.positive = self._positive_states()
        seed = min((value for value in initial.values() if value > 0), default=1.0)
        self._floors = np.where(self.positive, -1e-6, 1e-3) * min(seed, 1e-3 * self.population)

    def constants(self, decisions: Mapping[str, float]) -> Array:
        """The system's constants. `decisions` may also override plain parameters and initial values."""
        constants = self._constants.copy()
        for name, value in decisions.items():
            constants[self.positions[name]] = value
        return constants

    def table_pieces(self, plan: Plan, name: str) -> tuple[Array, Array]:
        """A table's rows, and for each the piece of the schedule that it holds (-1 for none)."""
        if name in self._histories:
            return self._histories[name], np.full(len(self._histories[name]), -1)
        return self._schedule_table(plan.controls[name.removeprefix("control ")])

    def delays(self, plan: Plan) -> list[tuple[float, float]]:
        """The length of each delay, and its subject's value before time 0."""
        system = self._system
        if not system.delays:
            return []
        pairs = [entry for delay in system.delays for entry in (delay.length, delay.before)]
        function = system.cached("delays", lambda: system.function(pairs))
        values = function(0, 0, 0, 0, 0, 0, self.constants(plan.decisions)).full()
        return [(length, before) for length, before in values.reshape(-1, 2).tolist()]

    def arrays(self, plan: Plan, tolerance: float, stop_times: Sequence[float]) -> list[Array]:
        """The settings, the tables and the stop times of a run, each with a first axis of length 1."""
        settings = np.concatenate([self.constants(plan.decisions), [tolerance], self._floors])[None]
        tables = [self.table_pieces(plan, name)[0][None] for name in self._system.symbols.tables]
        if not len(stop_times):
            return [settings, *tables, _NO_STOP_TIMES]
        return [settings, *tables, self._table(np.sort(stop_times), np.zeros(len(stop_times) + 1), 0.0)[0][None]]

    def seed(self, plan: Plan, direction: Direction, tangents: list[Array]) -> None:
        """Write a direction into the tangents of `arrays`, which must be 0."""
        if direction.value is None and direction.time is None:
            tangents[0][self.positions[direction.name]] = 1
            return
        schedule = plan.controls[direction.name]
        rows, pieces = self._schedule_table(schedule)
        table = tangents[1 + list(self._system.symbols.tables).index(f"control {direction.name}")]
        if direction.time is None:
            table[pieces == direction.value, 0] = 1
        else:
            table[rows[:, 2] == schedule.times[direction.time], 2] = 1

    def _table(self, ends: Array, values: Array, given: Array | float) -> tuple[Array, Array]:
        """The rows of the pieces that last longer than an instant, and their positions."""
        rows = np.empty((len(values), 3))
        rows[:, 0], rows[:, 1], rows[:-1, 2], rows[-1, 2] = values, given, ends, NEVER
        lasting = np.diff(np.maximum(rows[:, 2], 0), prepend=0) > 2 * SAME_INSTANT * self._compiled.end
        return rows[lasting], np.flatnonzero(lasting)

    def _schedule_table(self, schedule: Schedule) -> tuple[Array, Array]:
        """Kept for the next call, since a Jacobian asks once for each piece, and an ensemble for each sample."""
        known, table = self._last_table
        if schedule is not known or table is None:
            table = self._build_schedule_table(schedule)
            self._last_table = schedule, table
        return table

    def _build_schedule_table(self, schedule: Schedule) -> tuple[Array, Array]:
        given = np.ones(len(schedule.values) + 2)
        given[[0, -1]] = 0
        rows, kept = self._table(np.array(schedule.times), np.array([0, *schedule.values, 0]), given)
        return rows, np.where(rows[:, 1] > 0, kept - 1, -1)

    def _positive_states(self) -> Array:
        """Whether each state's rate is never negative where that state is 0, by sampling states, modes and levers."""
        system, compiled, random = self._system, self._compiled, np.random.default_rng(0)
        states = len(system.compartments)
        samples = max(min(12, 1200 // states), 1)
        count = states * samples
        x = self.population * 10 ** random.uniform(-4, 0, (states, count)) / states
        emptied = np.arange(count) % states
        x[emptied, np.arange(count)] = 0
        middle = {name: (bounds.low + bounds.high) / 2 for name, bounds in compiled.decisions.items()}
        values = np.zeros((len(system.symbols.tables), count))
        for row, name in enumerate(system.symbols.tables):
            if name.removeprefix("control ") in compiled.free_controls:
                spec = compiled.controls[name.removeprefix("control ")]
                nodes = spec.lists.get("levels") or (spec.numbers["min"], spec.numbers["max"])
                reach = [evaluate(node, compiled.constants | middle) for node in nodes]
            else:
                reach = self.table_pieces(compiled.plan(middle), name)[0][:, 0].tolist()
            values[row] = random.uniform(min(reach), max(reach), count)
        mode = random.integers(0, 2, (len(system.symbols.mode.symbols), count))
        delayed = self.population * random.uniform(0, 1, (len(system.delays), count))
        times = random.uniform(1, 1 + compiled.horizon, (1, count))
        function = system.cached("rates", lambda: system.function([system.rates]))
        rates = function(times, x, delayed, values, np.ones_like(values), mode, self.constants(middle)).full()
        return np.asarray((rates[emptied, np.arange(count)] >= 0).reshape(samples, states).all(axis=0))
