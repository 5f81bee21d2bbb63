"""A program without the nodes of its chain, which leaves it small and dense.

Where every state is coupled to every other, a sparse solver fills in whatever it does. Solving for the nodes copy by
copy is far cheaper, and every iterate then obeys the dynamics. The derivatives stay exact: slopes are carried forward
along the chain, and curvatures back.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from policyopt.optimize.nlp.affine import Indices, Terms
from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.optimize.nlp.state_elimination import StateElimination
from policyopt.optimize.nlp.statement import Block, Statement
from policyopt.problem.arrays import Array

_FEWEST_STATES, _VARIABLES_A_STATE = 15, 36
"""With fewer states, or more free variables, the sparse program is the faster."""

_LARGEST_ARRAY = 30_000_000
"""Entries. Several arrays of this size are held at once."""


def pays(chained: Block, free: int) -> bool:
    (count, states), (_, nodes) = (group.shape for group in chained.variables[:2])
    largest = count * max(nodes**2, (chained.element.value.nnz_in(0) - nodes) * free)
    return bool(states >= _FEWEST_STATES and free <= _VARIABLES_A_STATE * states and largest <= _LARGEST_ARRAY)


class Condensed:
    """Of the chain's nodes, only the ends may be used outside it. A block may use the outputs of earlier ones."""

    def __init__(self, statement: Statement, chained: Block, defects: Indices) -> None:
        self._chain = chain = StateElimination(chained, statement.guess)
        self._guess, width = statement.guess, len(statement.guess)
        outer = np.arange(chain.count)[:, None] * chained.element.value.nnz_in(0) + chain.outer
        gather, free = _gather(chained, width)[outer.ravel()], np.setdiff1d(statement.free, chain.columns)
        used = gather[:, free].tocoo()
        first_use = np.full(len(free), chain.count)
        np.minimum.at(first_use, used.col, used.row // len(chain.outer))
        self.free = free[np.argsort(first_use, kind="stable")]
        self._reach = np.searchsorted(np.sort(first_use), np.arange(chain.count), side="right")
        """Each copy depends on only this many of the first free variables."""
        self.rows = np.delete(np.arange(statement.height), defects)
        others = [block for block in statement.blocks if block is not chained]
        groups = [chain.columns[:, -chain.states :], chained.columns[:, chain.size :], *(own.columns for own in others)]
        derived, edges = np.concatenate(groups, axis=None), np.cumsum([0, *(group.size for group in groups)])
        self._ends, self._outputs, *places = map(slice, edges, edges[1:])
        self._tangents = np.zeros((len(derived), len(self.free)))
        """The slopes of every column that is used and is not free, by those that are."""

        units = np.ones(len(derived))
        units[self._ends] = 1 / chain.end_scales.ravel()

        def split(matrix: Any) -> _Linear:
            return _Linear(matrix[:, self.free].toarray(), matrix[:, derived] @ sparse.diags_array(units))

        rows = _matrix(statement.rows, statement.height, width)[self.rows]
        self._wanted = sparse.vstack([_matrix(statement.cost, 1, width), rows], format="csr")
        self._goal = split(self._wanted)
        self._others = [_Other(own, split(_gather(own, width)), at) for own, at in zip(others, places, strict=True)]
        self._gather = gather[:, self.free]
        self._outer = self._gather.toarray().reshape(*outer.shape, -1)
        """The slopes of each copy's outer variables."""
        self._bent = np.zeros_like(self._outer)
        self.forget()

    def forget(self) -> None:
        """Begin a solve, for which the blocks' parameters may have changed."""
        self._settled: tuple[bytes, Array] | None = None
        self._linearised: tuple[bytes, Array] | None = None
        self.failures = 0

    def pattern(self) -> Array:
        """Which rows can depend on which variables: none on those that the chain first uses later."""
        reached = np.arange(len(self.free)) < self._reach[:, None]
        depends = np.zeros_like(self._tangents)
        for place in (self._ends, self._outputs):
            depends[place] = np.repeat(reached, len(depends[place]) // len(reached), axis=0)
        for block, inputs, place in self._others:
            ones = np.ones((len(block.columns), block.element.jacobian_pattern.nnz()))
            depends[place] = _diagonal(block.element.jacobian_pattern, ones) @ inputs.depends(depends)
        return self._goal.depends(depends)[1:] > 0

    def point(self, variables: Array) -> Array:
        """Where the nodes cannot be found, the outputs are NaN, and IPOPT takes a shorter step."""
        if self._settled is None or self._settled[0] != variables.tobytes():
            point = self._guess.copy()
            point[self.free] = variables
            with np.errstate(all="ignore"):
                found = self._chain.settle(point)
                for block in (self._chain.block, *(other.block for other in self._others)):
                    block.fill(point)
                    point[block.columns] *= 1 if found else np.nan
            self._settled, self.failures = (variables.tobytes(), point), self.failures + (not found)
        return self._settled[1]

    def values(self, variables: Array) -> Array:
        """The cost, and then the rows."""
        return np.asarray(self._wanted @ self.point(variables))

    def slopes(self, variables: Array) -> Array:
        if self._linearised is not None and self._linearised[0] == variables.tobytes():
            return self._linearised[1]
        chain, point, outer, tangents = self._chain, self.point(variables), self._outer, self._tangents
        self._to_ends, self._to_outputs = chain.linearise(point)
        ends = tangents[self._ends].reshape(chain.count, chain.states, -1)
        outputs = tangents[self._outputs].reshape(chain.count, -1, len(self.free))
        for copy, reach in enumerate(self._reach):
            own = outer[copy, :, :reach]
            np.copyto(own[: chain.states], ends[copy - 1, :, :reach], where=chain.linked[copy, :, None])
            ends[copy, :, :reach], outputs[copy, :, :reach] = self._to_ends[copy] @ own, self._to_outputs[copy] @ own
        self._passed = []
        for block, inputs, place in self._others:
            entries = evaluate_rows(block.element.jacobian, *block.inputs(point))[1]
            self._passed.append((_diagonal(block.element.jacobian_pattern, entries), inputs.slopes(tangents)))
            tangents[place] = self._passed[-1][0] @ self._passed[-1][1]
        self._linearised = variables.tobytes(), self._goal.slopes(tangents)
        return self._linearised[1]

    def curvatures(self, variables: Array, weights: Array) -> Array:
        """The Hessian of this weighted sum of the values. Only its lower triangle is right."""
        self.slopes(variables)
        pulls, parts = weights @ self._goal.of_derived, []
        for (block, inputs, place), (jacobian, moves) in zip(self._others[::-1], self._passed[::-1], strict=True):
            own = pulls[place].reshape(block.columns.shape)
            entries = evaluate_rows(block.element.hessian, *block.inputs(self.point(variables)), own)[0]
            bent = _diagonal(block.element.hessian_pattern, entries) @ moves
            if (used := bent.any(axis=1)).any():
                parts.append(moves[used].T @ bent[used])
            pulls += pulls[place] @ jacobian @ inputs.of_derived
        return sum(parts, self._along_the_chain(pulls))

    def _along_the_chain(self, pulls: Array) -> Array:
        """The same for a weighted sum of the chain's ends and outputs."""
        chain, size = self._chain, len(self.free)
        of_ends, of_outputs = (pulls[place].reshape(chain.count, -1) for place in (self._ends, self._outputs))
        for copy in range(chain.count - 1, 0, -1):
            pull = of_ends[copy] @ self._to_ends[copy] + of_outputs[copy] @ self._to_outputs[copy]
            of_ends[copy - 1] += chain.linked[copy] * pull[: chain.states]
        curvatures, bent, later = chain.curvatures(of_ends, of_outputs), self._bent, np.zeros((chain.states, size))
        for copy in range(chain.count - 1, -1, -1):
            reach = self._reach[copy]
            own = curvatures[copy] @ self._outer[copy, :, :reach] + self._to_ends[copy].T @ later[:, :reach]
            bent[copy, :, :reach], later = own, chain.linked[copy, :, None] * own[: chain.states]
        return np.asarray(self._gather.T @ bent.reshape(-1, size))


class _Linear(NamedTuple):
    """Weighted sums of columns, as a matrix on the free ones and a sparse one on the derived."""

    of_free: Array
    of_derived: Any

    def slopes(self, tangents: Array) -> Array:
        return np.asarray(self.of_free + self.of_derived @ tangents)

    def depends(self, depends: Array) -> Array:
        return np.asarray(np.abs(self.of_free) + abs(self.of_derived) @ depends)


class _Other(NamedTuple):
    block: Block
    inputs: _Linear
    place: slice
    """Of its outputs, among the derived columns."""


def _gather(block: Block, width: int) -> Any:
    return _matrix(block.gather(), len(block.columns) * block.element.value.nnz_in(0), width)


def _matrix(terms: Terms, height: int, width: int) -> Any:
    return sparse.csr_array((terms.weights, (terms.rows, terms.columns)), shape=(height, width))


def _diagonal(pattern: ca.Sparsity, entries: Array) -> Any:
    """A block-diagonal matrix, with a block for each row of entries."""
    copies = np.arange(len(entries))[:, None]
    places = zip(pattern.get_triplet(), pattern.shape, strict=True)
    rows, columns = ((np.array(own, dtype=np.intp) + size * copies).ravel() for own, size in places)
    return _matrix(Terms(rows, columns, entries.ravel()), *(size * len(entries) for size in pattern.shape))
