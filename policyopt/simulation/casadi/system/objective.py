"""The objective and the constraints as a function of the totals."""

import math

import casadi as ca

from policyopt.problem.expressions.tree import Node, named
from policyopt.problem.totals import TOTALS
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbol_vector import SX, column
from policyopt.simulation.casadi.system.translate import Translator


def objective_function(system: HybridSystem) -> ca.Function:
    """The function (totals, sizes, constants) -> (objective, its size, residuals, constraint scales).

    A residual is positive where a constraint is broken. After the problem's own constraints comes one for each
    compartment that can be drained: it must not go below zero.
    """
    return system.cached("objective", lambda: _build(system))


def _build(system: HybridSystem) -> ca.Function:
    totals, sizes = (ca.SX.sym(name, len(system.totals)) for name in ("totals", "sizes"))
    rows = {total: row for row, total in enumerate(system.totals)}
    value = Translator(lambda node: totals[rows[node]] if node.op in TOTALS else system.resolver.initial(node))

    def size(node: Node) -> SX:
        """What an expression would come to if none of its terms cancelled."""
        if node.op in TOTALS:
            return sizes[rows[node]]
        if node.op in ("+", "neg"):
            return sum(map(size, node.args))
        if node.op == "*":
            return math.prod(map(size, node.args))
        if node.op == "/":
            return size(node.args[0]) / ca.fabs(value(node.args[1]))
        return ca.fabs(value(node))

    residuals, constraint_scales = [], []
    for subject, limit, upper in system.compiled.constraints.values():
        residuals.append((1 if upper else -1) * (value(subject) - value(limit)))
        constraint_scales.append(ca.if_else(value(limit) != 0, ca.fabs(value(limit)), size(subject) + size(limit)))
    for name in system.drainable:
        lowest = Node("lowest", (named(name),))
        residuals.append(-value(lowest))
        constraint_scales.append(size(lowest))
    costs = system.compiled.costs.values()
    outputs = [[sum(map(value, costs))], [sum(map(size, costs))], residuals, constraint_scales]
    inputs = [totals, sizes, system.symbols.constants.vector()]
    return ca.Function("objective", inputs, [column(entries) for entries in outputs])
