"""What it is worth to react to the epidemic, when the epidemic is uncertain."""

import math
from collections.abc import Sequence

import numpy as np

from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.optimize.uncertainty.statistics import influence
from policyopt.optimize.uncertainty.validation import run_samples
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.expressions.tree import walk
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Result, plan_of
from policyopt.simulation.ensemble import tail_share
from policyopt.studies.compare.comparison import Feedback


def reacts(compiled: CompiledProblem) -> bool:
    """Whether a measure looks at the state of the epidemic, and not only at the time."""
    model = compiled.dynamics
    state = {*model.initial, *model.quantities} - model.scope.constants
    parts = (part for rule in compiled.measures for formula in rule.formulas() for part in walk(formula))
    return any(part.name in state for part in parts)


def feedback_of(ranked: Sequence[Result], seed: int) -> Feedback | None:
    """The best rule against the best schedule, sample by sample."""
    best = {reacts(compiled_problem(own.problem, own.policy)): own for own in reversed(ranked) if own.policy != "none"}
    if len(best) < 2:
        return None
    rule, schedule, problem = best[True], best[False], ranked[0].problem
    assert problem.uncertainty is not None
    assert rule.risk is not None
    assert schedule.risk is not None
    draws = draw_samples(problem, Use.REPORTING, problem.uncertainty.fresh_samples, seed)
    rows = [run_samples(compiled_problem(problem, own.policy), plan_of(own), draws.samples) for own in (rule, schedule)]
    pairs = np.array([(a.objective, b.objective) for a, b in zip(*rows, strict=True) if a and b]).reshape(-1, 2).T
    if not (count := pairs.shape[1]):
        return None
    tail = tail_share(rule.risk.statistic, problem.uncertainty.tail_level, count)
    spread = float((influence(pairs[0], tail) - influence(pairs[1], tail)).std())
    return Feedback(
        rule=rule.policy,
        schedule=schedule.policy,
        saving=schedule.risk.value - rule.risk.value,
        error=None if rule.risk.error is None else spread / math.sqrt(max(min(draws.independent, count) - 1, 1)),
        cheaper_in=float((pairs[0] < pairs[1]).mean()),
    )
