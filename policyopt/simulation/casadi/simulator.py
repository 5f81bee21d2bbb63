"""The CasADi simulator: fast evaluation of plans, with exact derivatives by forward sensitivity analysis."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule
from policyopt.problem.deadline import check_deadline
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.expressions.tree import Node, names
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import (
    ACCURATE,
    ISOLATION,
    OVERDRAFT_SCALE,
    DifferentiableSimulator,
    Direction,
    Evaluation,
    Scores,
    SmoothForm,
    Status,
)
from policyopt.simulation.casadi.inputs import Inputs
from policyopt.simulation.casadi.integrator.driver import MAX_STEPS, RawRun, hybrid_step_of, integrator_of
from policyopt.simulation.casadi.integrator.many_runs import is_memoryless, many_runs_of
from policyopt.simulation.casadi.integrator.step_batch import BufferedFunction
from policyopt.simulation.casadi.integrator.tangent_runs import tangent_runs_of
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem, system_of
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import column
from policyopt.simulation.trace import Trace

_MAX_EXHAUSTED = 3
"""The runs that may be given up as too stiff, over and above those that were not."""
_MAX_COMPILED_FOR_ONE_RUN = 50_000
"""Instructions. Past this, the compiler needs more memory than the run."""
_FOR_SLOPES = 1e-6
"""The integration tolerance of a Jacobian. Its error only slows the convergence a little."""
_MAX_DIRECTIONS = 4
"""The derivatives that one run carries. More would make the step too large to compile quickly."""
_MAX_TANGENTS = 64
"""The same in vector code, where it only bounds the memory."""


class Derivatives(NamedTuple):
    """A run's derivatives, with a row for each direction.

    Attributes:
        overdraft: Of the residual of isolating too many.
        traces: The same steps each, with the derivatives for successive groups of directions.
    """

    evaluation: Evaluation
    totals: Array
    overdraft: Array
    traces: list[Trace]

    def of_steps(self, field: str) -> Array:
        """The derivatives of one field of the trace."""
        return np.concatenate([trace.derivatives(field) for trace in self.traces])[: len(self.totals)]


class CasadiSimulator(DifferentiableSimulator):
    """Runs a problem's hybrid system with the adaptive integrator. Its goals are the objective, then the residuals."""

    def __init__(self, compiled: CompiledProblem) -> None:
        super().__init__(compiled)
        self.system = system_of(compiled)
        self.hybrid_step = hybrid_step_of(self.system)
        self.inputs = Inputs(compiled, self.system)
        self._round_counts = [self.hybrid_step.state.index(f"count of {spec.name}") for spec in compiled.measures]
        self._overdraft = self.hybrid_step.state.index("overdrawn")
        decisions = compiled.decisions.keys()
        self._timed = [spec for spec in compiled.measures if any(decisions & names(n) for n in spec.numbers.values())]
        constraints = [f"constraints.{name}" for name in compiled.constraints]
        self._rows = (*constraints, *(f"nonnegative.{name}" for name in self.system.drainable), ISOLATION)
        self._exhausted = 0
        self._largest = np.zeros(len(self.system.totals))

    def evaluate(
        self, plan: Plan, tolerance: float = ACCURATE, *, trace: bool = False, stop_times: Sequence[float] = ()
    ) -> Evaluation:
        settings, *tables = self.inputs.arrays(plan, tolerance, stop_times)
        run = integrator_of(self.system, traced=trace).run(settings, tables)
        return self.observed(self._evaluation(plan, run, self._trace(run) if trace else None), tolerance)

    @property
    def scores_in_bulk(self) -> bool:
        """True where runs need no past, and all have the same tables."""
        compiled = self.compiled
        formulas = (node for spec in compiled.controls.values() if spec.fixed for node in spec.formulas())
        return is_memoryless(self.system) and not any(names(node) & compiled.decisions.keys() for node in formulas)

    def scores(self, choices: Mapping[str, Array], controls: Mapping[str, Schedule], tolerance: float) -> Scores:
        if not self.scores_in_bulk:
            return super().scores(choices, controls, tolerance)
        plan = self.compiled.plan({name: float(values[0]) for name, values in choices.items()}, controls)
        settings, *tables = self.inputs.arrays(plan, tolerance, ())
        settings = settings.repeat(len(next(iter(choices.values()))), axis=0)
        for name, values in choices.items():
            settings[:, self.inputs.positions[name]] = values
        many, rows = many_runs_of(self.system), len(self._rows) - 1
        states = many.begin(settings)
        many.complete(states, settings, [table[None] for table in tables])
        summary = many.finish(states, settings)
        with np.errstate(all="ignore"):
            scaled = summary[:, 2 : 2 + rows] / np.maximum(summary[:, 2 + rows : 2 + 2 * rows], 1e-300)
        violation = np.maximum(scaled.max(axis=1, initial=0), states[:, self._overdraft] / OVERDRAFT_SCALE)
        ran = np.isin(states[:, 0], (Status.ENDED, Status.STOPPED)) & np.isfinite(summary[:, 0]) & ~np.isnan(violation)
        ran &= self._have_valid_timing(plan, choices)
        check_deadline()
        rounds = np.nan_to_num(states[:, self._round_counts]).astype(int)
        return Scores(np.where(ran, summary[:, 0], math.inf), np.where(ran, violation, math.inf), rounds)

    def outline(self, plan: Plan, tolerance: float, stop_times: Sequence[float]) -> Evaluation:
        """A run whose trace holds the totals and not the states, which would fill the memory in a large model."""
        fields, columns = {}, list[int]()
        for name in ("past", "highest", "finals", "before"):
            field = self.hybrid_step.fields[name]
            kept = range(field.start + len(self.system.compartments) if name == "before" else field.start, field.stop)
            fields[name] = slice(len(columns), len(columns) + len(kept))
            columns += kept
        integrator = integrator_of(self.system, traced=True)
        if self.hybrid_step.step.n_instructions() > _MAX_COMPILED_FOR_ONE_RUN:
            integrator.keep_interpreting()
        settings, *tables = self.inputs.arrays(plan, tolerance, stop_times)
        run = integrator.run(settings, tables, columns)
        return self._evaluation(plan, run, Trace(run.records, fields, 0))

    def derivatives(
        self,
        plan: Plan,
        directions: Sequence[Direction],
        tolerance: float = ACCURATE,
        stop_times: Sequence[float] = (),
        *,
        maxima_only: bool = False,
    ) -> Derivatives:
        """The exact derivatives of a run, through every event. It is faster if the traces need `maxima_only`."""
        arrays, used = self.inputs.arrays(plan, tolerance, stop_times), len(directions)

        def seeded(first: int, width: int) -> tuple[Array, list[Array]]:
            check_deadline()
            layered = [np.concatenate([array, np.zeros((width, *array.shape[1:]))]) for array in arrays]
            for layer, direction in enumerate(directions[first : first + width], 1):
                self.inputs.seed(plan, direction, [array[layer] for array in layered])
            return layered[0], layered[1:]

        tangents, runs = tangent_runs_of(self.system), list[RawRun]()
        if maxima_only and tangents.is_ready:
            tried = [
                tangents.run(*seeded(first, min(used - first, _MAX_TANGENTS)))
                for first in range(0, used, _MAX_TANGENTS)
            ]
            runs = [run for run in tried if run]
            traces = [Trace(run.records, tangents.fields, 0) for run in runs]
        if not runs:
            width = math.ceil(used / math.ceil(used / _MAX_DIRECTIONS))
            integrator = integrator_of(self.system, width, traced=True)
            runs = [integrator.run(*seeded(first, width)) for first in range(0, used, width)]
            traces = [self._trace(run) for run in runs]
            tangents.work_elsewhere += maxima_only * used * runs[0].steps
        count = len(self.system.totals)
        totals = np.concatenate([run.summary[1:, run.summary.shape[1] - 2 * count :][:, :count] for run in runs])
        overdraft = np.concatenate([run.state[1:, self._overdraft] for run in runs])
        return Derivatives(self._evaluation(plan, runs[0], traces[0]), totals[:used], overdraft[:used], traces)

    def smooth_form(self, start: Evaluation, window_edges: Sequence[float]) -> SmoothForm:
        return _RunForm(self, start, window_edges)

    def work(self, evaluation: Evaluation) -> int:
        assert evaluation.trace is not None
        return int(max(len(evaluation.trace.starts), 1) * self.hybrid_step.step.n_instructions())

    def expect(self, runs: int, like: Evaluation) -> None:
        assert like.trace is not None
        integrator_of(self.system).expect(runs * len(like.trace.starts))

    def take_sizes_from(self, evaluations: Sequence[Evaluation]) -> None:
        for evaluation in evaluations:
            if evaluation.ran:
                self._largest = np.fmax(self._largest, evaluation.sizes)

    def typical_sizes(self, evaluation: Evaluation) -> Array:
        """Scales for the totals. One that is still all but 0 in this plan takes its size from other plans."""
        sizes = np.where(evaluation.sizes > 1e-9 * self._largest, evaluation.sizes, self._largest)
        return np.where(self._largest == 0, sizes + 1, sizes)

    def typical_constraint_scales(self, evaluation: Evaluation) -> Array:
        """Scales for the constraint rows, from the typical sizes."""
        inputs = evaluation.totals, self.typical_sizes(evaluation), self.inputs.constants(evaluation.plan.decisions)
        scales = objective_function(self.system)(*inputs)[3].full().ravel()
        return np.append(np.where(scales > 0, scales, 1.0), OVERDRAFT_SCALE)

    def goal_slopes(self, evaluation: Evaluation) -> list[Array]:
        """The Jacobians of the goals by the totals and by the constants. The row for isolation is left out."""
        inputs = evaluation.totals, evaluation.sizes, self.inputs.constants(evaluation.plan.decisions)
        for buffer, values in zip(self._goal_slopes.inputs, inputs, strict=True):
            buffer[:] = values
        self._goal_slopes.call()
        return [slopes.reshape(-1, len(self._rows)).T.copy() for slopes in self._goal_slopes.outputs]

    @cached_property
    def _goal_slopes(self) -> BufferedFunction:
        function = self.system.cached("goal slopes", lambda: _goal_slopes(self.system))
        return BufferedFunction(function, [np.zeros(function.nnz_in(index)) for index in range(3)])

    def epigraph_totals(self, evaluation: Evaluation) -> list[Node]:
        """The peaks that can only do harm by being high, and the lowests by being low.

        Such a total can be an epigraph variable that bounds its subject at all times, which is smooth where a maximum
        is not.
        """
        pairs = zip(self.system.totals, self.goal_slopes(evaluation)[0].T, strict=True)
        return [t for t, slope in pairs if t in self.system.extrema and np.all(slope * TOTALS[t.op].extremum >= 0)]

    def _trace(self, run: RawRun) -> Trace:
        return Trace(run.records, self.hybrid_step.fields, len(self.system.compartments))

    def _evaluation(self, plan: Plan, run: RawRun, trace: Trace | None) -> Evaluation:
        """Unpack a run. Its summary holds the objective, the residuals and the totals, each before its scales."""
        state, summary = run.state[0], run.summary[0]
        rows, count = len(self._rows) - 1, len(self.system.totals)
        residuals, scales = np.empty((2, rows + 1))
        residuals[:-1], residuals[-1] = summary[2 : 2 + rows], state[self._overdraft]
        scales[:-1], scales[-1] = summary[2 + rows : 2 + 2 * rows], OVERDRAFT_SCALE
        totals = summary[2 + 2 * rows :]
        evaluation = Evaluation(
            plan=plan,
            status=Status(int(state[0])) if self._has_valid_timing(plan) else Status.DIVERGED,
            objective=float(summary[0]),
            objective_size=float(summary[1]),
            rows=self._rows,
            residuals=residuals,
            constraint_scales=np.maximum(scales, 1e-300),
            totals=totals[:count],
            sizes=totals[count:],
            rounds=tuple(int(state[row]) for row in self._round_counts),
            end=float(state[1]),
            trace=trace,
        )
        self.take_sizes_from([evaluation])
        self._exhausted += 1 if evaluation.status == Status.EXHAUSTED else -1
        if self._exhausted > _MAX_EXHAUSTED:
            raise SolverError(
                f"the model is too stiff to optimise: {MAX_STEPS:,} steps reached only time {evaluation.end:.4g} of "
                f"{self.compiled.end:g}. Look for a rate or a delay thousands of times faster than the epidemic, and "
                "slow it down, merge its compartment into the next, or shorten the horizon"
            )
        return evaluation

    def _have_valid_timing(self, plan: Plan, choices: Mapping[str, Array]) -> Array | bool:
        """Whether the timing of each choice is valid. Where every number is a plain name, the least speak for all."""

        def is_valid(values: Iterable[float]) -> bool:
            return self._has_valid_timing(Plan(plan.decisions | dict(zip(choices, values, strict=True)), {}))

        table = np.array(list(choices.values())).T
        formulas = [node for spec in self._timed for node in spec.numbers.values() if node.args]
        if not any(choices.keys() & names(node) for node in formulas) and is_valid(table.min(axis=0)):
            return True
        return np.array([is_valid(row) for row in table.tolist()])

    def _has_valid_timing(self, plan: Plan) -> bool:
        try:
            for measure in self._timed:
                measure.timing({**self.compiled.constants, **plan.decisions})
        except ProblemError:
            return False
        return True


