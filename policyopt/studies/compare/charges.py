"""Whether the costs and constraints treat every way of moving a lever alike."""

from collections.abc import Iterable

from policyopt.problem.compiled.problem import CompiledProblem, ConstraintSpec, totals_in
from policyopt.problem.expressions.tree import Node, names
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.totals import MEASURE_TOTALS


def not_charged(problem: Problem, compiled: CompiledProblem) -> list[str]:
    """The costs that a policy escapes: they name a decision that it lacks, or a measure that it acts without."""
    escaped = [key.removeprefix("costs.") for key in compiled.left_out if key.startswith("costs.")]
    if set(_measures(compiled.costs.values())) & {rule.name for rule in compiled.measures}:
        return escaped
    rules = [rule for policy in problem.policies for rule in compiled_problem(problem, policy).measures]
    moved = {*compiled.levers, *(rule.route for rule in compiled.measures if rule.route)}
    imitated = {rule.name for rule in rules if moved & {*rule.set, *rule.scale, rule.route}}
    return escaped + [name for name, node in compiled.costs.items() if imitated.intersection(_measures([node]))]


def why_unpriced(problem: Problem, compiled: CompiledProblem) -> str | None:
    """Why no free-form schedule can stand beside this policy, if none can."""
    if any(rule.route for rule in compiled.measures):
        return "isolation moves people at once, which no schedule of a lever does"
    if not compiled.levers:
        return "it moves no lever"
    for key in compiled.left_out:
        if not key.startswith("outputs."):
            return f"{key} names a decision, so it would not apply to a free-form schedule"
    goals = {f"costs.{name}": [node] for name, node in compiled.costs.items()}
    goals |= {f"constraints.{name}": [own.value, own.limit] for name, own in _binding(problem, compiled).items()}
    for key, nodes in goals.items():
        decisions = [name for node in nodes for name in names(node) if name in compiled.decisions]
        for kind, named in (("measure", _measures(nodes)), ("decision", decisions)):
            if named:
                return f"{key} names the {kind} {named[0]}, so it would not apply to a free-form schedule"
    return None


def own_constraints(problem: Problem, compiled: CompiledProblem) -> dict[str, ConstraintSpec]:
    """Those of a policy's own constraints that its free-form counterpart must meet too."""
    return {name: limit for name, limit in _binding(problem, compiled).items() if name not in problem.constraints}


def _binding(problem: Problem, compiled: CompiledProblem) -> dict[str, ConstraintSpec]:
    """A policy's own constraint on its decisions alone only shapes the family, as their ranges do."""
    return {
        name: limit
        for name, limit in compiled.constraints.items()
        if name in problem.constraints or totals_in([limit.value, limit.limit])
    }


def _measures(nodes: Iterable[Node]) -> list[str]:
    return [total.name for total in totals_in(nodes) if total.op in MEASURE_TOTALS]
