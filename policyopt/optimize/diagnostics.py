"""What an analyst should know about an optimum before trusting it."""

from dataclasses import replace

from policyopt.optimize.options import OptimizeResult
from policyopt.problem.compiled.problem import CompiledProblem, with_fixed
from policyopt.problem.expressions.tree import names
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_NUDGE = 0.01
_MUCH_MORE = 3


def about_the_optimum(compiled: CompiledProblem, found: OptimizeResult) -> list[Notice]:
    notices = [*found.warnings, *_bounds(compiled, found.evaluation), *_edges(compiled, found.evaluation)]
    if found.other_optima and found.evaluation.feasible:
        others = ", ".join(f"{rival.objective:.4g}" for rival in found.other_optima[:4])
        message = (
            f"Different starts ended at different optima: {found.evaluation.objective:.4g} here, and {others}. "
            "A better one may exist; another seed tries other starts."
        )
        notices.append(Notice(code=Code.LOCAL_OPTIMA, message=message))
    if not compiled.costs and (compiled.free_controls or compiled.free_decisions):
        message = "There are no costs, so this is merely one of the plans that meet the constraints."
        notices.append(Notice(code=Code.NO_COSTS, message=message))
    return notices


def _bounds(compiled: CompiledProblem, evaluation: Evaluation) -> list[Notice]:
    notices = []
    for name in compiled.free_decisions:
        (low, high, _, _, options), value = compiled.decisions[name], evaluation.plan.decisions[name]
        for side, bound in (("lower", low), ("upper", high)):
            if not options and abs(value - bound) <= 1e-5 * min(high - low, abs(bound) or high - low):
                message = f"{name} sits on its {side} bound, {bound:g}. If the range can be wider, it may do better."
                notices.append(Notice(code=Code.AT_BOUND, message=message))
    return notices


def _edges(compiled: CompiledProblem, evaluation: Evaluation) -> list[Notice]:
    """Thresholds at which being 1% off costs far more than 1%, or adds a round that costs."""
    conditions = [node for rule in compiled.measures for node in (rule.when, rule.until) if node]
    thresholds = [
        n
        for n in compiled.free_decisions
        if compiled.decisions[n].continuous and any(n in names(c) for c in conditions)
    ]
    if not thresholds or not evaluation.feasible:
        return []
    plan, notices = evaluation.plan, []
    simulator = CasadiSimulator(with_fixed(replace(compiled, outputs={}), plan.decisions))
    for name in thresholds:
        nudged = {
            word: simulator.evaluate(
                compiled.plan(plan.decisions | {name: plan.decisions[name] * factor}, plan.controls)
            )
            for word, factor in (("higher", 1 + _NUDGE), ("lower", 1 - _NUDGE))
        }
        word, worst = max(nudged.items(), key=lambda pair: pair[1].objective if pair[1].ran else -float("inf"))
        change = (worst.objective - evaluation.objective) / objective_scale(evaluation)
        recounted = worst.rounds != evaluation.rounds
        if worst.ran and change > _NUDGE * (0.5 if recounted else _MUCH_MORE):
            rounds = f", with {sum(worst.rounds)} rounds in place of {sum(evaluation.rounds)}" if recounted else ""
            message = f"This plan sits on an edge: with {name} 1% {word}, the cost rises by {change:.1%}{rounds}."
            notices.append(Notice(code=Code.SENSITIVE, message=message))
    return notices
