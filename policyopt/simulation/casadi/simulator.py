"""The fast evaluation of plans, with exact derivatives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.dynamics import Pieces
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import SAME_INSTANT, CompiledProblem
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.expressions.tree import Node, evaluate, names
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import (
    ACCURATE,
    ISOLATION,
    OVERDRAFT_SCALE,
    DifferentiableSimulator,
    Direction,
    Evaluation,
    SmoothForm,
    Status,
)
from policyopt.simulation.casadi.integrator.driver import MAX_STEPS, RawRun, hybrid_step_of, integrator_of
from policyopt.simulation.casadi.integrator.step_inputs import TABLE_WIDTH
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem, system_of
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import column
from policyopt.simulation.casadi.system.symbols import NEVER
from policyopt.simulation.trace import Trace

_MOST_EXHAUSTED = 3
"""The runs that may be given up as too stiff, over and above those that were not."""

_LARGEST_COMPILED_FOR_ONE_RUN = 50_000
"""Instructions. Past this, the compiler needs more memory than the run."""

_NO_MARKS = np.array([[[0.0, 0.0, NEVER]]])


class Derivatives(NamedTuple):
    """One row a direction."""

    evaluation: Evaluation
    totals: Array
    overdraft: Array
    traces: list[Trace]
    """The same steps each, with the derivatives for successive groups of directions."""

    def of_steps(self, field: str) -> Array:
        return np.concatenate([trace.derivatives(field) for trace in self.traces])[: len(self.totals)]


class CasadiSimulator(DifferentiableSimulator):
    def __init__(self, compiled: CompiledProblem) -> None:
        self.compiled, self.system = compiled, system_of(compiled)
        self.hybrid_step = hybrid_step_of(self.system)
        slots = self.system.symbols.constants
        initial = compiled.dynamics.initial_values()
        known = {**compiled.constants, **initial, "run horizon": compiled.horizon, "run end": compiled.end}
        self._positions = {name: index for index, name in enumerate(slots.symbols)}
        self._constants = np.array([known.get(name, 0.0) for name in slots.symbols])
        self._histories = {
            f"history {name}": self._history(formula)
            for name, formula in compiled.dynamics.parameters.items()
            if isinstance(formula, Pieces) and f"history {name}" in self.hybrid_step.tables
        }
        self._counts = [self.hybrid_step.state.index(f"count of {rule.name}") for rule in compiled.measures]
        self._overdrawn = self.hybrid_step.state.index("overdrawn")
        self._timed_by_decisions = [
            rule
            for rule in compiled.measures
            if any(compiled.decisions.keys() & names(n) for n in rule.numbers.values())
        ]
        stated = [f"constraints.{name}" for name in compiled.constraints]
        self._rows = (*stated, *(f"nonnegative.{name}" for name in self.system.drainable), ISOLATION)
        self._exhausted = 0
        self._largest = np.zeros(len(self.system.totals))
        self.population = sum(initial.values()) or 1.0
        self.positive = self._positive_states()
        """The states that fall only in proportion to themselves, and so can get tiny but never negative."""
        seed = min((value for value in initial.values() if value > 0), default=1.0)
        self._floors = np.where(self.positive, -1e-6, 1e-3) * min(seed, 1e-3 * self.population)

    def constants(self, decisions: Mapping[str, float]) -> Array:
        """The system's constants. `decisions` may also override plain parameters and initial values."""
        constants = self._constants.copy()
        for name, value in decisions.items():
            constants[self._positions[name]] = value
        return constants

    def position(self, name: str) -> int:
        return self._positions[name]

    def evaluate(
        self, plan: Plan, tolerance: float = ACCURATE, *, trace: bool = False, stop_times: Sequence[float] = ()
    ) -> Evaluation:
        """With `trace`, the outcome keeps its steps, and one begins at each of the `stop_times`."""
        settings, tables = self._inputs(plan, tolerance, stop_times)
        return self._evaluation(plan, integrator_of(self.system, traced=trace).run(settings, tables), trace)

    def outline(self, plan: Plan, tolerance: float, stop_times: Sequence[float]) -> Evaluation:
        """A run whose trace holds the totals and not the states, which would fill the memory in a large model."""
        fields, columns = {}, list[int]()
        for name in ("past", "highest", "finals", "before"):
            own = range(self.hybrid_step.fields[name].start, self.hybrid_step.fields[name].stop)
            own = own[len(self.system.compartments) :] if name == "before" else own
            fields[name] = slice(len(columns), len(columns) + len(own))
            columns += own
        machine = integrator_of(self.system, traced=True)
        if self.hybrid_step.step.n_instructions() > _LARGEST_COMPILED_FOR_ONE_RUN:
            machine.keep_interpreting()
        raw = machine.run(*self._inputs(plan, tolerance, stop_times), columns)
        return replace(self._evaluation(plan, raw, trace=False), trace=Trace(raw.records, fields, 0))

    def derivatives(
        self,
        plan: Plan,
        directions: Sequence[Direction],
        tolerance: float = ACCURATE,
        stop_times: Sequence[float] = (),
    ) -> Derivatives:
        settings, tables = self._inputs(plan, tolerance, stop_times)
        width = math.ceil(len(directions) / math.ceil(len(directions) / 4))
        runs = []
        for start in range(0, len(directions), width):
            layered = [np.concatenate([a, np.zeros((width, *a.shape[1:]))]) for a in (settings, *tables)]
            for layer, direction in enumerate(directions[start : start + width], 1):
                self._seed(plan, direction, [array[layer] for array in layered])
            runs.append(integrator_of(self.system, width, traced=True).run(layered[0], layered[1:]))
        count = len(self.system.totals)
        totals = np.concatenate([run.summary[1:, run.summary.shape[1] - 2 * count :][:, :count] for run in runs])
        overdraft = np.concatenate([run.state[1:, self._overdrawn] for run in runs])
        evaluation, used = self._evaluation(plan, runs[0], True), len(directions)
        return Derivatives(evaluation, totals[:used], overdraft[:used], [self._trace(run) for run in runs])

    def smooth_form(self, start: Evaluation, window_edges: Sequence[float]) -> SmoothForm:
        return _RunForm(self, start, window_edges)

    def delays(self, plan: Plan) -> list[tuple[float, float]]:
        """The length of each delay, and its subject's value before time 0."""
        system = self.system
        if not system.delays:
            return []
        pairs = [entry for delay in system.delays for entry in (delay.length, delay.before)]
        function = system.cached("delays", lambda: system.function(pairs))
        found = function(0, 0, 0, 0, 0, 0, self.constants(plan.decisions)).full()
        return [(length, before) for length, before in found.reshape(-1, 2).tolist()]

    @cached_property
    def delays_are_chosen(self) -> bool:
        return any(self.compiled.decisions.keys() & names(term) for term in self.compiled.delays)

    def work(self, evaluation: Evaluation) -> int:
        """The instructions that a traced run took: a measure of its cost that is the same on every machine."""
        assert evaluation.trace is not None
        return int(max(len(evaluation.trace.starts), 1) * self.hybrid_step.step.n_instructions())

    def expect(self, runs: int, like: Evaluation) -> None:
        """Get ready for many runs, each of about as many steps as this traced one."""
        assert like.trace is not None
        integrator_of(self.system).expect(runs * len(like.trace.starts))

    def take_sizes_from(self, evaluations: Sequence[Evaluation]) -> None:
        for evaluation in evaluations:
            if evaluation.ran:
                self._largest = np.fmax(self._largest, evaluation.sizes)

    def typical_sizes(self, evaluation: Evaluation) -> Array:
        """Scales for the totals. One that is still all but 0 in this plan takes its size from other plans."""
        return np.asarray(
            np.where(evaluation.sizes > 1e-9 * self._largest, evaluation.sizes, self._largest) + (self._largest == 0)
        )

    def typical_constraint_scales(self, evaluation: Evaluation) -> Array:
        inputs = evaluation.totals, self.typical_sizes(evaluation), self.constants(evaluation.plan.decisions)
        found = objective_function(self.system)(*inputs)[3].full().ravel()
        return np.append(np.where(found > 0, found, 1.0), OVERDRAFT_SCALE)

    def goal_slopes(self, evaluation: Evaluation, totals: Array) -> list[Array]:
        """The objective and the residuals at these totals, and their Jacobians by the totals and by the constants."""
        function = self.system.cached("goal slopes", lambda: _goal_slopes(self.system))
        found = function(totals, evaluation.sizes, self.constants(evaluation.plan.decisions))
        return [part.full() for part in found]

    def epigraph_totals(self, evaluation: Evaluation) -> list[Node]:
        """The peaks that can only do harm by being high, and the lowests by being low.

        Such a total can be an epigraph variable that bounds its subject at all times, which is smooth where a maximum
        is not.
        """
        slopes = self.goal_slopes(evaluation, evaluation.totals)[1]
        pairs = zip(self.system.totals, slopes.T, strict=True)
        return [t for t, slope in pairs if t in self.system.extrema and np.all(slope * TOTALS[t.op].extremum >= 0)]

    def table_pieces(self, plan: Plan, name: str) -> tuple[Array, Array]:
        """A table's rows, and for each the piece of the schedule that it holds (-1 for none)."""
        if name in self._histories:
            return self._histories[name][0], np.full(self._histories[name].shape[1], -1)
        return self._schedule(plan.controls[name.removeprefix("control ")])

    def _inputs(self, plan: Plan, tolerance: float, stop_times: Sequence[float]) -> tuple[Array, list[Array]]:
        settings = np.concatenate([self.constants(plan.decisions), [tolerance], self._floors])[None]
        tables = [self.table_pieces(plan, name)[0][None] for name in self.hybrid_step.tables[:-1]]
        if not len(stop_times):
            return settings, [*tables, _NO_MARKS]
        return settings, [*tables, self._table(np.sort(stop_times), np.zeros(len(stop_times) + 1), 0.0)[0][None]]

    def _table(self, ends: Array, values: Array, given: Array | float) -> tuple[Array, Array]:
        rows = np.empty((len(values), TABLE_WIDTH))
        rows[:, 0], rows[:, 1], rows[:-1, 2], rows[-1, 2] = values, given, ends, NEVER
        lasting = np.diff(np.maximum(rows[:, 2], 0), prepend=0) > 2 * SAME_INSTANT * self.compiled.end
        return rows[lasting], np.flatnonzero(lasting)

    def _schedule(self, schedule: Schedule) -> tuple[Array, Array]:
        given = np.ones(len(schedule.values) + 2)
        given[[0, -1]] = 0
        rows, kept = self._table(np.array(schedule.times), np.array([0, *schedule.values, 0]), given)
        return rows, np.where(rows[:, 1] > 0, kept - 1, -1)

    def _history(self, pieces: Pieces) -> Array:
        changes, values = (np.array([evaluate(node, {}) for node in nodes]) for nodes in pieces)
        return self._table(changes, values, 1.0)[0][None]

    def _seed(self, plan: Plan, direction: Direction, arrays: list[Array]) -> None:
        if direction.value is None and direction.time is None:
            arrays[0][self._positions[direction.name]] = 1
            return
        schedule = plan.controls[direction.name]
        rows, pieces = self._schedule(schedule)
        table = arrays[1 + self.hybrid_step.tables.index(f"control {direction.name}")]
        if direction.time is None:
            table[pieces == direction.value, 0] = 1
        else:
            table[rows[:, 2] == schedule.times[direction.time], 2] = 1

    def _trace(self, raw: RawRun) -> Trace:
        return Trace(raw.records, self.hybrid_step.fields, len(self.system.compartments))

    def _evaluation(self, plan: Plan, raw: RawRun, trace: bool) -> Evaluation:
        state, summary = raw.state[0], raw.summary[0]
        count = len(self.system.totals)
        limits = (len(summary) - 2 - 2 * count) // 2
        residuals, constraint_scales = np.empty((2, limits + 1))
        residuals[:-1], residuals[-1] = summary[2 : 2 + limits], state[self._overdrawn]
        constraint_scales[:-1], constraint_scales[-1] = summary[2 + limits : 2 + 2 * limits], OVERDRAFT_SCALE
        totals = summary[2 + 2 * limits :]
        evaluation = Evaluation(
            plan=plan,
            status=Status(int(state[0])) if self._has_valid_timing(plan) else Status.DIVERGED,
            objective=float(summary[0]),
            objective_size=float(summary[1]),
            rows=self._rows,
            residuals=residuals,
            constraint_scales=np.maximum(constraint_scales, 1e-300),
            totals=totals[:count],
            sizes=totals[count:],
            rounds=tuple(int(state[row]) for row in self._counts),
            end=float(state[1]),
            trace=self._trace(raw) if trace else None,
        )
        self.take_sizes_from([evaluation])
        self._exhausted += 1 if evaluation.status == Status.EXHAUSTED else -1
        if self._exhausted > _MOST_EXHAUSTED:
            raise SolverError(
                f"the model is too stiff to optimise: {MAX_STEPS:,} steps reached only time {evaluation.end:.4g} of "
                f"{self.compiled.end:g}. Look for a rate or a delay thousands of times faster than the epidemic, and "
                "slow it down, merge its compartment into the next, or shorten the horizon"
            )
        return evaluation

    def _has_valid_timing(self, plan: Plan) -> bool:
        try:
            for rule in self._timed_by_decisions:
                rule.timing({**self.compiled.constants, **plan.decisions})
        except ProblemError:
            return False
        return True

    def _positive_states(self) -> Array:
        """Found by sampling each state's rate where that state is 0, with the levers across their ranges."""
        system, compiled, random = self.system, self.compiled, np.random.default_rng(0)
        states = len(system.compartments)
        samples = max(min(12, 1200 // states), 1)
        count = states * samples
        x = self.population * 10 ** random.uniform(-4, 0, (states, count)) / states
        emptied = np.arange(count) % states
        x[emptied, np.arange(count)] = 0
        middle = {name: (allowed.low + allowed.high) / 2 for name, allowed in compiled.decisions.items()}
        values = np.zeros((len(system.symbols.tables), count))
        for row, name in enumerate(system.symbols.tables):
            lever = name.split(" ", 1)[1]
            if name.startswith("control") and lever in compiled.free_controls:
                bounds = self._control_bounds(lever, middle)
            else:
                bounds = self.table_pieces(compiled.plan(middle), name)[0][:, 0].tolist()
            values[row] = random.uniform(min(bounds), max(bounds), count)
        mode = random.integers(0, 2, (len(system.symbols.mode.symbols), count))
        delayed = self.population * random.uniform(0, 1, (len(system.delays), count))
        times = random.uniform(1, 1 + compiled.horizon, (1, count))
        rates = system.cached("rates", lambda: system.function([system.rates]))
        found = rates(times, x, delayed, values, np.ones_like(values), mode, self.constants(middle)).full()
        positive: Array = (found[emptied, np.arange(count)] >= 0).reshape(samples, states).all(axis=0)
        return positive

    def _control_bounds(self, lever: str, decisions: Mapping[str, float]) -> list[float]:
        dial, values = self.compiled.controls[lever], {**self.compiled.constants, **decisions}
        nodes = dial.lists.get("levels") or (dial.numbers["min"], dial.numbers["max"])
        return [evaluate(node, values) for node in nodes]


def _goal_slopes(system: HybridSystem) -> ca.Function:
    inputs = totals, _, constants = objective_function(system).sx_in()
    objective, _, residuals, _ = objective_function(system).call(inputs)
    rows = column([objective, residuals])
    return ca.Function("slopes", inputs, [rows, ca.jacobian(rows, totals), ca.jacobian(rows, constants)])


class _RunForm(SmoothForm):
    """The smooth form of a single run.

    The term of a goal for one peak and one window is the goal with that peak lowered to its height in the window, to
    first order. The largest term is thus the goal itself.
    """

    def __init__(self, simulator: CasadiSimulator, start: Evaluation, window_edges: Sequence[float]) -> None:
        self._simulator = simulator
        self._edges = window_edges
        system = simulator.system
        slopes = simulator.goal_slopes(start, start.totals)[1]
        peaks = [
            (system.totals.index(total), list(system.extrema).index(total), TOTALS[total.op].extremum)
            for total in simulator.epigraph_totals(start)
        ]
        windows = range(len(window_edges) + 1)
        terms = []
        for goal, row in enumerate(slopes):
            split = [(goal, window, *peak) for peak in peaks if row[peak[0]] for window in windows]
            terms += split or [(goal, 0, 0, 0, 0)]
        if any(measure.route for measure in simulator.compiled.measures):
            terms.append((len(slopes), 0, 0, 0, 0))
        table = np.array(terms)
        self.goals = table[:, 0]
        self.used = np.ones((1, len(terms)), bool)
        self._split = table[:, -1] != 0
        self._goal, self._window, self._total, self._extremum, self._sign = table[self._split].T
        self._scales = np.append(1.0, simulator.typical_constraint_scales(start))[self.goals]
        # Nobody may be isolated who is not there, so that row is aimed at from just inside.
        self._scales[self.goals == len(slopes)] = 1.0
        self._margins = 1e-9 * (self.goals == len(slopes))

    def values(self, plan: Plan) -> tuple[Evaluation, Array]:
        traced = bool(self._split.any())
        evaluation = self._simulator.evaluate(plan, trace=traced, stop_times=self._edges if traced else ())
        if not math.isfinite(evaluation.violation) or (evaluation.trace and not len(evaluation.trace.starts)):
            return evaluation, np.full(self.used.shape, np.nan)
        terms = np.append(evaluation.objective, evaluation.residuals)[self.goals]
        terms += self._margins * (np.abs(terms) > 1e-14)
        if evaluation.trace:
            slopes = self._simulator.goal_slopes(evaluation, evaluation.totals)[1][self._goal, self._total]
            heights = evaluation.trace["highest"][self._highest_steps(evaluation.trace), self._extremum]
            terms[self._split] += slopes * (self._sign * heights - evaluation.totals[self._total])
        return evaluation, (terms / self._scales)[None]

    def jacobian(self, plan: Plan, directions: Sequence[Direction], sample: int) -> Array:
        simulator = self._simulator
        derivatives = simulator.derivatives(plan, directions, 10 * ACCURATE, self._edges if self._split.any() else ())
        evaluation, trace = derivatives.evaluation, derivatives.traces[0]
        if not evaluation.ran or not len(trace.starts):
            return np.zeros((len(self.goals), len(directions)))
        _, by_totals, by_constants = simulator.goal_slopes(evaluation, evaluation.totals)
        by_plan = by_totals @ derivatives.totals.T
        for index, direction in enumerate(directions):
            if direction.name in plan.decisions:
                by_plan[:, index] += by_constants[:, simulator.position(direction.name)]
        jacobian = np.vstack([by_plan, derivatives.overdraft])[self.goals]
        if self._split.any():
            heights = derivatives.of_steps("highest")[:, self._highest_steps(trace), self._extremum]
            changes = self._sign * heights - derivatives.totals[:, self._total]
            jacobian[self._split] += (by_totals[self._goal, self._total] * changes).T
        return np.asarray(jacobian / self._scales[:, None])

    def _highest_steps(self, trace: Trace) -> Array:
        """For each split term, the step at which its peak is highest. A window after a stop repeats the last step."""
        heights, count = trace["highest"], len(trace.starts)
        edges = [0, *np.searchsorted(trace.starts, np.array(self._edges) * (1 - 1e-9)), count]
        windows = zip(np.minimum(edges[:-1], count - 1), edges[1:], strict=True)
        steps = np.array([first + heights[first : max(end, first + 1)].argmax(axis=0) for first, end in windows])
        return np.asarray(steps[self._window, self._extremum])
