"""The value of feedback: what it is worth to react to the epidemic, when the epidemic is uncertain."""

import math
from collections.abc import Sequence

import numpy as np

from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.optimize.uncertainty.statistics import influence
from policyopt.optimize.uncertainty.validation import run_samples
from policyopt.problem.compiled import CompiledProblem
from policyopt.problem.expressions.tree import walk
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Result, plan_of
from policyopt.simulation.ensemble import tail_share
from policyopt.studies.compare.comparison import Feedback


def has_feedback(compiled: CompiledProblem) -> bool:
    """Whether a measure looks at the state of the epidemic, and not only at the time."""
    model = compiled.dynamics
    state = {*model.initial, *model.quantities} - model.scope.constants
    nodes = (node for measure in compiled.measures for formula in measure.formulas() for node in walk(formula))
    return any(node.name in state for node in nodes)


def value_of_feedback(ranked: Sequence[Result], seed: int) -> Feedback | None:
    """The best rule against the best open-loop schedule, paired sample by sample. None unless there are both."""
    rules, schedules = [], []
    for result in ranked:
        if has_feedback(compiled_problem(result.problem, result.policy)):
            rules.append(result)
        elif result.policy != "none":
            schedules.append(result)
    if not (rules and schedules):
        return None
    rule, schedule = rules[0], schedules[0]
    problem = ranked[0].problem
    assert problem.uncertainty is not None
    assert rule.risk is not None
    assert schedule.risk is not None
    sample_set = draw_samples(problem, Use.REPORTING, problem.uncertainty.fresh_samples, seed)
    runs = [
        run_samples(compiled_problem(problem, result.policy), plan_of(result), sample_set.samples)
        for result in (rule, schedule)
    ]
    pairs = [(one.objective, other.objective) for one, other in zip(*runs, strict=True) if one and other]
    if not pairs:
        return None
    rule_costs, schedule_costs = np.array(pairs).T
    tail = tail_share(rule.risk.statistic, problem.uncertainty.tail_level, len(pairs))
    deviation = float((influence(rule_costs, tail) - influence(schedule_costs, tail)).std())
    degrees_of_freedom = max(min(sample_set.independent, len(pairs)) - 1, 1)
    return Feedback(
        rule=rule.policy,
        schedule=schedule.policy,
        saving=schedule.risk.value - rule.risk.value,
        error=None if rule.risk.error is None else deviation / math.sqrt(degrees_of_freedom),
        cheaper_in=float((rule_costs < schedule_costs).mean()),
    )
