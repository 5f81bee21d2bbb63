"""The two basic questions: what is best, and what does this plan do."""

from dataclasses import replace
from pathlib import Path

from policyopt.optimize.check import AGREE_WITHIN, Replay, checked, isolating_at_most_all, result_of
from policyopt.optimize.found import Found, Settings
from policyopt.optimize.methods import optimise
from policyopt.optimize.notices import about_the_optimum
from policyopt.problem.case import Case
from policyopt.problem.errors import ProblemError, RunError
from policyopt.problem.problem import Problem, case_of
from policyopt.problem.progress import Progress, silent
from policyopt.problem.result import Check, Notice, Result
from policyopt.symbolic.evaluator import FEASIBLE_WITHIN, OVERDRAFT_YARDSTICK, Outcome
from policyopt.symbolic.tick import Status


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
    settings, case = Settings(seed, tolerance, trials, jobs, storage, progress), case_of(problem, policy)
    return verified(problem, case, optimise(case, settings), settings)


def simulate(problem: Problem, *, policy: str | None = None, progress: Progress = silent) -> Result:
    case = case_of(problem, policy)
    if free := [*case.free_decisions, *case.free_controls]:
        remedy = "give a control times and values" if case.free_controls else f"fix each, as in --set {free[0]}=VALUE"
        raise ProblemError(
            f"simulate needs a fixed plan, but this policy leaves {', '.join(free)} free; use solve, or {remedy}",
            f"policies.{case.policy}",
        )
    progress("simulating")
    seen, check = checked(case, outcome := optimise(case, Settings()).outcome)
    status, warnings = ("simulated", []) if check.passed else ("failed", [_disagreement(outcome, check)])
    return result_of(problem, case, seen, warnings, status=status, check=check, method="reference simulator")


def verified(problem: Problem, case: Case, found: Found, settings: Settings) -> Result:
    """The result of replaying what was found. If the replay rejects it, the next best optimum stands in."""
    settings.progress("checking the answer")
    warnings: list[Notice] = []
    if overdrawn := _isolates_too_many(case, found.outcome):
        case = isolating_at_most_all(case)
        message = "Every plan tried isolates more people than there are. The figures are for isolating all of them."
        warnings.append(Notice(code="overdrawn", message=message))
    seen, check = _checked_in_a_search(case, found.outcome)
    for rival in found.rivals if not _stands(found.outcome, seen, check) else ():
        if rival.feasible and _stands(rival, *(second := _checked_in_a_search(case, rival))):
            message = f"A plan at {found.outcome.objective:.6g} failed its replay, so this is the next best found."
            warnings.append(Notice(code="rejected", message=message))
            found, (seen, check) = replace(found, outcome=rival, rivals=[]), second
            break
    if not _stands(found.outcome, seen, check):
        status, check = "failed", check.model_copy(update={"passed": False})
        warnings.append(_disagreement(found.outcome, check))
    else:
        status = "solved" if _all_met(seen) and not overdrawn else "infeasible"
    relaxed = found.relaxed_objective
    return result_of(
        problem,
        case,
        seen,
        [*warnings, *about_the_optimum(case, found)],
        status=status,
        check=check,
        method=found.method,
        relaxed_objective=None if relaxed is None else min(relaxed, seen.figures.objective),
        seed=settings.seed,
        tolerance=settings.tolerance,
    )


def _searched(case: Case) -> bool:
    return bool(case.free_controls or case.free_decisions)


def _isolates_too_many(case: Case, outcome: Outcome) -> bool:
    return _searched(case) and outcome.ran and outcome.excesses[-1] > FEASIBLE_WITHIN * OVERDRAFT_YARDSTICK


def _checked_in_a_search(case: Case, outcome: Outcome) -> tuple[Replay, Check]:
    try:
        return checked(case, outcome)
    except RunError as error:
        if _searched(case):
            error.cause = f"no plan was found that can be run. In the best of them, {error.cause}"
        raise


def _all_met(seen: Replay) -> bool:
    return all(constraint.met for constraint in seen.figures.constraints.values())


def _stands(outcome: Outcome, seen: Replay, check: Check) -> bool:
    return check.passed and (_all_met(seen) or not outcome.feasible)


def _disagreement(outcome: Outcome, check: Check) -> Notice:
    if outcome.status == Status.EXHAUSTED:
        message = (
            "The model is too stiff for the optimiser's simulator, so these figures come from the reference simulator "
            "alone. Remove the fastest flow, by merging the compartments that it joins, or shorten the run."
        )
        return Notice(code="check_failed", message=message)
    fault = f"differ by {check.gap:.2g} on the objective" if check.gap > AGREE_WITHIN else "disagree on a constraint"
    message = (
        f"The optimiser and the reference simulator {fault}, even at tighter tolerances. Do not rely on this plan. "
        "The run may be extremely sensitive: look for a threshold that is only grazed, or shorten the horizon."
    )
    return Notice(code="check_failed", message=message)
