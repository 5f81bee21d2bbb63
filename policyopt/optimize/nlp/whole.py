"""A program shown to IPOPT whole, as a large sparse one.

Each element is differentiated once. The program's Jacobian and Hessian are sparse products of those blocks, so a new
mesh costs milliseconds, where differentiating the whole would cost more than solving it.
"""

from typing import Any

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.affine import Terms
from policyopt.optimize.nlp.statement import Statement
from policyopt.problem.run import Array

_WIDE_ELEMENT = 100
"""Variables. With more, setting dense rows aside (QAMD) makes MUMPS over twice as slow as plain AMD."""


class Whole:
    lost = False

    def __init__(self, statement: Statement) -> None:
        self._statement, self.free, self.rows = statement, statement.free, np.arange(statement.height)
        _, _, blocks, rows, height, cost = statement
        wide = any(block.element.value.nnz_in(0) > _WIDE_ELEMENT for block in blocks)
        self.options: dict[str, Any] = {"mumps_pivot_order": 0 if wide else 6}
        sizes = [sum(group.size for group in block.parameters) for block in blocks]
        w, p = ca.MX.sym("w", len(self.free)), ca.MX.sym("p", sum(sizes))
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", height)
        (f, _), (g, slope) = self._linear(cost, 1, w), self._linear(rows, height, w)
        g_too, jacobian, hessian = g, slope, ca.MX(w.numel(), w.numel())
        for block, own in zip(blocks, ca.vertsplit(p, np.cumsum([0, *sizes]).tolist()), strict=True):
            element, count = block.element, len(block.columns)
            stacked, gather = self._linear(block.gather(), count * element.value.nnz_in(0), w)
            inputs = ca.reshape(stacked, -1, count), ca.reshape(own, -1, count)
            to_rows, to_cost = rows.matrix(height, block.columns.ravel()), cost.matrix(1, block.columns.ravel())
            outputs = ca.vec(element.value.map(count)(*inputs))
            g += ca.mtimes(to_rows, outputs)
            if to_cost.nnz():
                f += ca.mtimes(to_cost, outputs)
            outputs, slopes = element.jacobian.map(count)(*inputs)
            g_too += ca.mtimes(to_rows, ca.vec(outputs))
            jacobian += ca.mtimes(to_rows, ca.mtimes(_diagonal(element.jacobian_pattern, slopes), gather))
            weights = ca.densify(ca.mtimes(to_rows.T, multipliers) + weight * to_cost.T)
            curvatures = element.hessian.map(count)(*inputs, ca.reshape(weights, -1, count))
            hessian += ca.mtimes(gather.T, ca.mtimes(_diagonal(element.hessian_pattern, curvatures), gather))
        self.problem = {"x": w, "p": p, "f": ca.densify(f), "g": g}
        self.functions = {
            "jac_g": ca.Function("nlp_jac_g", [w, p], [g_too, jacobian]),
            "hess_lag": ca.Function("nlp_hess_l", [w, p, weight, multipliers], [ca.triu(hessian)]),
        }

    def parameters(self) -> Array:
        return np.concatenate([np.hstack(block.parameters).ravel() for block in self._statement.blocks])

    def point(self, variables: Array) -> Array:
        point = self._statement.guess.copy()
        point[self.free] = variables
        for block in self._statement.blocks:
            block.fill(point)
        return point

    def _linear(self, terms: Terms, height: int, w: ca.MX) -> tuple[ca.MX, ca.MX]:
        slope = ca.MX(terms.matrix(height, self.free))
        constant = np.bincount(terms.rows, terms.weights * (terms.columns == 0), height).astype(float)
        return ca.mac(slope, w, ca.MX(ca.DM(constant))), slope


def _diagonal(pattern: ca.Sparsity, nonzeros: ca.MX) -> ca.MX:
    whole = ca.kron(ca.Sparsity.diag(nonzeros.size2()), pattern)
    return ca.sparsity_cast(ca.densify(ca.vec(nonzeros)), whole) if pattern.nnz() else ca.MX(whole)
