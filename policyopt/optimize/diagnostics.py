"""Warnings about an optimum: what an analyst should know before trusting it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from policyopt.optimize.space import bound_near
from policyopt.optimize.structure import has_choices
from policyopt.problem.compiled import CompiledProblem, with_fixed
from policyopt.problem.expressions.tree import names
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_NUDGE = 0.01
"""The share by which a threshold is moved."""
_SENSITIVE, _SENSITIVE_WITH_A_ROUND = 0.03, 0.005
"""The rise in cost that is then worth a warning; and the same where the number of rounds changes too."""


def diagnose(compiled: CompiledProblem, best: Evaluation, sampled: bool) -> Iterator[Notice]:
    """Warnings of decisions on their bounds or on an edge, and of a problem without costs."""
    for name in compiled.free_decisions:
        bounds = compiled.decisions[name]
        bound = None if bounds.options else bound_near(bounds, best.plan.decisions[name], 1e-5)
        if bound is not None:
            side = "lower" if bound == bounds.low else "upper"
            message = f"{name} sits on its {side} bound, {bound:g}. If the range can be wider, it may do better."
            yield Notice(code=Code.AT_BOUND, message=message, data={"decision": name, "side": side, "bound": bound})
    if not sampled:  # samples smooth an edge away
        yield from _sensitive_thresholds(compiled, best)
    if not compiled.costs and has_choices(compiled):
        message = "There are no costs, so this is merely one of the plans that meet the constraints."
        yield Notice(code=Code.NO_COSTS, message=message)


def _sensitive_thresholds(compiled: CompiledProblem, best: Evaluation) -> Iterator[Notice]:
    """Warnings of thresholds at which being 1% off costs far more than 1%, or adds a round that costs."""
    conditions = [node for measure in compiled.measures for node in (measure.when, measure.until) if node]
    watched = {name for condition in conditions for name in names(condition)}
    thresholds = [name for name, bounds in compiled.decisions.items() if bounds.continuous and name in watched]
    if not thresholds or not best.feasible:
        return
    plan = best.plan
    simulator = CasadiSimulator(with_fixed(replace(compiled, outputs={}), plan.decisions))
    for name in thresholds:
        nudged = {}
        for way, factor in (("higher", 1 + _NUDGE), ("lower", 1 - _NUDGE)):
            decisions = plan.decisions | {name: plan.decisions[name] * factor}
            nudged[way] = simulator.evaluate(compiled.plan(decisions, plan.controls))
        way, worst = max(nudged.items(), key=lambda pair: pair[1].objective if pair[1].ran else -math.inf)
        rise = (worst.objective - best.objective) / objective_scale(best)
        recounted = worst.rounds != best.rounds
        if worst.ran and rise > (_SENSITIVE_WITH_A_ROUND if recounted else _SENSITIVE):
            rounds = f", with {sum(worst.rounds)} rounds in place of {sum(best.rounds)}" if recounted else ""
            message = f"This plan sits on an edge: with {name} 1% {way}, the cost rises by {rise:.1%}{rounds}."
            yield Notice(code=Code.SENSITIVE, message=message, data={"decision": name, "direction": way, "rise": rise})
