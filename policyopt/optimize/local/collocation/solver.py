"""The collocation solver: a loop over meshes, and on each mesh a loop that corrects the NLP against the simulator."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from policyopt.optimize.local.base import LocalOptions, LocalResult, LocalSolver
from policyopt.optimize.local.collocation.mesh import MAX_INTERVALS, Mesh
from policyopt.optimize.local.collocation.phases import Boundary, Phases
from policyopt.optimize.local.collocation.transcription import Transcription
from policyopt.optimize.nlp.program import Solution
from policyopt.optimize.schedules import schedule
from policyopt.optimize.structure import has_moving_events, has_state_events
from policyopt.optimize.thresholds import NEARLY_FEASIBLE, is_large
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Plan
from policyopt.problem.expressions.tree import names
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import Evaluation, Simulator, best_of, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_MAX_MESHES, _MAX_CORRECTIONS = 10, 10

_MAX_STATES = 10
"""With more compartments and only decisions to find, shooting is far cheaper."""

_COARSE_ACCURACY, _FINE_ACCURACY = 1e-3, 3e-5
"""The relative error allowed in one interval of a mesh."""

_MAX_BACK_OFF = 1e-3
"""A constraint that the NLP underestimates by more than this share needs a new mesh, and not a tighter bound."""

_RESCALE_BELOW = 0.03
"""IPOPT's tolerance is relative to the objective at the start, so it fails one that has shrunk to this share."""


class MeshResult(NamedTuple):
    """What the solve on one mesh found."""

    evaluation: Evaluation
    converged: bool
    """Whether IPOPT converged, to a plan on which the simulator agrees with it."""
    phase_at_bound: bool
    """Whether two events have met, or a phase has grown as far as its mesh allows."""


