"""Condensing: the values and derivatives of a program from which the states have been eliminated.

Where every state is coupled to every other, a sparse solver fills in whatever it does. Solving for the states stage by
stage is far cheaper, leaves a small dense program, and makes every iterate obey the dynamics. The derivatives stay
exact: sensitivities are carried forward through the stages, and adjoints back. See Bock and Plitt, "A multiple shooting
algorithm for direct solution of optimal control problems" (1984), and Biegler, Nonlinear Programming (2010).
"""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from policyopt.optimize.nlp.affine import Indices, Matrix
from policyopt.optimize.nlp.assembly import Assembly, Block
from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.optimize.nlp.state_elimination import StateElimination
from policyopt.problem.arrays import Array
from policyopt.simulation.casadi.system.symbol_vector import slices

_MIN_STATES, _MAX_VARIABLES_PER_STATE = 15, 36
"""With fewer states, or more free variables, the sparse program is the faster."""

_MAX_ARRAY_SIZE = 30_000_000
"""Entries. Several arrays of this size are held at once."""


def is_worth_condensing(stages: Block, free: int) -> bool:
    """Whether the condensed program, which has `free` variables, is the faster and fits in memory."""
    states, nodes = (group.shape[1] for group in stages.variables[:2])
    largest = len(stages) * max(nodes**2, (stages.width - nodes) * free)
    return states >= _MIN_STATES and free <= _MAX_VARIABLES_PER_STATE * states and largest <= _MAX_ARRAY_SIZE


