"""The continuous relaxation: the same problem with any value between the levels allowed, and no dwell rules."""

from collections.abc import Sequence
from dataclasses import replace

from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule, counting_totals
from policyopt.problem.compiled import CompiledProblem, ControlSpec
from policyopt.problem.expressions.tree import Node, number


def relaxation(compiled: CompiledProblem, rules: Sequence[DwellRule]) -> CompiledProblem:
    """The relaxed problem, without what gradients cannot see.

    A count is 1 in the costs, and a comparison on a control is as it is when the control acts. A constraint on either
    is dropped.
    """
    frozen = dict.fromkeys(counting_totals(compiled, [rule.name for rule in rules]), number(1))
    controls = dict(compiled.controls)
    for rule in rules:
        kept = {key: node for key, node in controls[rule.name].numbers.items() if key in ("start", "step")}
        controls[rule.name] = ControlSpec({**kept, "min": number(rule.bounds.low), "max": number(rule.bounds.high)}, {})
        frozen |= {
            jump.comparison: number(jump.holds_above == (rule.resting_value < jump.above)) for jump in rule.jumps
        }

    def smooth(node: Node) -> Node:
        return frozen[node] if node in frozen else node._replace(args=tuple(map(smooth, node.args)))

    model = compiled.dynamics
    if any(rule.jumps for rule in rules):
        parameters = {name: smooth(f) if isinstance(f, Node) else f for name, f in model.parameters.items()}
        quantities, rates = ({name: smooth(node) for name, node in t.items()} for t in (model.quantities, model.rates))
        model = replace(model, parameters=parameters, quantities=quantities, rates=rates)
    costs = {name: smooth(cost) for name, cost in compiled.costs.items()}
    constraints = {name: c for name, c in compiled.constraints.items() if all(smooth(side) == side for side in c[:2])}
    return replace(compiled, dynamics=model, controls=controls, costs=costs, constraints=constraints)
