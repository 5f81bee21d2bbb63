"""One local solve by collocation, corrected until its constraints hold between the nodes too."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from policyopt.optimize.local.base import LocalOptions, LocalResult, LocalSolver
from policyopt.optimize.local.collocation.mesh import MOST_INTERVALS, Mesh
from policyopt.optimize.local.collocation.phases import Cut, Phases
from policyopt.optimize.local.collocation.transcription import SHORTEST_PHASE, Transcription
from policyopt.optimize.nlp.program import Solution
from policyopt.optimize.schedules import schedule
from policyopt.optimize.thresholds import is_large
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.simulation.base import FEASIBLE_WITHIN, Evaluation, Simulator, best_of, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_MESHES = 10
_MOST_CORRECTIONS = 10

_MOST_STATES = 10
"""With more compartments and only decisions to find, shooting is far cheaper."""


class Collocated(NamedTuple):
    evaluation: Evaluation
    sound: bool
    """Whether IPOPT converged, to a plan on which the evaluator agrees with it."""
    cramped: bool
    """Whether two events have met, or a phase has grown as far as its mesh allows."""
    fickle: bool
    """Whether a wary solve would be a different one."""
    exact: bool = True
    """Whether the mesh's errors, in the objective and in each limit at its price, are well within the tolerance."""


