"""The objective and the constraints as a function of the totals."""

import math

import casadi as ca

from policyopt.problem.expression import TOTALS, Node, named
from policyopt.symbolic.slots import SX, column
from policyopt.symbolic.system import System
from policyopt.symbolic.translate import Translator, soft_maximum


class _Summary(Translator):
    def __init__(self, system: System, totals: SX, sizes: SX, softness: SX | None) -> None:
        super().__init__(lambda node: totals[self._index[node]] if node.op in TOTALS else self._constant(node))
        self._index = {total: index for index, total in enumerate(system.totals)}
        self._constant, self._sizes, self._softness = system.meanings.before, sizes, softness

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

    def maximum(self, left: SX, right: SX, node: Node) -> SX:
        if self._softness is None:
            return ca.fmax(left, right)
        return soft_maximum(left, right, self._softness * sum(map(self.size, node.args)) + 1e-100)


def goal(system: System) -> ca.Function:
    """(totals, sizes, constants, softness) -> (objective, its size, excesses, their yardsticks).

    An excess is positive where a constraint is broken. After the problem's own constraints comes one for each
    compartment that can be drained: it must not go below zero.
    """
    return system.built("goal", lambda: _goal(system))


def _goal(system: System) -> ca.Function:
    totals, sizes = (ca.SX.sym(name, len(system.totals)) for name in ("totals", "sizes"))
    softness = ca.SX.sym("softness")
    summary = _Summary(system, totals, sizes, softness if system.symbols.soften else None)
    excesses, yardsticks = [], []
    for value, limit, upper in system.case.constraints.values():
        excesses.append((1 if upper else -1) * (summary(value) - summary(limit)))
        terms = summary.size(value) + summary.size(limit)
        yardsticks.append(ca.if_else(summary(limit) != 0, ca.fabs(summary(limit)), terms))
    for name in system.drained:
        lowest = Node("lowest", (named(name),))
        excesses.append(-summary(lowest))
        yardsticks.append(summary.size(lowest))
    costs = system.case.costs.values()
    outputs = [[sum(map(summary, costs))], [sum(map(summary.size, costs))], excesses, yardsticks]
    inputs = [totals, sizes, system.symbols.constants.vector(), softness]
    return ca.Function("goal", inputs, [column(entries) for entries in outputs])
