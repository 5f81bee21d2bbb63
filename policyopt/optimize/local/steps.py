"""Steps in the objective that the user wrote: whether there are any, and a local solve along one.

An optimum often lies on a step, such as the strength above which a charge is due. A gradient method creeps up to it
and stops, with the other decisions unsolved. On one side of it the problem is smooth, and the step is a constraint.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.solve import improve
from policyopt.problem.compiled import CompiledProblem, ConstraintSpec, totals_in
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import COMPARISONS, Node, evaluate, named, names, number, rewrite, walk
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import FEASIBLE_WITHIN, Evaluation, Simulator, best_of

_NOT_SMOOTH = ("where", "min", "max", "abs", "rounds", "changes", "days_active", "peak_time")
_NEAR = 0.02
"""A plan is at a step if the two sides of its comparison differ by less than this share."""
_CLEARANCE = 4 * FEASIBLE_WITHIN
"""The share by which a plan is kept on its side, so that one which only just meets that constraint is still there."""
_MAX_PASSES = 3


def has_steps(compiled: CompiledProblem) -> bool:
    """Whether some formula may give the objective or a constraint a step, or a plateau, in the decisions."""
    formulas = [*compiled.goals(), *compiled.formulas(), *_constant_formulas(compiled)]
    return any(part.op in _NOT_SMOOTH for formula in formulas for part in walk(formula))


def solve_along_steps(simulator: Simulator, start: Evaluation, options: LocalOptions) -> Evaluation:
    """Improve a plan that is at some steps, keeping to its side of each."""
    best, held = start, dict[Node, bool]()
    for _ in range(_MAX_PASSES):
        sides = held | _sides_of_near_steps(simulator.compiled, best)
        if sides == held:
            break
        held = sides
        one_side = simulator.for_problem(_on_one_side(simulator.compiled, held))
        best = best_of(best, simulator.evaluate(improve(one_side, best.plan, options).evaluation.plan))
    return best


def _constant_formulas(compiled: CompiledProblem) -> list[Node]:
    """The formulas of the policy that are evaluated once, before a run."""
    timing = [node for measure in compiled.measures for node in measure.numbers.values()]
    return [*timing, *(node for control in compiled.controls.values() for node in control.formulas())]


def _comparisons(compiled: CompiledProblem) -> Iterator[Node]:
    """The comparisons whose truth a plan decides once for the whole run, in terms of totals and decisions.

    One on a lever is written out for each measure that moves that lever.
    """
    for formula in (*compiled.goals(), *_constant_formulas(compiled)):
        yield from (part for part in walk(formula, TOTALS) if part.op in COMPARISONS)
    model = compiled.dynamics
    definitions = {name: node for name, node in (model.parameters | model.quantities).items() if isinstance(node, Node)}
    constants = model.scope.constants | compiled.decisions.keys()
    wheres = dict.fromkeys(part for formula in compiled.formulas() for part in walk(formula) if part.op == "where")
    for comparison in (part for where in wheres for part in walk(where.args[0]) if part.op in COMPARISONS):
        for measure in compiled.measures:
            values = dict(measure.set)
            for lever, factor in measure.scale.items():
                values[lever] = Node("*", (values.get(lever, named(lever)), factor))
            written_out = _written_out(comparison, values, definitions)
            if written_out is not None and constants.issuperset(names(written_out)):
                yield written_out


def _written_out(node: Node, values: Mapping[str, Node], definitions: Mapping[str, Node]) -> Node | None:
    """A formula with its definitions expanded and its levers at these values. None if it has a rate or a delay."""
    if node.op in ("rate", "delayed"):
        return None
    if node.op == "name" and node.name in values:
        return values[node.name]
    if node.op == "name" and node.name in definitions:
        return _written_out(definitions[node.name], values, definitions)
    operands = [_written_out(operand, values, definitions) for operand in node.args]
    return None if None in operands else node._replace(args=tuple(filter(None, operands)))


def _sides_of_near_steps(compiled: CompiledProblem, evaluation: Evaluation) -> dict[Node, bool]:
    """The truth of each comparison that is about to change at this plan."""
    values = compiled.constants | evaluation.plan.decisions
    totals = dict(zip(compiled.totals, evaluation.totals.tolist(), strict=False))
    sides = {}
    for comparison in _comparisons(compiled):
        if totals_in([comparison]) or not set(names(comparison)).isdisjoint(compiled.free_decisions):
            with suppress(ProblemError, KeyError):
                left, right = (evaluate(side, values, totals) for side in comparison.args)
                if abs(left - right) <= _NEAR * max(abs(left), abs(right)):
                    sides[comparison] = bool(evaluate(comparison, values, totals))
    return sides


def _on_one_side(compiled: CompiledProblem, sides: Mapping[Node, bool]) -> CompiledProblem:
    """The problem in which these comparisons keep their truth, and are constraints instead."""

    def settled(formula: Node) -> Node:
        return rewrite(formula, branch)

    def branch(part: Node) -> Node:
        if part.op == "where" and part.args[0] in sides:
            return part.args[1 if sides[part.args[0]] else 2]
        return part

    constraints = {
        name: spec._replace(value=settled(spec.value), limit=settled(spec.limit))
        for name, spec in compiled.constraints.items()
    }
    for comparison, truth in sides.items():
        left, right = comparison.args
        smaller, larger = (left, right) if truth == (comparison.op in ("<", "<=")) else (right, left)
        clear = Node("+", (smaller, Node("*", (number(_CLEARANCE), Node("abs", (larger,))))))
        constraints[f"side of {comparison}"] = ConstraintSpec(clear, larger, upper=True)
    return replace(
        compiled, costs={name: settled(cost) for name, cost in compiled.costs.items()}, constraints=constraints
    )