class CondensedFunctions:
    """The cost and the constraints as functions of the variables that are left, with two derivatives.

    Of the stages' nodes, only the end states may be used outside them. A block may use the outputs of earlier ones.
    The end states and all outputs are the *dependent* columns.

    Attributes:
        free: The columns that remain variables, in the order in which the stages first use them.
        rows: The constraints that remain: all but the defects.
        failures: At how many points of this solve the states could not be found.
    """

    def __init__(self, assembly: Assembly, block: Block, defects: Indices) -> None:
        self._stages = stages = StateElimination(block, assembly.guess)
        self._guess, width = assembly.guess, len(assembly.guess)
        outer = np.arange(stages.count)[:, None] * block.width + stages.outer
        gather = block.gather(width)[outer.ravel()]
        free = np.setdiff1d(assembly.free, stages.columns)
        used = gather[:, free].tocoo()
        first_use = np.full(len(free), stages.count)
        np.minimum.at(first_use, used.col, used.row // len(stages.outer))
        self.free = free[np.argsort(first_use, kind="stable")]
        self._reach = np.searchsorted(np.sort(first_use), np.arange(stages.count), side="right")
        """Each stage depends on only this many of the first free variables."""
        self.rows = np.delete(np.arange(assembly.constraints.shape[0]), defects)

        others = [other for other in assembly.blocks if other is not block]
        groups = [stages.columns[:, -stages.states :], block.columns[:, stages.size :], *(b.columns for b in others)]
        dependent = np.concatenate(groups, axis=None)
        self._ends, self._outputs, *places = slices(group.size for group in groups)
        self._tangents = np.zeros((len(dependent), len(self.free)))
        """The Jacobian of the dependent columns by the free ones."""
        units = np.ones(len(dependent))
        units[self._ends] = 1 / stages.end_scales.ravel()

        def split(matrix: Matrix) -> _Linear:
            return _Linear(matrix[:, self.free].toarray(), matrix[:, dependent] @ sparse.diags_array(units))

        self._value_matrix = sparse.vstack([assembly.cost, assembly.constraints[self.rows]], format="csr")
        self._value_map = split(self._value_matrix)
        self._others = [(b, split(b.gather(width)), place) for b, place in zip(others, places, strict=True)]
        """Each other block, with its inputs and the place of its outputs among the dependent columns."""
        self._gather = gather[:, self.free]
        self._outer = self._gather.toarray().reshape(*outer.shape, -1)
        """The Jacobian of each stage's outer variables by the free ones."""
        self._second_adjoints = np.zeros_like(self._outer)
        self._last_point: tuple[bytes, Array] | None = None
        self._last_jacobian: tuple[bytes, Array] | None = None
        self.failures = 0

    def pattern(self) -> Array:
        """Which constraints can depend on which variables: none on those that a later stage is the first to use."""
        reached = np.arange(len(self.free)) < self._reach[:, None]
        depends = np.zeros_like(self._tangents)
        for place in (self._ends, self._outputs):
            depends[place] = np.repeat(reached, len(depends[place]) // len(reached), axis=0)
        for block, inputs, place in self._others:
            ones = np.ones((len(block), block.element.jacobian_pattern.nnz()))
            depends[place] = _block_diagonal_csr(block.element.jacobian_pattern, ones) @ inputs.pattern(depends)
        return self._value_map.pattern(depends)[1:] > 0

    def point(self, variables: Array) -> Array:
        """The value of every column. Where the states cannot be found the outputs are NaN, and IPOPT backtracks."""
        if self._last_point is None or self._last_point[0] != variables.tobytes():
            point = self._guess.copy()
            point[self.free] = variables
            with np.errstate(all="ignore"):
                converged = self._stages.solve(point)
                for block in (self._stages.block, *(block for block, _, _ in self._others)):
                    block.fill(point)
                    point[block.columns] *= 1 if converged else np.nan
            if not converged:
                self.failures += 1
            self._last_point = variables.tobytes(), point
        return self._last_point[1]

    def values(self, variables: Array) -> Array:
        """The cost, and then the constraints."""
        return np.asarray(self._value_matrix @ self.point(variables))

    def jacobian(self, variables: Array) -> Array:
        """The Jacobian of the values, by a forward sweep."""
        if self._last_jacobian is not None and self._last_jacobian[0] == variables.tobytes():
            return self._last_jacobian[1]
        stages, point, tangents = self._stages, self.point(variables), self._tangents
        self._end_jacobians, self._output_jacobians = stages.linearise(point)
        ends = tangents[self._ends].reshape(stages.count, stages.states, -1)
        outputs = tangents[self._outputs].reshape(stages.count, -1, len(self.free))
        for stage, reach in enumerate(self._reach):
            outer = self._outer[stage, :, :reach]
            np.copyto(outer[: stages.states], ends[stage - 1, :, :reach], where=stages.linked[stage, :, None])
            ends[stage, :, :reach] = self._end_jacobians[stage] @ outer
            outputs[stage, :, :reach] = self._output_jacobians[stage] @ outer
        self._tape = []
        for block, inputs, place in self._others:
            nonzeros = evaluate_rows(block.element.jacobian, *block.inputs(point))[1]
            jacobian, seeds = _block_diagonal_csr(block.element.jacobian_pattern, nonzeros), inputs.jacobian(tangents)
            tangents[place] = jacobian @ seeds
            self._tape.append((jacobian, seeds))
        self._last_jacobian = variables.tobytes(), self._value_map.jacobian(tangents)
        return self._last_jacobian[1]

    def hessian(self, variables: Array, weights: Array) -> Array:
        """The Hessian of this weighted sum of the values, by a backward sweep. Only its lower triangle is right."""
        self.jacobian(variables)
        adjoints, terms = weights @ self._value_map.by_dependent, []
        for (block, inputs, place), (jacobian, seeds) in zip(self._others[::-1], self._tape[::-1], strict=True):
            multipliers = adjoints[place].reshape(block.columns.shape)
            nonzeros = evaluate_rows(block.element.hessian, *block.inputs(self.point(variables)), multipliers)[0]
            product = _block_diagonal_csr(block.element.hessian_pattern, nonzeros) @ seeds
            if (used := product.any(axis=1)).any():
                terms.append(seeds[used].T @ product[used])
            adjoints += adjoints[place] @ jacobian @ inputs.by_dependent
        return sum(terms, self._hessian_of_stages(adjoints))

    def _hessian_of_stages(self, adjoints: Array) -> Array:
        """The Hessian of the stages' end states and outputs, weighted by their adjoints."""
        stages, size = self._stages, len(self.free)
        of_ends, of_outputs = (adjoints[place].reshape(stages.count, -1) for place in (self._ends, self._outputs))
        for stage in range(stages.count - 1, 0, -1):
            of_outer = of_ends[stage] @ self._end_jacobians[stage] + of_outputs[stage] @ self._output_jacobians[stage]
            of_ends[stage - 1] += stages.linked[stage] * of_outer[: stages.states]
        hessians = stages.hessians(of_ends, of_outputs)
        later = np.zeros((stages.states, size))
        for stage in range(stages.count - 1, -1, -1):
            reach = self._reach[stage]
            second = hessians[stage] @ self._outer[stage, :, :reach] + self._end_jacobians[stage].T @ later[:, :reach]
            self._second_adjoints[stage, :, :reach] = second
            later = stages.linked[stage, :, None] * second[: stages.states]
        return np.asarray(self._gather.T @ self._second_adjoints.reshape(-1, size))


class _Linear(NamedTuple):
    """A linear map of the columns: a dense matrix on the free ones, and a sparse one on the dependent ones."""

    by_free: Array
    by_dependent: Matrix

    def jacobian(self, tangents: Array) -> Array:
        return np.asarray(self.by_free + self.by_dependent @ tangents)

    def pattern(self, depends: Array) -> Array:
        return np.asarray(np.abs(self.by_free) + abs(self.by_dependent) @ depends)


def _block_diagonal_csr(pattern: ca.Sparsity, nonzeros: Array) -> Matrix:
    """A block-diagonal matrix, with a block for each row of `nonzeros`."""
    copies = np.arange(len(nonzeros))[:, None]
    axes = zip(pattern.get_triplet(), pattern.shape, strict=True)
    rows, columns = ((np.array(indices, dtype=np.intp) + size * copies).ravel() for indices, size in axes)
    shape = pattern.size1() * len(nonzeros), pattern.size2() * len(nonzeros)
    return sparse.csr_array((nonzeros.ravel(), (rows, columns)), shape=shape)
