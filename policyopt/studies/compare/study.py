"""A comparison: solve each policy, let it copy cheaper plans, price it against a free-form schedule, and rank."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

from policyopt.io.study_storage import check_storage
from policyopt.optimize.options import SolveOptions
from policyopt.problem.deadline import limited
from policyopt.problem.errors import SolverError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.results.result import Result, search_was_cut_short
from policyopt.studies.compare.charges import uncharged_costs, why_no_counterpart
from policyopt.studies.compare.comparison import Comparison, Failure, Price, Standing
from policyopt.studies.compare.containment import borrow, can_borrow, is_cheaper
from policyopt.studies.compare.counterpart import Counterpart, counterparts, solve_counterpart
from policyopt.studies.compare.feedback import value_of_feedback
from policyopt.studies.compare.time_under_measures import time_under_measures
from policyopt.studies.executor import UNVERIFIED, Failed, run_all
from policyopt.studies.solve import solve_with_progress, worker_options
from policyopt.studies.sweep.answer import score

Answers = dict[str, Result | Failed]
"""By the name of the policy."""
Solve = Callable[[SolveOptions, Progress], Result]

_POLICIES_SHARE = 0.8
"""Of a time limit. The rest is for the free-form schedules that price them."""
_COPIES_SHARE = 0.5
"""Of that rest, what may first go to improving the plans that policies copy from one another."""


def compare(problem: Problem, policies: Sequence[str], options: SolveOptions) -> Comparison:
    """Rank the policies beside doing nothing, each with its price of simplicity: its excess over its counterpart."""
    compared = {name: compiled_problem(problem, name) for name in (*policies, "none")}
    task_options = worker_options(options)
    if any(compiled.free_decisions for compiled in compared.values()):
        check_storage(options.storage)
    with limited(share=_POLICIES_SHARE):
        answers = _solve_all(
            {name: partial(solve_with_progress, problem, name) for name in compared}, options, task_options
        )
    with limited(share=_COPIES_SHARE):
        answers |= _share_plans(answers, options, task_options)

    reasons = {name: why_no_counterpart(problem, compiled) for name, compiled in compared.items()}
    to_price = [_if_solved(answers[name]) for name in compared if reasons[name] is None]
    counterpart_of = counterparts(problem, filter(None, to_price))
    unsolved: dict[str, Solve] = {
        counterpart.policy: partial(solve_counterpart, counterpart, None)
        for counterpart in counterpart_of.values()
        if counterpart.policy not in answers
    }
    answers |= _solve_all(unsolved, options, task_options)
    answers |= _restart_beaten(answers, counterpart_of, options, task_options)

    results = sorted((answer for name in compared if isinstance(answer := answers[name], Result)), key=_ranking_key)
    messages = {name: _failure_message(answers[name]) for name in compared}
    failures = [Failure(policy=name, message=message) for name, message in messages.items() if message]
    if not results:
        raise SolverError(f"every policy failed; {failures[0].policy}: {failures[0].message}")
    standings = []
    for place, result in enumerate(results, 1):
        if counterpart := counterpart_of.get(result.policy):
            price = _price(result, counterpart.policy, answers[counterpart.policy], options.tolerance)
        else:
            price = Price(withheld=reasons[result.policy] or messages[result.policy] or "it breaks a constraint")
        standings.append(_standing(result, place, price))
    ranked = [result for result, standing in zip(results, standings, strict=True) if standing.rank and result.risk]
    return Comparison(
        status=_status(results, failures),
        standings=standings,
        failures=failures,
        feedback=value_of_feedback(ranked, options.seed),
        results=results,
        free_forms=[answer for name, answer in answers.items() if name not in compared and isinstance(answer, Result)],
    )


def _solve_all(solves: Mapping[str, Solve], options: SolveOptions, task_options: SolveOptions) -> Answers:
    """Run the solves on the cluster, or side by side in the jobs, or in turn with all the jobs for each search."""
    jobs = options.jobs
    # A study's file takes one writer, and a lone solve would leave the other processes idle.
    in_turn = options.storage is not None or len(solves.keys() - {"none"}) <= 1
    if options.scheduler is None and in_turn:
        task_options = replace(task_options, jobs=jobs)
        jobs = 1
    tasks = {name: partial(solve, task_options) for name, solve in solves.items()}
    return run_all(tasks, jobs, options.progress, scheduler=options.scheduler, searchless=["none"])


def _share_plans(answers: Answers, options: SolveOptions, task_options: SolveOptions) -> Answers:
    """Offer each policy the plans that beat it, and then those that come of that, until none gains."""
    results = {name: answer for name, answer in answers.items() if isinstance(answer, Result)}
    offered = list(results.values())
    for _ in results:
        tasks = {
            name: partial(borrow, result, cheaper, task_options)
            for name, result in results.items()
            if (cheaper := [source for source in offered if is_cheaper(source, result)]) and can_borrow(result)
        }
        borrowed = run_all(tasks, options.jobs, options.progress, scheduler=options.scheduler).values()
        offered = [new for new in borrowed if isinstance(new, Result) and is_cheaper(new, results[new.policy])]
        results |= {new.policy: new for new in offered}
    return {**results}


def _restart_beaten(
    answers: Answers, counterpart_of: Mapping[str, Counterpart], options: SolveOptions, task_options: SolveOptions
) -> Answers:
    """Solve each counterpart that a simpler policy beats again from there, and return those that improve.

    Such a counterpart is a poor local optimum. It starts from the cheapest policy that it prices.
    """
    tasks = {}
    for name in sorted(counterpart_of, key=lambda name: _cost(answers[name])):
        simpler, counterpart = answers[name], counterpart_of[name]
        assert isinstance(simpler, Result)
        if counterpart.policy not in tasks and simpler.objective < _cost(answers[counterpart.policy]):
            tasks[counterpart.policy] = partial(solve_counterpart, counterpart, simpler, task_options)
    restarted = run_all(tasks, options.jobs, options.progress, scheduler=options.scheduler)
    return {name: answer for name, answer in restarted.items() if _cost(answer) < _cost(answers[name])}


def _if_solved(answer: Result | Failed) -> Result | None:
    return answer if isinstance(answer, Result) and answer.status == "solved" else None


def _cost(answer: Result | Failed) -> float:
    """The objective of a feasible, verified result, and otherwise infinity."""
    result = _if_solved(answer)
    return result.objective if result else math.inf


def _failure_message(answer: Result | Failed) -> str | None:
    if isinstance(answer, Failed):
        return answer.message
    return UNVERIFIED if answer.status == "failed" else None


def _price(result: Result, counterpart: str, answer: Result | Failed, tolerance: float) -> Price:
    """The excess of a result's objective over its counterpart's `answer`, or why that cannot be told."""
    free_form = _if_solved(answer)
    if free_form is None:
        reason = _failure_message(answer) or "each broke a constraint"
        return Price(withheld=f"no free-form schedule was found: {reason}")
    if search_was_cut_short([*result.warnings, *free_form.warnings]):
        return Price(withheld="a search was cut short")
    excess = result.objective - free_form.objective
    if excess < -tolerance * sum(map(abs, free_form.costs.values())):
        return Price(withheld="the search found no free-form schedule as good as this plan")
    excess = max(excess, 0.0)
    share = excess / abs(free_form.objective) if free_form.objective else None
    return Price(excess=excess, share=share, free_form=counterpart)


def _uncharged_costs(result: Result) -> list[str]:
    return uncharged_costs(result.problem, compiled_problem(result.problem, result.policy))


def _ranking_key(result: Result) -> tuple[bool, bool, bool, float]:
    """By cost; but after all others come those that escape a cost, then the infeasible, then the unverified."""
    return result.status == "failed", result.status == "infeasible", bool(_uncharged_costs(result)), score(result)


def _standing(result: Result, place: int, price: Price) -> Standing:
    under_measures, uncharged = time_under_measures(result), _uncharged_costs(result)
    return Standing(
        policy=result.policy,
        rank=place if result.status == "solved" and not uncharged else None,
        not_charged=uncharged,
        days_under_measures=under_measures.duration,
        switch_count=under_measures.switches,
        price_of_simplicity=price,
    )


def _status(results: Sequence[Result], failures: Sequence[Failure]) -> Literal["solved", "infeasible", "failed"]:
    """The status of the whole. A failure decides it only where the other policies give no feasible answer."""
    any_feasible = any(result.status == "solved" for result in results)
    any_verified = any(result.status != "failed" and result.policy != "none" for result in results)
    if any(failure.policy != "none" for failure in failures) and not (any_feasible and any_verified):
        return "failed"
    return "solved" if any_feasible else "infeasible"
