"""Verification: a plan counts only if the reference simulator agrees with the optimiser's about it."""

from collections.abc import Sequence
from dataclasses import replace

from policyopt.optimize.agreement import doubt, searches_of
from policyopt.optimize.diagnostics import diagnose
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.replay import Replay, isolating_at_most_all, replay_plan, result_of
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.optimize.structure import has_choices
from policyopt.optimize.thresholds import AGREE_WITHIN, TIGHTEST
from policyopt.problem.compiled import CompiledProblem, Plan, with_fixed
from policyopt.problem.errors import RunError
from policyopt.problem.problem import Problem
from policyopt.results.result import Check, Notice, Result
from policyopt.results.run import objective_size
from policyopt.results.warnings import Code
from policyopt.simulation.base import ACCURATE, FEASIBLE_WITHIN, Evaluation, Status
from policyopt.simulation.casadi.simulator import CasadiSimulator


def simulate_plan(problem: Problem, compiled: CompiledProblem, plan: Plan, warnings: Sequence[Notice] = ()) -> Result:
    """What a given plan does at the nominal values."""
    evaluation = _evaluate(compiled, plan)
    replay, check = _check(compiled, evaluation)
    status = "simulated" if check.passed else "failed"
    warnings = warnings if check.passed else [_disagreement(evaluation, check), *warnings]
    return result_of(problem, compiled, replay, warnings, status=status, check=check, method="reference simulator")


def verify(
    problem: Problem, compiled: CompiledProblem, optimum: OptimizeResult, options: SolveOptions, *, over_samples: bool
) -> Result:
    """The result of replaying an optimum at the nominal values. If the replay rejects it, the next best stands in."""
    options.progress("checking the answer")
    best = _evaluate(compiled, optimum.evaluation.plan) if over_samples else optimum.evaluation
    warnings = []
    overdrawn = has_choices(compiled) and best.ran and best.scaled_residuals[-1] > FEASIBLE_WITHIN
    if overdrawn:
        compiled = isolating_at_most_all(compiled)
        message = "Every plan tried isolates more people than there are. The figures are for isolating all of them."
        warnings.append(Notice(code=Code.OVERDRAWN, message=message))
    replay, check = _check_optimum(compiled, best)
    for other in optimum.other_optima:
        if check.passed:
            break
        if other.feasible and (second := _check_optimum(compiled, other))[1].passed:
            message = f"A plan at {best.objective:.6g} failed its replay, so this is the next best found."
            warnings.append(Notice(code=Code.REJECTED, message=message, data={"objective": best.objective}))
            best = other
            replay, check = second
    status = "solved" if _all_met(replay) and not overdrawn else "infeasible"
    if not check.passed:
        status = "failed"
        warnings.append(_disagreement(best, check))
    if not optimum.converged:
        message = "The local solver did not converge. The figures are verified, but a better plan may lie nearby."
        warnings.append(Notice(code=Code.NOT_CONVERGED, message=message))
    warnings += [*optimum.warnings, *diagnose(compiled, best, over_samples), *doubt(optimum, options.tolerance)]
    relaxed = optimum.relaxed_objective
    relaxed = None if relaxed is None else min(relaxed, replay.figures.objective)
    how = {"method": optimum.method, "relaxed_objective": relaxed, "seed": options.seed, "tolerance": options.tolerance}
    how["lower_bound"] = optimum.lower_bound
    searches = searches_of(optimum, options.tolerance) or None
    return result_of(problem, compiled, replay, warnings, status=status, check=check, searches=searches, **how)


def _evaluate(compiled: CompiledProblem, plan: Plan, tolerance: float = ACCURATE) -> Evaluation:
    return CasadiSimulator(with_fixed(replace(compiled, outputs={}), plan.decisions)).evaluate(plan, tolerance)


def _check(compiled: CompiledProblem, evaluation: Evaluation) -> tuple[Replay, Check]:
    """Replay a plan and compare the objectives. If they disagree, both simulators try again at tighter tolerances."""
    replay = replay_plan(compiled, evaluation.plan)
    gap = _gap(compiled, evaluation, replay)
    if gap > AGREE_WITHIN:
        replay = replay_plan(compiled, evaluation.plan, rtol=TIGHTEST)
        gap = _gap(compiled, _evaluate(compiled, evaluation.plan, TIGHTEST), replay)
    return replay, Check(gap=gap, passed=gap <= AGREE_WITHIN)


def _check_optimum(compiled: CompiledProblem, evaluation: Evaluation) -> tuple[Replay, Check]:
    """As `_check`; and the replay must also meet the constraints, if the optimiser did."""
    try:
        replay, check = _check(compiled, evaluation)
    except RunError as error:
        if has_choices(compiled):
            error.cause = f"no plan was found that can be run. In the best of them, {error.cause}"
        raise
    return replay, Check(gap=check.gap, passed=check.passed and (_all_met(replay) or not evaluation.feasible))


def _gap(compiled: CompiledProblem, evaluation: Evaluation, replay: Replay) -> float:
    """The relative difference between the two objectives; 1 where the optimiser's simulator failed."""
    if not evaluation.ran:
        return 1.0
    objective, size = replay.figures.objective, objective_size(compiled, replay.plan, replay.run)
    # Costs that all but cancel leave an objective that is 0 for every purpose.
    scale = abs(objective) if abs(objective) > 1e-3 * size else size
    return abs(objective - evaluation.objective) / (scale or 1.0)


def _all_met(replay: Replay) -> bool:
    return all(constraint.met for constraint in replay.figures.constraints.values())


def _disagreement(evaluation: Evaluation, check: Check) -> Notice:
    """The warning for a check that failed."""
    fault = f"differ by {check.gap:.2g} on the objective" if check.gap > AGREE_WITHIN else "disagree on a constraint"
    message = (
        f"The optimiser and the reference simulator {fault}, even at tighter tolerances. Do not rely on this plan. "
        "The run may be extremely sensitive: look for a threshold that is only grazed, or shorten the horizon."
    )
    if evaluation.status in (Status.EXHAUSTED, Status.DIVERGED):
        message = (
            "The model is too stiff for the optimiser's simulator, so these figures come from the reference simulator "
            "alone. Remove the fastest flow, by merging the compartments that it joins, or shorten the run."
        )
    return Notice(code=Code.CHECK_FAILED, message=message, data={"gap": check.gap})
