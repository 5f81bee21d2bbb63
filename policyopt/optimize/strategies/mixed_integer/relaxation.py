"""The continuous relaxation: the same problem with any value between the levels allowed, and no dwell rules."""

from collections.abc import Sequence
from dataclasses import replace

from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule, counting_totals
from policyopt.problem.compiled import CompiledProblem, ControlSpec, totals_in
from policyopt.problem.expressions.tree import number, rewrite


def relaxation(compiled: CompiledProblem, rules: Sequence[DwellRule]) -> CompiledProblem:
    """The relaxed problem. Gradients cannot see a count, so it is 1 in the costs, and a constraint on it is dropped."""
    counts = set(counting_totals(compiled, [rule.name for rule in rules]))
    controls = dict(compiled.controls)
    for rule in rules:
        kept = {key: node for key, node in controls[rule.name].numbers.items() if key in ("start", "step")}
        controls[rule.name] = ControlSpec({**kept, "min": number(rule.bounds.low), "max": number(rule.bounds.high)}, {})
    costs = {name: rewrite(cost, lambda n: number(1) if n in counts else n) for name, cost in compiled.costs.items()}
    constraints = {name: spec for name, spec in compiled.constraints.items() if counts.isdisjoint(totals_in(spec[:2]))}
    return replace(compiled, controls=controls, costs=costs, constraints=constraints)
