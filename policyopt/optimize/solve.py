"""The two basic questions: what is best, and what does this plan do."""

from dataclasses import replace
from pathlib import Path

from policyopt.optimize.diagnostics import about_the_optimum
from policyopt.optimize.options import OptimizeResult, SolveOptions
from policyopt.optimize.replay import AGREE_WITHIN, Replay, check_plan, isolating_at_most_all, result_of
from policyopt.optimize.strategies.selection import optimise
from policyopt.optimize.uncertainty.risk import risk_of
from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.optimize.uncertainty.strategy import optimise_over_samples
from policyopt.optimize.uncertainty.validation import rows_of
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem, with_fixed
from policyopt.problem.errors import ProblemError, RunError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.results.result import Check, Notice, Result, plan_of
from policyopt.results.warnings import Code
from policyopt.simulation.base import FEASIBLE_WITHIN, OVERDRAFT_SCALE, Evaluation
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.casadi.simulator import CasadiSimulator


def solve(
    problem: Problem,
    *,
    policy: str | None = None,
    seed: int = 0,
    tolerance: float = 1e-4,
    trials: int | None = None,
    jobs: int = 1,
    storage: str | Path | None = None,
    progress: Progress = silent,
) -> Result:
    settings, compiled = (
        SolveOptions(seed, tolerance, trials, jobs, storage, progress),
        compiled_problem(problem, policy),
    )
    return solved(problem, compiled, settings)


def solved(problem: Problem, compiled: CompiledProblem, settings: SolveOptions) -> Result:
    uncertainty = problem.uncertainty
    sampled = uncertainty and uncertainty.required and (compiled.constraints or uncertainty.optimize != "nominal")
    if not (sampled and _searched(compiled)):
        result = verified(problem, compiled, optimise(compiled, settings), settings)
        return _with_risk(result, settings, reached=True) if uncertainty else result
    found = optimise_over_samples(problem, compiled, settings)
    result = verified(
        problem, compiled, replace(found, evaluation=_at_nominal(compiled, found.evaluation.plan)), settings
    )
    # An edge at the nominal values is smoothed away over samples.
    warnings = [notice for notice in result.warnings if notice.code != "sensitive"]
    return _with_risk(result.model_copy(update={"warnings": warnings}), settings, reached=found.evaluation.feasible)


def _at_nominal(compiled: CompiledProblem, plan: Plan) -> Evaluation:
    return CasadiSimulator(with_fixed(replace(compiled, outputs={}), plan.decisions)).evaluate(plan)


def _with_risk(result: Result, settings: SolveOptions, *, reached: bool) -> Result:
    """Fresh samples decide the status. `reached` is whether the search met the constraints in its own."""
    problem, compiled = result.problem, compiled_problem(result.problem, result.policy)
    assert problem.uncertainty is not None
    if any(notice.code == "overdrawn" for notice in result.warnings):
        return result
    draws = draw_samples(problem, Use.REPORTING, problem.uncertainty.fresh_samples, settings.seed)
    rows = rows_of(compiled, plan_of(result), draws.samples, progress=settings.progress)
    risk, warnings = risk_of(result, draws, rows, settings.seed)
    status = result.status if risk.check.passed else "failed"
    if status != "failed" and risk.probability is not None:
        too_often = {"chance_broken"} if reached else {"chance_broken", "chance_unclear", "unrunnable"}
        status = "infeasible" if any(notice.code in too_often for notice in warnings) else "solved"
        if status == "solved" and not reached:
            message = (
                "No plan met the constraints in enough of the search's own samples, so this is the safest found, and "
                "its cost was not minimised. Lower the probability a little, or add samples."
            )
            warnings.append(Notice(code=Code.SAFEST_FOUND, message=message))
    return result.model_copy(update={"risk": risk, "status": status, "warnings": [*result.warnings, *warnings]})


def simulate(problem: Problem, *, policy: str | None = None, progress: Progress = silent) -> Result:
    compiled = compiled_problem(problem, policy)
    if free := [*compiled.free_decisions, *compiled.free_controls]:
        remedy = (
            "give a control times and values" if compiled.free_controls else f"fix each, as in --set {free[0]}=VALUE"
        )
        raise ProblemError(
            f"simulate needs a fixed plan, but this policy leaves {', '.join(free)} free; use solve, or {remedy}",
            f"policies.{compiled.policy}",
        )
    progress("simulating")
    result = evaluated(problem, compiled, compiled.plan())
    if problem.uncertainty:
        message = (
            "This run uses the nominal values, and nothing comes late. `policyopt stress` samples the uncertainty."
        )
        return result.model_copy(update={"warnings": [*result.warnings, Notice(code=Code.NOMINAL, message=message)]})
    return result


