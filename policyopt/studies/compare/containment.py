"""A policy must not lose to one that it contains: where it can copy a cheaper plan, it is solved again from there."""

import math
from collections.abc import Iterable
from dataclasses import replace

from policyopt.optimize.cut_short import cut_short_notice
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import finish, search
from policyopt.optimize.strategies.base import OptimizeResult, SearchEnd, Strategy
from policyopt.optimize.strategies.controls import MultistartControls
from policyopt.optimize.strategies.decisions import DecisionSearch
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.structure import has_choices, outer_decisions
from policyopt.optimize.thresholds import AGREE_WITHIN
from policyopt.problem.compiled import CompiledProblem, Plan, with_fixed
from policyopt.problem.problem import compiled_problem
from policyopt.problem.progress import Progress
from policyopt.results.result import Result, Search, search_was_cut_short
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.compare.translation import translations
from policyopt.studies.sweep.answer import score

_MENDABLE = 1e-4
"""The violation that rounding in a translation can explain."""


def cost_of(result: Result) -> float:
    """What a feasible, verified result is ranked by, and otherwise infinity."""
    return score(result) if result.status == "solved" else math.inf


def is_cheaper(one: Result, other: Result) -> bool:
    """Whether one result beats another by more than the two simulators may differ."""
    return cost_of(one) + AGREE_WITHIN * abs(score(one)) < cost_of(other)


def can_borrow(result: Result) -> bool:
    """Whether a result's policy has a choice of plans."""
    compiled = compiled_problem(result.problem, result.policy)
    return has_choices(compiled) and not compiled.replans


def borrow(target: Result, sources: Iterable[Result], options: SolveOptions, progress: Progress) -> Result:
    """The target's policy solved from the cheapest of these plans that it can copy; or else the target as it is."""
    options = replace(options, progress=progress, storage=None)
    for source in sorted(sources, key=cost_of):
        if start := _copy_of(source, target):
            result = finish(target.problem, target.policy, _solve_from(start, source, target, options), options)
            if is_cheaper(result, target):
                return result
    return target


def _copy_of(source: Result, target: Result) -> Evaluation | None:
    """A plan of the target's policy that beats the target. Under uncertainty, one that matches the source."""
    compiled = compiled_problem(target.problem, target.policy)
    tried: list[Plan] = []
    better = []
    for plan in translations(source, target):
        if plan in tried:
            continue
        tried.append(plan)
        copy = CasadiSimulator(_inner_problem(compiled, plan)).evaluate(plan)
        margin = AGREE_WITHIN * objective_scale(copy)
        if target.risk:
            if abs(copy.objective - source.objective) <= 10 * margin:
                return copy
        elif copy.violation <= _MENDABLE and copy.objective + margin < cost_of(target):
            if copy.feasible and copy.objective <= source.objective + margin:
                return copy
            better.append(copy)
    return min(better, key=lambda copy: copy.objective, default=None)


def _solve_from(start: Evaluation, source: Result, target: Result, options: SolveOptions) -> OptimizeResult:
    """The optimum near a copied plan, with the target's searches beside this one."""
    compiled = _inner_problem(compiled_problem(target.problem, target.policy), start.plan)
    origin = f"the best plan of the policy {source.policy}"
    optimum = OptimizeResult(start, f"copying {origin}")
    if has_choices(compiled) and not (dwell_rules(compiled) or target.risk):
        kind = MultistartControls if compiled.free_controls else DecisionSearch
        strategy: Strategy = kind([start.plan], origin)
        solved = search(compiled, options, strategy, known=[start.plan])
        optimum = solved if solved.evaluation.rank <= start.rank else optimum
    if search_was_cut_short(target.warnings) and not search_was_cut_short(optimum.warnings):
        optimum = replace(optimum, warnings=[*optimum.warnings, cut_short_notice()])
    if target.risk or search_was_cut_short(optimum.warnings):
        return optimum
    searches = [*(_end_of(each, start) for each in target.searches or ()), SearchEnd(origin, optimum.evaluation)]
    return replace(optimum, searches=searches, relaxed_objective=target.relaxed_objective)


def _end_of(earlier: Search, feasible: Evaluation) -> SearchEnd:
    """An earlier search, of which a result keeps only the cost."""
    if earlier.objective is None:
        return SearchEnd(earlier.method, Evaluation.unrunnable(feasible.plan))
    return SearchEnd(earlier.method, replace(feasible, objective=earlier.objective, residuals=0 * feasible.residuals))


def _inner_problem(compiled: CompiledProblem, plan: Plan) -> CompiledProblem:
    """The problem with its outer decisions as in this plan."""
    return with_fixed(replace(compiled, outputs={}), {name: plan.decisions[name] for name in outer_decisions(compiled)})