class Collocation(LocalSolver):
    """Direct collocation on a sequence of meshes, each fitted to the plan that the last one gave."""

    name = "direct collocation"

    def supports(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> bool:
        if not isinstance(simulator, CasadiSimulator) or options.min_lengths:
            return False
        compiled = simulator.compiled
        # An event can pass only one step of a fixed grid in each solve, which is too slow from far away.
        has_fixed_grid = any(name not in options.free_times for name in compiled.free_controls)
        if options.coarse and has_fixed_grid and has_moving_events(compiled):
            return False
        # A kink is a complementarity constraint at every node, on which IPOPT crawls; the simulator just stops there.
        # Only the edges of state events are worth that.
        if simulator.system.symbols.kinks and not (compiled.free_controls or has_state_events(compiled)):
            return False
        return _is_transcribable(simulator, start)

    def solve(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> LocalResult:
        assert isinstance(simulator, CasadiSimulator)
        best = latest = start
        subdivide = False
        for count in range(_MAX_MESHES):
            coarse_mesh = count == 0 and is_large(simulator)
            problem = transcribe(simulator, latest, options, coarse_mesh=coarse_mesh, subdivide=subdivide)
            if problem is None:
                break
            evaluation, converged, phase_at_bound = _MeshSolve(problem).run()
            if not converged and problem.unstable.any():
                best, subdivide = best_of(best, evaluation), True
                continue
            is_close = evaluation.violation < NEARLY_FEASIBLE
            progressed = options.improved(best, evaluation) or (is_close and options.gain(latest, evaluation) > 1)
            # A phase at a bound may hide a better order of events. On decisions alone, shooting can look there.
            held_back = phase_at_bound and (progressed or not simulator.compiled.free_controls)
            if converged and not held_back:
                return LocalResult(evaluation if options.coarse else best_of(evaluation, best), True)
            best = best_of(best, evaluation)
            if not progressed or (options.feasibility and evaluation.feasible):
                break
            latest = _extrapolate(simulator, latest.plan, evaluation) if phase_at_bound else evaluation
        return LocalResult(best, options.feasibility and best.feasible)


def _extrapolate(simulator: CasadiSimulator, before: Plan, after: Evaluation) -> Evaluation:
    """Lengthen the last step by 1%, so that two events which have met change their order."""
    compiled, plan = simulator.compiled, after.plan

    def onward(old: ArrayLike, new: ArrayLike, low: float, high: float) -> Array:
        return np.asarray(np.clip(np.add(new, 0.01 * np.subtract(new, old)), low, high))

    decisions, controls = {}, {}
    for name, value in plan.decisions.items():
        decisions[name] = float(onward(before.decisions[name], value, *compiled.decisions[name][:2]))
    for name in compiled.free_controls:
        old, new, bounds = before.controls[name], plan.controls[name], compiled.control_bounds(name, plan.decisions)
        times = np.maximum.accumulate(onward(old.times, new.times, new.times[0], new.times[-1]))
        controls[name] = schedule(times, onward(old.values, new.values, bounds.low, bounds.high))
    further = simulator.evaluate(compiled.plan(decisions, controls), trace=True)
    return further if further.ran and (further.rounds == after.rounds or further.rank < after.rank) else after


def _is_transcribable(simulator: CasadiSimulator, start: Evaluation) -> bool:
    """Whether collocation can represent this problem from this traced start, and shooting is not far cheaper."""
    system = simulator.system
    return (
        start.ran
        and start.trace is not None
        and len(start.trace.starts) > 0
        and len(simulator.epigraph_totals(start)) == len(system.extrema)
        and all(TOTALS[total.op].transcribable for total in system.totals)
        and not any("review" in measure.numbers for measure in simulator.compiled.measures)
        and not any(simulator.compiled.decisions.keys() & names(term) for term in simulator.compiled.delays)
        and (bool(simulator.compiled.free_controls) or not (system.delays or len(system.compartments) > _MAX_STATES))
    )


def transcribe(
    simulator: CasadiSimulator,
    start: Evaluation,
    options: LocalOptions,
    *,
    coarse_mesh: bool = False,
    subdivide: bool = False,
) -> Transcription | None:
    """Fit a mesh to a traced run and write the NLP on it. None where collocation does not apply.

    Args:
        coarse_mesh: Use the mesh of a coarse solve, which often serves as well. It cannot locate a sharp interior
            maximum, so where there is one the mesh is fine all the same.
        subdivide: Split the intervals with an unstable interior maximum until that is flat.
    """
    if not _is_transcribable(simulator, start):
        return None
    phases = Phases(simulator, start, options.free_times)
    times_move = np.isin(phases.kinds, (Boundary.FREE, Boundary.TIME_EVENT, Boundary.STATE_EVENT)).any()
    if len(phases) > MAX_INTERVALS or (times_move and simulator.system.delays):
        return None
    # With decisions alone the NLP is small, so a higher degree and accuracy cost little.
    degree, tightening = (3, 1) if simulator.compiled.free_controls else (4, 30)
    mesh = Mesh(phases, degree)

    def transcribe_to(accuracy: float) -> Transcription:
        mesh.fit(accuracy / tightening)
        problem = Transcription(mesh, options, subdivide)
        if (problem.subdivisions <= 1).all():
            return problem
        mesh.split(problem.subdivisions)
        return Transcription(mesh, options, subdivide)

    if options.coarse or coarse_mesh:
        problem = transcribe_to(_COARSE_ACCURACY)
        if not problem.sharp.any():
            return problem
    return transcribe_to(min(_FINE_ACCURACY, 3 * options.tolerance))


def ipopt_options(options: LocalOptions, push: float = 1e-4) -> dict[str, Any]:
    """IPOPT's options. `push` is how far inside its bounds a fine solve starts, and its first barrier parameter."""
    if options.coarse:
        # A start that is slow has outgrown its mesh, and goes on faster from a new one.
        # An adaptive barrier keeps a start in its basin. A monotone one is the faster over a long way.
        barrier = "monotone" if options.exploratory else "adaptive"
        return {"tol": 1e-5, "max_iter": 60, "mu_strategy": barrier, "theta_max_fact": 1e3}
    return {
        "tol": min(1e-7, options.tolerance / 1000),
        "max_iter": 200,
        "bound_mult_init_method": "mu-based",
        **dict.fromkeys(("mu_init", "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), push),
        # At a kink, as where a maximum meets the end of an interval, IPOPT circles its answer and never passes `tol`.
        "acceptable_iter": 15,
        "acceptable_tol": 1e20,
        "acceptable_obj_change_tol": options.tolerance / 50,
        "acceptable_constr_viol_tol": options.tolerance / 10,
        "acceptable_compl_inf_tol": options.tolerance / 10,
    }


class _MeshSolve:
    """The solve of one transcription, corrected and repeated until the simulator agrees with it."""

    def __init__(self, problem: Transcription) -> None:
        self._problem, self._options, self._simulator = problem, problem.options, problem.simulator

    def run(self) -> MeshResult:
        """Solve, and judge the result by the simulator."""
        problem, options = self._problem, self._options
        solution = problem.program.minimise(problem.cost, ipopt_options(options) | self._ipopt_overrides())
        for _ in range(_MAX_CORRECTIONS):
            evaluation = self._simulator.evaluate(problem.plan(solution.point), trace=True)
            trustworthy = options.coarse or solution.stationary or not problem.unstable.any()
            if not (solution.converged and evaluation.ran and trustworthy):
                return MeshResult(evaluation, False, False)
            if options.coarse or not self._correct(evaluation, solution):
                break
            solution = problem.program.warm_start(solution)
        converged = self._well_scaled(evaluation) and (options.coarse or self._agrees(evaluation, solution.point))
        if converged and solution.stationary and not (options.coarse or options.feasibility):
            evaluation = replace(evaluation, multipliers=problem.multipliers(solution))
        at_bound = problem.events_meet(solution.point) or problem.outgrows_mesh(solution.point)
        return MeshResult(evaluation, converged, at_bound)

    def _ipopt_overrides(self) -> dict[str, Any]:
        if self._options.coarse and is_large(self._simulator):
            # Among hundreds of bounded values, an adaptive barrier falls too early, and only short steps are left.
            monotone = {"mu_strategy": "monotone", "mu_init": 0.01, "max_iter": 150}
            return monotone | {"tol": 1e-2 if self._options.feasibility else 1e-4, "compl_inf_tol": 1e-2}
        if self._problem.unstable.any():
            return {"max_iter": 60}
        # On decisions alone, shooting is the cheaper way out of trouble.
        return {} if self._simulator.compiled.free_controls else {"max_iter": 60, "max_resto_iter": 2}

    def _agrees(self, evaluation: Evaluation, point: Array) -> bool:
        """Whether the simulator confirms the NLP's score, and its feasibility where that is required."""
        problem, options = self._problem, self._options
        expected = problem.residuals.at(point).max(initial=0) if options.feasibility else problem.objective.at(point)
        close = abs(options.score(evaluation) - expected) <= options.allowed_error(evaluation)
        return bool(close and (options.feasibility or evaluation.feasible))

    def _well_scaled(self, evaluation: Evaluation) -> bool:
        """Whether the objective is still of the size for which the NLP was scaled, or else all but 0."""
        ratio = objective_scale(evaluation) / objective_scale(self._problem.start)
        return self._options.feasibility or not 1e-9 < ratio < _RESCALE_BELOW

    def _correct(self, evaluation: Evaluation, solution: Solution) -> bool:
        """Change the NLP where the simulator contradicts it, and say whether anything changed.

        The remedies, in order: narrow the kinks, and back off the constraints by what the NLP underestimates.
        """
        problem, options, point = self._problem, self._options, solution.point
        allowed = options.allowed_error(evaluation)
        residuals = evaluation.residuals[problem.mesh.layout.constraint_rows] / problem.constraint_scales
        underestimates = residuals - problem.residuals.at(point)
        violated = underestimates.max(initial=0) > allowed / 10 if options.feasibility else not evaluation.feasible
        costlier = not options.feasibility and evaluation.objective - problem.objective.at(point) > allowed / 10
        events_changed = evaluation.rounds != problem.start.rounds
        if not (violated or costlier or events_changed):
            return False
        if problem.program.narrow_kinks(solution, options.tolerance):
            return True
        if violated and not options.feasibility and underestimates.max(initial=0) < _MAX_BACK_OFF:
            problem.constraints.upper = np.minimum(problem.constraints.upper, -1.2 * underestimates)
            return True
        return False