def _goal_slopes(system: HybridSystem) -> ca.Function:
    inputs = totals, _, constants = objective_function(system).sx_in()
    objective, _, residuals, _ = objective_function(system).call(inputs)
    rows = column([objective, residuals])
    return ca.Function("slopes", inputs, [ca.densify(ca.jacobian(rows, by)) for by in (totals, constants)])


class _RunForm(SmoothForm):
    """The smooth form of a single run.

    The term of a goal for one peak and one window is the goal with that peak lowered to its height in the window, to
    first order. The largest term is thus the goal itself.
    """

    def __init__(self, simulator: CasadiSimulator, start: Evaluation, window_edges: Sequence[float]) -> None:
        self._simulator = simulator
        self._edges = window_edges
        self._window_starts = np.append(0, window_edges) * (1 - 1e-9)
        system = simulator.system
        slopes = simulator.goal_slopes(start)[0]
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
            slopes = self._simulator.goal_slopes(evaluation)[0][self._goal, self._total]
            heights = evaluation.trace["highest"][self._highest_steps(evaluation.trace), self._extremum]
            terms[self._split] += slopes * (self._sign * heights - evaluation.totals[self._total])
        return evaluation, (terms / self._scales)[None]

    def jacobian(self, plan: Plan, directions: Sequence[Direction], sample: int) -> Array:
        simulator = self._simulator
        edges = self._edges if self._split.any() else ()
        derivatives = simulator.derivatives(plan, directions, _FOR_SLOPES, edges, maxima_only=True)
        evaluation, trace = derivatives.evaluation, derivatives.traces[0]
        if not evaluation.ran or not len(trace.starts):
            return np.zeros((len(self.goals), len(directions)))
        by_totals, by_constants = simulator.goal_slopes(evaluation)
        by_plan = by_totals @ derivatives.totals.T
        for index, direction in enumerate(directions):
            if direction.name in plan.decisions:
                by_plan[:, index] += by_constants[:, simulator.inputs.positions[direction.name]]
        jacobian = np.vstack([by_plan, derivatives.overdraft])[self.goals]
        if self._split.any():
            heights = derivatives.of_steps("highest")[:, self._highest_steps(trace), self._extremum]
            changes = self._sign * heights - derivatives.totals[:, self._total]
            jacobian[self._split] += (by_totals[self._goal, self._total] * changes).T
        return np.asarray(jacobian / self._scales[:, None])

    def _highest_steps(self, trace: Trace) -> Array:
        """For each split term, the step at which its peak is highest. A window after a stop repeats the last step."""
        heights, steps = trace["highest"], np.arange(len(trace.starts))
        firsts = np.minimum(np.searchsorted(trace.starts, self._window_starts), steps[-1])
        maxima = np.maximum.reduceat(heights, firsts)[np.searchsorted(firsts, steps, side="right") - 1]
        highest = np.minimum.reduceat(np.where(heights == maxima, steps[:, None], steps[-1]), firsts)
        return np.asarray(highest[self._window, self._extremum])
