"""The smooth reformulation of min, max and abs, as relaxed complementarity constraints.

Each maximum becomes a variable m with m >= a, m >= b and (m - a)(m - b) <= width². Where a larger m only costs,
as in a penalty on overflow, the first two make it exact. Elsewhere the third does, as the width shrinks. See
Scholtes, "Convergence properties of a regularization scheme for mathematical programs with complementarity
constraints", SIAM Journal on Optimization (2001).
"""

from typing import NamedTuple

import casadi as ca

from policyopt.simulation.casadi.system.symbol_vector import SX, column


class Lifted(NamedTuple):
    """Expressions in which a symbol stands for each max(a, b).

    `expressions` and `sides` use the symbols `maxima`; `exact_sides` does not. Sides are a1, b1, a2, b2, ...
    """

    expressions: SX
    maxima: SX
    sides: SX
    exact_sides: SX

    def complementarity(self) -> dict[str, SX]:
        """m - a, m - b and their product, for each maximum."""
        above = [self.maxima - column(self.sides[row] for row in range(side, self.sides.numel(), 2)) for side in (0, 1)]
        return {"above a": above[0], "above b": above[1], "product": above[0] * above[1]}


def lift(expressions: SX, varying: SX) -> Lifted:
    """Replace each maximum that depends on `varying`. The system writes min and abs as maxima too."""
    function = ca.Function("graph", [column(ca.symvar(expressions))], [expressions])
    has_maximum = ca.OP_FMAX in map(function.instruction_id, range(function.n_instructions()))
    nodes = ca.vertsplit(function.instructions_sx()) if has_maximum else []
    kinks = [node for node in nodes if node.is_op(ca.OP_FMAX) and ca.depends_on(node, varying)]
    if not kinks:
        return Lifted(expressions, *[column([])] * 3)
    maxima = ca.SX.sym("maximum", len(kinks))
    rebuilt = {node.element_hash(): maxima[row] for row, node in enumerate(kinks)}

    def new(node: SX) -> SX:
        return rebuilt.get(node.element_hash(), node)

    for node in nodes:
        if node.n_dep() and node.element_hash() not in rebuilt:
            operands = [new(node.dep(index)) for index in range(node.n_dep())]
            operation = ca.SX.binary if len(operands) == 2 else ca.SX.unary
            rebuilt[node.element_hash()] = operation(node.op(), *operands)
    sides = [node.dep(index) for node in kinks for index in (0, 1)]
    return Lifted(column(map(new, ca.vertsplit(expressions))), maxima, column(map(new, sides)), column(sides))