class Collocation(LocalSolver):
    """Direct collocation."""

    name = "direct collocation"

    def supports(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> bool:
        return isinstance(simulator, CasadiSimulator) and not options.min_lengths and applies(simulator, start)

    def solve(self, simulator: Simulator, start: Evaluation, aim: LocalOptions) -> LocalResult:
        """Each solve is on a mesh fitted to the plan that the last one found."""
        assert isinstance(simulator, CasadiSimulator)
        best, latest, idle, wary = start, start, 0, False
        for count in range(_MESHES):
            loose = count == 0 and is_large(simulator)
            if (attempt := collocate(simulator, latest, replace(aim, wary=wary), loose=loose)) is None:
                break
            found = attempt.evaluation
            moved = aim.improved(best, found) or (found.violation < 0.1 and aim.gain(latest, found) > 1)
            if not wary and (not attempt.exact if attempt.sound else attempt.fickle):
                best, latest, wary = best_of(best, found), found if attempt.sound else latest, True
                continue
            if attempt.sound and not (attempt.cramped and (moved or not simulator.compiled.free_controls)):
                return LocalResult(found if aim.coarse else best_of(found, best), True)
            idle += not moved
            best = best_of(best, found)
            if idle > (0 < found.violation < 0.1) or (aim.feasibility and found.feasible):
                break
            latest = _a_little_further(simulator, latest.plan, found) if attempt.cramped else found
        return LocalResult(best, aim.feasibility and best.feasible)


def _a_little_further(simulator: CasadiSimulator, before: Plan, after: Evaluation) -> Evaluation:
    """Carry on in the same direction, so that two events which have met change their order."""
    compiled, plan = simulator.compiled, after.plan

    def onward(old: ArrayLike, new: ArrayLike, low: float, high: float) -> Array:
        return np.asarray(np.clip(np.add(new, 0.01 * np.subtract(new, old)), low, high))

    decisions = {
        n: float(onward(before.decisions[n], plan.decisions[n], *compiled.decisions[n][:2])) for n in plan.decisions
    }
    controls = {}
    for name in compiled.free_controls:
        old, new, (low, high, *_) = (
            before.controls[name],
            plan.controls[name],
            compiled.control_bounds(name, plan.decisions),
        )
        times = np.maximum.accumulate(onward(old.times, new.times, new.times[0], new.times[-1]))
        controls[name] = schedule(times, onward(old.values, new.values, low, high))
    further = simulator.evaluate(compiled.plan(decisions, controls), trace=True)
    return further if further.ran and (further.rounds == after.rounds or further.rank < after.rank) else after


def collocate(
    simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions, *, loose: bool = False
) -> Collocated | None:
    """None where collocation does not apply. The start needs a trace, and the outcome has one."""
    problem = transcribed(simulator, start, aim, loose=loose)
    return None if problem is None else _Corrector(simulator, start, problem, aim).solve()


def transcribed(
    simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions, *, loose: bool = False
) -> Transcription | None:
    """With `loose`, a rough mesh is tried, which often serves as well. It cannot place the top of a tall hump."""
    if not applies(simulator, start):
        return None
    phases = Phases(simulator, start, aim.free_times)
    moves = np.isin(phases.cuts, (Cut.FREE, Cut.CLOCK, Cut.GUARD)).any()
    if len(phases) > MOST_INTERVALS or (moves and simulator.system.delays):
        return None
    mesh = Mesh(simulator, start, phases, degree=3 if simulator.compiled.free_controls else 4)

    def fitted(accuracy: float) -> Transcription:
        longest = min(simulator.compiled.horizon, start.end) / 24
        mesh.fit(accuracy if simulator.compiled.free_controls else accuracy / 30, longest)
        problem = Transcription(simulator, start, mesh, aim)
        if (problem.parts <= 1).all():
            return problem
        mesh.split(np.minimum(problem.parts, 60))
        return Transcription(simulator, start, mesh, aim)

    if (aim.coarse or loose) and not (problem := fitted(1e-3)).tall.any():
        return problem
    return fitted(min(3e-5, 3 * aim.tolerance))


def applies(simulator: CasadiSimulator, start: Evaluation) -> bool:
    system = simulator.system
    return (
        start.ran
        and start.trace is not None
        and len(start.trace.starts) > 0
        and len(simulator.epigraph_totals(start)) == len(system.extrema)
        and not any(total.op == "peak_time" for total in system.totals)
        and not any("review" in rule.numbers for rule in simulator.compiled.measures)
        and not simulator.delays_are_chosen
        and (bool(simulator.compiled.free_controls) or not (system.delays or len(system.compartments) > _MOST_STATES))
    )


def solver_options(aim: LocalOptions, distance: float = 1e-4) -> dict[str, Any]:
    """`distance` is how far inside its bounds a start near the optimum is put, and the first barrier parameter."""
    if aim.coarse:
        # A start that is slow has outgrown its mesh, and goes on faster from a new one.
        # An adaptive barrier keeps a start in its valley. A steady one is the faster over a long way.
        barrier = "monotone" if aim.exploratory else "adaptive"
        return {"tol": 1e-5, "max_iter": 60, "mu_strategy": barrier, "theta_max_fact": 1e3}
    near = dict.fromkeys(("mu_init", "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), distance)
    return {
        "tol": min(1e-7, aim.tolerance / 1000),
        "max_iter": 200,
        "bound_mult_init_method": "mu-based",
        **near,
        **_stalled(aim.tolerance),
    }


def _stalled(tolerance: float) -> dict[str, float]:
    """At a kink, as where a hump's top meets the end of an interval, IPOPT circles its answer and never passes."""
    return {
        "acceptable_iter": 15,
        "acceptable_tol": 1e20,
        "acceptable_obj_change_tol": tolerance / 50,
        "acceptable_constr_viol_tol": tolerance / 10,
        "acceptable_compl_inf_tol": tolerance / 10,
    }


class _Corrector:
    def __init__(
        self, simulator: CasadiSimulator, start: Evaluation, problem: Transcription, aim: LocalOptions
    ) -> None:
        self._simulator, self._start, self._problem, self._aim = simulator, start, problem, aim
        self._corrections = 0

    def solve(self) -> Collocated:
        problem, aim, fickle = self._problem, self._aim, bool(self._problem.fickle.any())
        solution = problem.program.minimise(problem.cost, solver_options(aim) | self._own_options())
        for _ in range(_MOST_CORRECTIONS):
            evaluation = self._simulator.evaluate(problem.plan(solution.point), trace=True)
            if not solution.converged or not evaluation.ran:
                return Collocated(evaluation, False, False, fickle)
            if aim.coarse:
                return Collocated(evaluation, self._well_scaled(evaluation), self._cramped(solution.point), fickle)
            if fickle and not aim.wary and not solution.stationary:
                return Collocated(evaluation, False, False, fickle)
            if not self._correct(evaluation, solution):
                break
            solution = problem.program.again(solution)
        sound, cramped = self._agrees(evaluation, solution.point), self._cramped(solution.point)
        if sound and solution.converged and not aim.feasibility:
            evaluation = replace(evaluation, multipliers=problem.gains(solution) if solution.stationary else None)
            caution = -sum(gain * evaluation.residuals[row] for row, gain in problem.gains(solution).items())
            error = abs(evaluation.objective - problem.objective.at(solution.point)) + caution
            return Collocated(
                evaluation, sound, cramped, fickle, exact=bool(error <= aim.allowed_error(evaluation) / 4)
            )
        return Collocated(evaluation, sound, cramped, fickle)

    def _own_options(self) -> dict[str, Any]:
        if self._aim.coarse and is_large(self._simulator):
            # Among hundreds of bounded values, an adaptive barrier falls too early, and only short steps are left.
            steady = {"mu_strategy": "monotone", "mu_init": 0.01, "max_iter": 150}
            return steady | {"tol": 1e-2 if self._aim.feasibility else 1e-4, "compl_inf_tol": 1e-2}
        if self._problem.fickle.any() and not self._aim.wary:
            return {"max_iter": 60}
        # On decisions alone, shooting is the cheaper way out of trouble.
        return {} if self._simulator.compiled.free_controls else {"max_iter": 60, "max_resto_iter": 2}

    def _agrees(self, evaluation: Evaluation, point: Array) -> bool:
        problem, aim = self._problem, self._aim
        expected = problem.residuals.at(point).max(initial=0) if aim.feasibility else problem.objective.at(point)
        close = abs(aim.score(evaluation) - expected) <= aim.allowed_error(evaluation)
        return bool(close and (aim.feasibility or evaluation.feasible) and self._well_scaled(evaluation))

    def _well_scaled(self, evaluation: Evaluation) -> bool:
        """The solver's tolerance is relative to the objective at the start, so that must not have been far larger."""
        return self._aim.feasibility or not 1e-9 < objective_scale(evaluation) / objective_scale(self._start) < 0.03

    def _cramped(self, point: Array) -> bool:
        stretches = self._problem.stretches.at(point)
        met = (stretches < 100 * SHORTEST_PHASE).any() or (self._problem.waits.at(point) < 1e-5).any()
        return bool(met or (stretches > 0.999 * self._problem.longest).any())

    def _correct(self, evaluation: Evaluation, solution: Solution) -> bool:
        """Mend what the evaluator found amiss, and say whether there was anything to mend."""
        problem, aim, point = self._problem, self._aim, solution.point
        if (problem.stretches.at(point) > 0.999 * problem.longest).any():
            return False  # a new mesh will do better
        missed = evaluation.residuals[problem.mesh.layout.limits] / problem.constraint_scales - problem.residuals.at(
            point
        )
        wanted = aim.allowed_error(evaluation) / 10 if aim.feasibility else FEASIBLE_WITHIN
        broken = missed.max(initial=0) > wanted if aim.feasibility else not evaluation.feasible
        astray = (
            not aim.feasibility
            and evaluation.objective - problem.objective.at(point) > aim.allowed_error(evaluation) / 10
        )
        if not broken and not astray and evaluation.rounds == self._start.rounds:
            return False
        if problem.program.narrow_kinks(solution, max(aim.tolerance, 1e-5)):
            return True
        self._corrections += 1
        price = 1.2 * problem.program.multipliers(problem.limits, solution) @ np.maximum(missed, 0) / problem.weight
        slight = (
            not (aim.feasibility or astray or evaluation.rounds != self._start.rounds)
            and price < aim.allowed_error(evaluation) / 20
        )
        if not slight and self._corrections <= 2 and problem.tall.size and problem.retune(point) > 0.02:
            return True
        if evaluation.rounds != self._start.rounds:
            for rows in problem.guards:
                rows.upper *= 4
        elif broken and not aim.feasibility and missed.max(initial=0) < 1e-3:
            problem.limits.upper = np.minimum(problem.limits.upper, -1.2 * missed)
        else:
            return False
        return True
