"""What a simulator reports of one plan, and the costs, constraints and outputs that follow from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.problem.totals import TOTALS
from policyopt.results.result import Constraint, Figures, Notice, Switch, Trajectory

MET_WITHIN = 1e-6
"""A constraint is met if it is violated by at most this share of its limit, or of its terms where the limit is 0."""


@dataclass(frozen=True)
class Run:
    """One simulation of one plan: its totals, rounds, trajectory and warnings."""

    totals: dict[Node, float]
    sizes: dict[Node, float]
    """For each total, the magnitude of what went into it: the constraint scale where a limit is 0."""
    switches: list[Switch]
    end: float
    stopped: bool
    """Whether `stop_when` ended the run."""
    trajectory: Trajectory
    warnings: list[Notice] = field(default_factory=list)


class _Values(NamedTuple):
    """Evaluates expressions of constants and totals on one run."""

    names: Mapping[str, float]
    run: Run

    def of(self, node: Node) -> float:
        return evaluate(node, self.names, self.run.totals)

    def size(self, node: Node) -> float:
        """What an expression would come to if none of its terms cancelled."""
        if node.op in TOTALS:
            return max(self.run.sizes[node], abs(self.run.totals[node]))
        if node.op in ("+", "neg"):
            return sum(map(self.size, node.args))
        if node.op == "*":
            return math.prod(map(self.size, node.args))
        if node.op == "/":
            return self.size(node.args[0]) / abs(self.of(node.args[1]))
        return abs(self.of(node))


def figures_of(compiled: CompiledProblem, plan: Plan, run: Run) -> Figures:
    """The objective, costs, constraints and outputs of a run."""
    values = _Values({**compiled.constants, **plan.decisions}, run)
    costs, constraints = {}, {}
    outputs: dict[str, float | None] = {}
    for name, node in compiled.costs.items():
        with located(f"costs.{name}"):
            costs[name] = values.of(node)
    for name, (left, right, upper) in compiled.constraints.items():
        with located(f"constraints.{name}"):
            value, limit = values.of(left), values.of(right)
            tolerance = MET_WITHIN * (abs(limit) or values.size(left) + values.size(right))
        residual = value - limit if upper else limit - value
        constraints[name] = Constraint(value=value, limit=limit, met=residual <= tolerance)
    for name, node in compiled.outputs.items():
        try:
            outputs[name] = values.of(node)
        except ProblemError:
            outputs[name] = None  # a ratio such as cost per day of lockdown has no value under `none`
    return Figures(objective=math.fsum(costs.values()), costs=costs, constraints=constraints, outputs=outputs)


def objective_size(compiled: CompiledProblem, plan: Plan, run: Run) -> float:
    """What the objective would come to if none of its terms cancelled: the scale of its error."""
    values = _Values({**compiled.constants, **plan.decisions}, run)
    return sum(map(values.size, compiled.costs.values()))
