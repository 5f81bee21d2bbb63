"""A program shown to IPOPT whole, as a large sparse one.

Each element is differentiated once. The program's Jacobian and Hessian are sparse products of those blocks, so a new
mesh costs milliseconds, where differentiating the whole would cost more than solving it.
"""

from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.affine import Terms
from policyopt.optimize.nlp.element import mapped
from policyopt.optimize.nlp.statement import Block, Statement
from policyopt.problem.arrays import Array

_WIDE_ELEMENT = 100
"""Variables. With more, setting dense rows aside (QAMD) makes MUMPS over twice as slow as plain AMD."""


class SparseNLP:
    lost = False

    def __init__(self, statement: Statement) -> None:
        self._statement, self.free, self.rows = statement, statement.free, np.arange(statement.height)
        _, _, blocks, rows, height, cost = statement
        wide = any(block.element.value.nnz_in(0) > _WIDE_ELEMENT for block in blocks)
        self.options: dict[str, Any] = {"mumps_pivot_order": 0 if wide else 6}
        w, weight, multipliers = ca.MX.sym("w", len(self.free)), ca.MX.sym("weight"), ca.MX.sym("multipliers", height)
        p, outputs = ca.MX.sym("p", len(self.parameters())), np.concatenate([own.columns for own in blocks], axis=None)
        edges = _edges(len(own.columns) * own.element.value.nnz_in(0) for own in blocks)
        gathers = (own.gather(first) for own, first in zip(blocks, edges, strict=False))
        stacked, gather = self._linear(Terms.joined(gathers), edges[-1], w)
        (linear, slope), to_rows = self._linear(rows, height, w), ca.MX(rows.matrix(height, outputs))
        to_cost = np.bincount(cost.columns, cost.weights, len(statement.guess))[outputs]
        weights = ca.mac(to_rows.T, multipliers, weight * ca.DM(to_cost))
        places = _edges(own.columns.size for own in blocks)
        parts = zip(
            blocks,
            ca.vertsplit(stacked, edges),
            ca.vertsplit(p, _edges(sum(group.size for group in own.parameters) for own in blocks)),
            ca.vertsplit(weights, places),
            strict=True,
        )
        values, values_too, slopes, curvatures = zip(*(_applied(*part) for part in parts), strict=True)
        # Only the blocks that the cost uses are run for it.
        costly = [(own, part) for own, part in zip(values, np.split(to_cost, places[1:-1]), strict=True) if part.any()]
        f = sum((ca.dot(own, ca.DM(part)) for own, part in costly), self._linear(cost, 1, w)[0])
        g, g_too = (ca.mac(to_rows, ca.vertcat(*own), linear) for own in (values, values_too))
        jacobian = slope + ca.mtimes(to_rows, ca.mtimes(ca.diagcat(*slopes), gather))
        hessian = ca.mtimes(gather.T, ca.mtimes(ca.diagcat(*curvatures), gather))
        self.problem = {"x": w, "p": p, "f": f, "g": g}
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
        return ca.mac(slope, w, ca.MX(ca.DM(constant.tolist()))), slope


def _edges(sizes: Iterable[int]) -> list[int]:
    return list(accumulate(sizes, initial=0))


def _applied(block: Block, *arguments: ca.MX) -> tuple[ca.MX, ca.MX, ca.MX, ca.MX]:
    """From variables, parameters and the outputs' weights: the outputs twice, and the derivatives block by block."""
    element, count = block.element, len(block.columns)
    value, jacobian, hessian = (mapped(own, count) for own in (element.value, element.jacobian, element.hessian))
    *inputs, weights = (ca.reshape(own, -1, count) for own in arguments) if count > 1 else arguments
    outputs, slopes = jacobian(*inputs)
    slopes = _diagonal(element.jacobian_pattern, count, slopes)
    curvatures = _diagonal(element.hessian_pattern, count, hessian(*inputs, weights))
    return ca.vec(value(*inputs)), ca.vec(outputs), slopes, curvatures


def _diagonal(pattern: ca.Sparsity, count: int, nonzeros: ca.MX) -> ca.MX:
    whole = ca.kron(ca.Sparsity.diag(count), pattern) if count > 1 else pattern
    return ca.sparsity_cast(nonzeros, whole) if pattern.nnz() else ca.MX(whole)
