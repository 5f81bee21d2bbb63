"""Solve each policy, then the free-form schedules that price them, and rank the results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

from policyopt.io.study_storage import check_storage
from policyopt.optimize.options import SolveOptions
from policyopt.problem.errors import SolverError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.results.result import Result
from policyopt.studies.compare.charges import not_charged, why_unpriced
from policyopt.studies.compare.comparison import Comparison, Failure, Price, Standing
from policyopt.studies.compare.counterpart import Counterpart, counterparts, solved_from
from policyopt.studies.compare.feedback import feedback_of
from policyopt.studies.compare.time_under_measures import burden_of
from policyopt.studies.executor import UNVERIFIED, Failed, run_all
from policyopt.studies.solve import solve_policy

Answers = dict[str, Result | Failed]

_UNCERTAIN = "under uncertainty a rule that reacts can beat every schedule"


def compare(problem: Problem, policies: Sequence[str], settings: SolveOptions) -> Comparison:
    cases = {name: compiled_problem(problem, name) for name in (*policies, "none")}
    if any(compiled.free_decisions for compiled in cases.values()):
        check_storage(settings.storage)
    answers = _solve_all(dict.fromkeys(cases, problem), settings)
    reasons = {
        name: _UNCERTAIN if problem.uncertainty else why_unpriced(problem, compiled) for name, compiled in cases.items()
    }
    priced = [best for name in cases if (best := _solved(answers[name])) and not reasons[name]]
    against = counterparts(problem, priced)
    answers |= _solve_all({own.policy: own.problem for own in against.values() if own.policy not in answers}, settings)
    answers |= _improved(answers, against, settings)

    results = sorted((own for name in cases if isinstance(own := answers[name], Result)), key=_order)
    failures = [Failure(policy=name, message=fault) for name in cases if (fault := _fault(answers[name]))]
    if not results:
        raise SolverError(f"every policy failed; {failures[0].policy}: {failures[0].message}")
    standings = []
    for place, result in enumerate(results, 1):
        if counterpart := against.get(result.policy):
            price = _price(result, counterpart.policy, answers[counterpart.policy], settings.tolerance)
        else:
            price = Price(withheld=reasons[result.policy] or _fault(result) or "it breaks a constraint")
        standings.append(_standing(result, place, price))
    ranked = [result for result, own in zip(results, standings, strict=True) if own.rank and result.risk]
    return Comparison(
        status=_status(results, failures),
        standings=standings,
        failures=failures,
        feedback=feedback_of(ranked, settings.seed),
        results=results,
        free_forms=[own for name, own in answers.items() if name not in cases and isinstance(own, Result)],
    )


def _solve_all(problems: Mapping[str, Problem], settings: SolveOptions) -> Answers:
    # A study's file takes one writer, so with storage the processes go to each search in turn.
    side_by_side = settings.storage is None and len(problems.keys() - {"none"}) > 1
    each = replace(settings, jobs=1 if side_by_side else settings.jobs, progress=silent)
    tasks = {name: partial(_solve, problem, name, each) for name, problem in problems.items()}
    return run_all(tasks, settings.jobs if side_by_side else 1, settings.progress)


def _solve(problem: Problem, policy: str, settings: SolveOptions, progress: Progress) -> Result:
    return solve_policy(problem, policy, replace(settings, progress=progress)).result


def _solve_from(counterpart: Counterpart, rival: Result, settings: SolveOptions, progress: Progress) -> Result:
    return solved_from(counterpart, rival, replace(settings, progress=progress))


def _improved(answers: Answers, against: Mapping[str, Counterpart], settings: SolveOptions) -> Answers:
    """A free-form schedule that a simpler policy beats is a poor local optimum, so it starts again from there."""
    tasks, each = {}, replace(settings, jobs=1, progress=silent)
    for name in sorted(against, key=lambda name: _cost(answers[name])):
        rival, free = answers[name], against[name].policy
        if isinstance(rival, Result) and free not in tasks and rival.objective < _cost(answers[free]):
            tasks[free] = partial(_solve_from, against[name], rival, each)
    again = run_all(tasks, settings.jobs, settings.progress)
    return {name: own for name, own in again.items() if _cost(own) < _cost(answers[name])}


def _solved(answer: Result | Failed) -> Result | None:
    return answer if isinstance(answer, Result) and answer.status == "solved" else None


def _cost(answer: Result | Failed) -> float:
    return result.objective if (result := _solved(answer)) else math.inf


def _fault(answer: Result | Failed) -> str | None:
    if isinstance(answer, Failed):
        return answer.message
    return UNVERIFIED if answer.status == "failed" else None


def _price(result: Result, name: str, answer: Result | Failed, tolerance: float) -> Price:
    if not (free := _solved(answer)):
        return Price(withheld=f"no free-form schedule was found: {_fault(answer) or 'each broke a constraint'}")
    excess = result.objective - free.objective
    if excess < -tolerance * sum(map(abs, free.costs.values())):
        return Price(withheld="the search found no free-form schedule as good as this plan")
    excess = max(excess, 0.0)
    return Price(excess=excess, share=excess / abs(free.objective) if free.objective else None, free_form=name)


def _escaped(result: Result) -> list[str]:
    return not_charged(result.problem, compiled_problem(result.problem, result.policy))


def _order(result: Result) -> tuple[bool, bool, bool, float]:
    cost = result.risk.value if result.risk else result.objective
    return result.status == "failed", result.status == "infeasible", bool(_escaped(result)), cost


def _standing(result: Result, place: int, price: Price) -> Standing:
    burden, escaped = burden_of(result), _escaped(result)
    return Standing(
        policy=result.policy,
        rank=place if result.status == "solved" and not escaped else None,
        not_charged=escaped,
        days_under_measures=math.fsum(end - start for start, end in burden.spells),
        switch_count=burden.switches,
        price_of_simplicity=price,
    )


def _status(results: Sequence[Result], failures: Sequence[Failure]) -> Literal["solved", "infeasible", "failed"]:
    met = any(result.status == "solved" for result in results)
    answered = any(result.status != "failed" and result.policy != "none" for result in results)
    if any(failure.policy != "none" for failure in failures) and not (met and answered):
        return "failed"
    return "solved" if met else "infeasible"