def evaluated(problem: Problem, compiled: CompiledProblem, plan: Plan) -> Result:
    """What a given plan does at the nominal values."""
    seen, check = check_plan(compiled, evaluation := _at_nominal(compiled, plan))
    status, warnings = ("simulated", []) if check.passed else ("failed", [_disagreement(evaluation, check)])
    return result_of(problem, compiled, seen, warnings, status=status, check=check, method="reference simulator")


def verified(problem: Problem, compiled: CompiledProblem, found: OptimizeResult, settings: SolveOptions) -> Result:
    """The result of replaying what was found. If the replay rejects it, the next best optimum stands in."""
    settings.progress("checking the answer")
    warnings: list[Notice] = []
    if overdrawn := _isolates_too_many(compiled, found.evaluation):
        compiled = isolating_at_most_all(compiled)
        message = "Every plan tried isolates more people than there are. The figures are for isolating all of them."
        warnings.append(Notice(code=Code.OVERDRAWN, message=message))
    seen, check = _checked_in_a_search(compiled, found.evaluation)
    for rival in found.other_optima if not _stands(found.evaluation, seen, check) else ():
        if rival.feasible and _stands(rival, *(second := _checked_in_a_search(compiled, rival))):
            message = f"A plan at {found.evaluation.objective:.6g} failed its replay, so this is the next best found."
            warnings.append(Notice(code=Code.REJECTED, message=message))
            found, (seen, check) = replace(found, evaluation=rival, other_optima=[]), second
            break
    if not _stands(found.evaluation, seen, check):
        status, check = "failed", check.model_copy(update={"passed": False})
        warnings.append(_disagreement(found.evaluation, check))
    else:
        status = "solved" if _all_met(seen) and not overdrawn else "infeasible"
    relaxed = found.relaxed_objective
    return result_of(
        problem,
        compiled,
        seen,
        [*warnings, *about_the_optimum(compiled, found)],
        status=status,
        check=check,
        method=found.method,
        relaxed_objective=None if relaxed is None else min(relaxed, seen.figures.objective),
        seed=settings.seed,
        tolerance=settings.tolerance,
    )


def _searched(compiled: CompiledProblem) -> bool:
    return bool(compiled.free_controls or compiled.free_decisions)


def _isolates_too_many(compiled: CompiledProblem, evaluation: Evaluation) -> bool:
    return _searched(compiled) and evaluation.ran and evaluation.residuals[-1] > FEASIBLE_WITHIN * OVERDRAFT_SCALE


def _checked_in_a_search(compiled: CompiledProblem, evaluation: Evaluation) -> tuple[Replay, Check]:
    try:
        return check_plan(compiled, evaluation)
    except RunError as error:
        if _searched(compiled):
            error.cause = f"no plan was found that can be run. In the best of them, {error.cause}"
        raise


def _all_met(seen: Replay) -> bool:
    return all(constraint.met for constraint in seen.figures.constraints.values())


def _stands(evaluation: Evaluation, seen: Replay, check: Check) -> bool:
    return check.passed and (_all_met(seen) or not evaluation.feasible)


def _disagreement(evaluation: Evaluation, check: Check) -> Notice:
    if evaluation.status in (Status.EXHAUSTED, Status.DIVERGED):
        message = (
            "The model is too stiff for the optimiser's simulator, so these figures come from the reference simulator "
            "alone. Remove the fastest flow, by merging the compartments that it joins, or shorten the run."
        )
        return Notice(code=Code.CHECK_FAILED, message=message)
    fault = f"differ by {check.gap:.2g} on the objective" if check.gap > AGREE_WITHIN else "disagree on a constraint"
    message = (
        f"The optimiser and the reference simulator {fault}, even at tighter tolerances. Do not rely on this plan. "
        "The run may be extremely sensitive: look for a threshold that is only grazed, or shorten the horizon."
    )
    return Notice(code=Code.CHECK_FAILED, message=message)
