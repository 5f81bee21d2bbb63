"""The objective and the constraints as a function of the totals."""

import math

import casadi as ca

from policyopt.problem.expressions.tree import Node, named
from policyopt.problem.totals import TOTALS
from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.symbol_vector import SX, column
from policyopt.simulation.casadi.system.translate import Translator


class _Summary(Translator):
    def __init__(self, system: System, totals: SX, sizes: SX) -> None:
        super().__init__(lambda node: totals[self._index[node]] if node.op in TOTALS else self._constant(node))
        self._index = {total: index for index, total in enumerate(system.totals)}
        self._constant, self._sizes = system.resolver.before, sizes

    def size(self, node: Node) -> SX:
        """What an expression would come to if none of its terms cancelled."""
        if node.op in TOTALS:
            return self._sizes[self._index[node]]
        if node.op in ("+", "neg"):
            return sum(map(self.size, node.args))
        if node.op == "*":
            return math.prod(map(self.size, node.args))
        if node.op == "/":
            return self.size(node.args[0]) / ca.fabs(self(node.args[1]))
        return ca.fabs(self(node))


def objective_function(system: System) -> ca.Function:
    """(totals, sizes, constants) -> (objective, its size, excesses, their yardsticks).

    An excess is positive where a constraint is broken. After the problem's own constraints comes one for each
    compartment that can be drained: it must not go below zero.
    """
    return system.built("goal", lambda: _goal(system))


def _goal(system: System) -> ca.Function:
    totals, sizes = (ca.SX.sym(name, len(system.totals)) for name in ("totals", "sizes"))
    summary = _Summary(system, totals, sizes)
    residuals, constraint_scales = [], []
    for value, limit, upper in system.compiled.constraints.values():
        residuals.append((1 if upper else -1) * (summary(value) - summary(limit)))
        terms = summary.size(value) + summary.size(limit)
        constraint_scales.append(ca.if_else(summary(limit) != 0, ca.fabs(summary(limit)), terms))
    for name in system.drained:
        lowest = Node("lowest", (named(name),))
        residuals.append(-summary(lowest))
        constraint_scales.append(summary.size(lowest))
    costs = system.compiled.costs.values()
    outputs = [[sum(map(summary, costs))], [sum(map(summary.size, costs))], residuals, constraint_scales]
    inputs = [totals, sizes, system.symbols.constants.vector()]
    return ca.Function("goal", inputs, [column(entries) for entries in outputs])
