"""Whether the costs and constraints treat every way of moving a lever alike."""

from collections.abc import Iterable

from policyopt.problem.compiled.problem import Case, Limit, totals_in
from policyopt.problem.expressions.tree import MEASURE_TOTALS, Node, names
from policyopt.problem.problem import Problem, case_of


def not_charged(problem: Problem, case: Case) -> list[str]:
    """The costs that a policy escapes: they name a decision that it lacks, or a measure that it acts without."""
    escaped = [key.removeprefix("costs.") for key in case.left_out if key.startswith("costs.")]
    if set(_measures(case.costs.values())) & {rule.name for rule in case.rules}:
        return escaped
    rules = [rule for policy in problem.policies for rule in case_of(problem, policy).rules]
    moved = {*case.levers, *(rule.route for rule in case.rules if rule.route)}
    imitated = {rule.name for rule in rules if moved & {*rule.set, *rule.scale, rule.route}}
    return escaped + [name for name, node in case.costs.items() if imitated.intersection(_measures([node]))]


def why_unpriced(problem: Problem, case: Case) -> str | None:
    """Why no free-form schedule can stand beside this policy, if none can."""
    if any(rule.route for rule in case.rules):
        return "isolation moves people at once, which no schedule of a lever does"
    if not case.levers:
        return "it moves no lever"
    for key in case.left_out:
        if not key.startswith("outputs."):
            return f"{key} names a decision, so it would not apply to a free-form schedule"
    goals = {f"costs.{name}": [node] for name, node in case.costs.items()}
    goals |= {f"constraints.{name}": [own.value, own.limit] for name, own in _binding(problem, case).items()}
    for key, nodes in goals.items():
        decisions = [name for node in nodes for name in names(node) if name in case.decisions]
        for kind, named in (("measure", _measures(nodes)), ("decision", decisions)):
            if named:
                return f"{key} names the {kind} {named[0]}, so it would not apply to a free-form schedule"
    return None


def own_constraints(problem: Problem, case: Case) -> dict[str, Limit]:
    """Those of a policy's own constraints that its free-form counterpart must meet too."""
    return {name: limit for name, limit in _binding(problem, case).items() if name not in problem.constraints}


def _binding(problem: Problem, case: Case) -> dict[str, Limit]:
    """A policy's own constraint on its decisions alone only shapes the family, as their ranges do."""
    return {
        name: limit
        for name, limit in case.constraints.items()
        if name in problem.constraints or totals_in([limit.value, limit.limit])
    }


def _measures(nodes: Iterable[Node]) -> list[str]:
    return [total.name for total in totals_in(nodes) if total.op in MEASURE_TOTALS]
