"""The same problem with any value between the levels allowed, and no dwell rules."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from policyopt.optimize.strategies.mixed_integer.dwell import Dwell, counting
from policyopt.problem.compiled.plan import ControlSpec
from policyopt.problem.compiled.problem import CompiledProblem, totals_in
from policyopt.problem.expressions.tree import Node, number


def relaxed_case(compiled: CompiledProblem, dwells: Sequence[Dwell]) -> CompiledProblem:
    """Gradients cannot see a count, so it is a constant in the costs, and a constraint on it is dropped."""
    counts = set(counting(compiled, [dwell.name for dwell in dwells]))
    return replace(
        compiled,
        controls=compiled.controls | {dwell.name: _interval(compiled.controls[dwell.name], dwell) for dwell in dwells},
        costs={name: _uncounted(cost, counts) for name, cost in compiled.costs.items()},
        constraints={name: own for name, own in compiled.constraints.items() if counts.isdisjoint(totals_in(own[:2]))},
    )


def _interval(dial: ControlSpec, dwell: Dwell) -> ControlSpec:
    kept = {key: node for key, node in dial.numbers.items() if key in ("start", "step")}
    return ControlSpec({**kept, "min": number(dwell.bounds.low), "max": number(dwell.bounds.high)}, {})


def _uncounted(node: Node, counts: Collection[Node]) -> Node:
    return number(1) if node in counts else node._replace(args=tuple(_uncounted(arg, counts) for arg in node.args))
