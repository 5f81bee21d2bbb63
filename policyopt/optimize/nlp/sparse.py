"""The full-space form of a program: IPOPT sees every variable and every constraint.

Each element is differentiated once. The program's Jacobian and Hessian are sparse products of those blocks, so a new
mesh costs milliseconds, where differentiating the whole would cost more than solving it.
"""

import math
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from policyopt.optimize.nlp.affine import Matrix
from policyopt.optimize.nlp.assembly import Assembly, Block
from policyopt.optimize.nlp.callback import stop_callback
from policyopt.optimize.nlp.element import mapped
from policyopt.problem.arrays import Array
from policyopt.problem.deadline import current_deadline
from policyopt.simulation.casadi.system.symbol_vector import offsets

_WIDE_ELEMENT = 100
"""Variables. With more, setting dense rows aside (QAMD) makes MUMPS over twice as slow as plain AMD."""
_AMD, _QAMD = 0, 6
"""MUMPS's codes for those two pivot orders."""


class SparseNLP:
    """A program as CasADi expressions. `CondensedNLP` has the same attributes and methods.

    Attributes:
        free: The columns that IPOPT sees as variables.
        rows: The constraints that it sees.
        problem: The NLP, for `casadi.nlpsol`.
        functions: Its derivatives, as options of `casadi.nlpsol`.
        options: The IPOPT options that suit this form.
        aborted: Whether the form itself told IPOPT to stop the last solve.
    """

    aborted = False

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        guess, self.free, blocks, constraints, cost = assembly
        self.rows = np.arange(constraints.shape[0])
        wide = any(block.width > _WIDE_ELEMENT for block in blocks)
        self.options: dict[str, Any] = {"mumps_pivot_order": _AMD if wide else _QAMD}
        x, p = ca.MX.sym("x", len(self.free)), ca.MX.sym("p", 0)
        cost_weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", len(self.rows))

        # The blocks' inputs are affine in x. The cost and the constraints are affine in x and the blocks' outputs.
        output_offsets = offsets(block.columns.size for block in blocks)
        inputs, gather = self._affine(sparse.vstack([block.gather(len(guess)) for block in blocks]), x)
        g_affine, g_by_x = self._affine(constraints, x)
        output_columns = np.concatenate([block.columns for block in blocks], axis=None)
        g_by_outputs = _to_casadi(constraints[:, output_columns])
        f_by_outputs = cost.toarray()[0, output_columns]

        block_inputs = ca.vertsplit(inputs, offsets(len(block) * block.width for block in blocks))
        parameters = (ca.MX(ca.DM(np.hstack(block.parameters).ravel().tolist())) for block in blocks)
        weights = ca.vertsplit(ca.mac(g_by_outputs.T, multipliers, cost_weight * ca.DM(f_by_outputs)), output_offsets)
        calls = map(_call_block, blocks, block_inputs, parameters, weights)
        outputs, outputs_with_jacobian, jacobians, hessians = zip(*calls, strict=True)
        f = self._affine(cost, x)[0]
        for output, coefficients in zip(outputs, np.split(f_by_outputs, output_offsets[1:-1]), strict=True):
            if coefficients.any():  # only the blocks that the cost uses are run for it
                f = f + ca.dot(output, ca.DM(coefficients))
        g_with_jacobian = ca.mac(g_by_outputs, ca.vertcat(*outputs_with_jacobian), g_affine)
        jacobian = g_by_x + ca.mtimes(g_by_outputs, ca.mtimes(ca.diagcat(*jacobians), gather))
        hessian = ca.mtimes(gather.T, ca.mtimes(ca.diagcat(*hessians), gather))
        self.problem = {"x": x, "p": p, "f": f, "g": ca.mac(g_by_outputs, ca.vertcat(*outputs), g_affine)}
        self.functions = {
            "jac_g": ca.Function("nlp_jac_g", [x, p], [g_with_jacobian, jacobian]),
            "hess_lag": ca.Function("nlp_hess_l", [x, p, cost_weight, multipliers], [ca.triu(hessian)]),
        }
        self._raised: list[BaseException] = []
        deadline = current_deadline()
        if deadline.enforced and (deadline.interrupt or deadline.end < math.inf):
            self.functions["iteration_callback"] = stop_callback(len(self.free), len(self.rows), self._raised)

    def point(self, variables: Array) -> Array:
        """The value of every column, given IPOPT's variables. This raises whatever the callback caught."""
        if self._raised:
            raise self._raised.pop()
        point = self._assembly.guess.copy()
        point[self.free] = variables
        for block in self._assembly.blocks:
            block.fill(point)
        return point

    def _affine(self, matrix: Matrix, x: ca.MX) -> tuple[ca.MX, ca.MX]:
        """The part of `matrix @ point` that does not come from the blocks' outputs, and its Jacobian."""
        jacobian, constant = _to_casadi(matrix[:, self.free]), matrix[:, :1].toarray().ravel()
        return ca.mac(jacobian, x, ca.MX(ca.DM(constant.tolist()))), jacobian


def _to_casadi(matrix: Matrix) -> ca.MX:
    """A constant CasADi matrix. It is built from lists, which CasADi converts far faster than arrays."""
    matrix = matrix.tocsc()
    pattern = ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.MX(ca.DM(pattern, matrix.data.tolist()) if matrix.nnz else ca.DM(pattern))


def _call_block(block: Block, *arguments: ca.MX) -> tuple[ca.MX, ca.MX, ca.MX, ca.MX]:
    """Apply a block to its stacked variables, parameters and output weights.

    Returns the outputs, the outputs as the Jacobian's function gives them for free, the Jacobian and the Hessian.
    """
    element, count = block.element, len(block)

    def block_diagonal(pattern: ca.Sparsity, nonzeros: ca.MX) -> ca.MX:
        whole = ca.kron(ca.Sparsity.diag(count), pattern) if count > 1 else pattern
        return ca.sparsity_cast(nonzeros, whole) if pattern.nnz() else ca.MX(whole)

    *inputs, weights = (ca.reshape(argument, -1, count) for argument in arguments) if count > 1 else arguments
    outputs, nonzeros = mapped(element.jacobian, count)(*inputs)
    jacobian = block_diagonal(element.jacobian_pattern, nonzeros)
    hessian = block_diagonal(element.hessian_pattern, mapped(element.hessian, count)(*inputs, weights))
    return ca.vec(mapped(element.value, count)(*inputs)), ca.vec(outputs), jacobian, hessian
