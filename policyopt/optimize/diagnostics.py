"""What an analyst should know about an optimum before trusting it."""

from dataclasses import replace

from policyopt.optimize.local.base import objective_scale
from policyopt.optimize.options import Found
from policyopt.optimize.strategies.nested import with_fixed
from policyopt.problem.compiled.problem import Case
from policyopt.problem.expressions.tree import names
from policyopt.results.result import Notice
from policyopt.simulation.casadi.simulator import Evaluator, Outcome

_NUDGE = 0.01
_MUCH_MORE = 3


def about_the_optimum(case: Case, found: Found) -> list[Notice]:
    notices = [*found.warnings, *_bounds(case, found.outcome), *_edges(case, found.outcome)]
    if found.rivals and found.outcome.feasible:
        others = ", ".join(f"{rival.objective:.4g}" for rival in found.rivals[:4])
        message = (
            f"Different starts ended at different optima: {found.outcome.objective:.4g} here, and {others}. "
            "A better one may exist; another seed tries other starts."
        )
        notices.append(Notice(code="local_optima", message=message))
    if not case.costs and (case.free_controls or case.free_decisions):
        message = "There are no costs, so this is merely one of the plans that meet the constraints."
        notices.append(Notice(code="no_costs", message=message))
    return notices


def _bounds(case: Case, outcome: Outcome) -> list[Notice]:
    notices = []
    for name in case.free_decisions:
        (low, high, _, _, options), value = case.decisions[name], outcome.plan.decisions[name]
        for side, bound in (("lower", low), ("upper", high)):
            if not options and abs(value - bound) <= 1e-5 * min(high - low, abs(bound) or high - low):
                message = f"{name} sits on its {side} bound, {bound:g}. If the range can be wider, it may do better."
                notices.append(Notice(code="at_bound", message=message))
    return notices


def _edges(case: Case, outcome: Outcome) -> list[Notice]:
    """Thresholds at which being 1% off costs far more than 1%, or adds a round that costs."""
    conditions = [node for rule in case.rules for node in (rule.when, rule.until) if node]
    thresholds = [
        n for n in case.free_decisions if case.decisions[n].continuous and any(n in names(c) for c in conditions)
    ]
    if not thresholds or not outcome.feasible:
        return []
    plan, notices = outcome.plan, []
    evaluator = Evaluator(with_fixed(replace(case, outputs={}), plan.decisions))
    for name in thresholds:
        nudged = {
            word: evaluator(case.plan(plan.decisions | {name: plan.decisions[name] * factor}, plan.controls))
            for word, factor in (("higher", 1 + _NUDGE), ("lower", 1 - _NUDGE))
        }
        word, worst = max(nudged.items(), key=lambda pair: pair[1].objective if pair[1].ran else -float("inf"))
        change = (worst.objective - outcome.objective) / objective_scale(outcome)
        recounted = worst.rounds != outcome.rounds
        if worst.ran and change > _NUDGE * (0.5 if recounted else _MUCH_MORE):
            rounds = f", with {sum(worst.rounds)} rounds in place of {sum(outcome.rounds)}" if recounted else ""
            message = f"This plan sits on an edge: with {name} 1% {word}, the cost rises by {change:.1%}{rounds}."
            notices.append(Notice(code="sensitive", message=message))
    return notices
