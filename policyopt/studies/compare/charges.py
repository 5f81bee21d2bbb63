"""Whether the costs and constraints treat every way of moving a lever alike."""

from collections.abc import Iterable

from policyopt.problem.compiled import CompiledProblem, ConstraintSpec, totals_in
from policyopt.problem.expressions.tree import Node, names
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.totals import MEASURE_TOTALS


def uncharged_costs(problem: Problem, compiled: CompiledProblem) -> list[str]:
    """The costs that a policy escapes: they name a decision that it lacks, or a measure that it acts without."""
    escaped = [key.removeprefix("costs.") for key in compiled.left_out if key.startswith("costs.")]
    if set(_measures_in(compiled.costs.values())) & {measure.name for measure in compiled.measures}:
        return escaped
    all_measures = [measure for policy in problem.policies for measure in compiled_problem(problem, policy).measures]
    moved = {*compiled.levers, *(measure.route for measure in compiled.measures if measure.route)}
    imitated = {measure.name for measure in all_measures if moved & {*measure.set, *measure.scale, measure.route}}
    return escaped + [name for name, cost in compiled.costs.items() if imitated.intersection(_measures_in([cost]))]


def why_no_counterpart(problem: Problem, compiled: CompiledProblem) -> str | None:
    """Why no free-form schedule can stand beside this policy, if none can."""
    if problem.uncertainty:
        return "under uncertainty a rule that reacts can beat every schedule"
    if any(measure.route for measure in compiled.measures):
        return "isolation moves people at once, which no schedule of a lever does"
    if not compiled.levers:
        return "it moves no lever"
    for key in compiled.left_out:
        if not key.startswith("outputs."):
            return f"{key} names a decision, so it would not apply to a free-form schedule"
    goals = {f"costs.{name}": [cost] for name, cost in compiled.costs.items()}
    for name, spec in _counterpart_constraints(problem, compiled).items():
        goals[f"constraints.{name}"] = [spec.value, spec.limit]
    for key, nodes in goals.items():
        decisions = [name for node in nodes for name in names(node) if name in compiled.decisions]
        for kind, named in (("measure", _measures_in(nodes)), ("decision", decisions)):
            if named:
                return f"{key} names the {kind} {named[0]}, so it would not apply to a free-form schedule"
    return None


def inherited_constraints(problem: Problem, compiled: CompiledProblem) -> dict[str, ConstraintSpec]:
    """Those of a policy's own constraints that its free-form counterpart must meet too."""
    constraints = _counterpart_constraints(problem, compiled)
    return {name: spec for name, spec in constraints.items() if name not in problem.constraints}


def _counterpart_constraints(problem: Problem, compiled: CompiledProblem) -> dict[str, ConstraintSpec]:
    """All constraints but a policy's own on its decisions alone, which only shape its family, as their ranges do."""
    return {
        name: spec
        for name, spec in compiled.constraints.items()
        if name in problem.constraints or totals_in([spec.value, spec.limit])
    }


def _measures_in(nodes: Iterable[Node]) -> list[str]:
    """The measures that the totals in these expressions name."""
    return [total.name for total in totals_in(nodes) if total.op in MEASURE_TOTALS]
