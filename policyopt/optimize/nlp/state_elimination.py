"""Copies of an element that follow one another, solved for their nodes by Newton's method.

A copy's variables are its start, its nodes, and then the rest. Its first outputs are defects, one for each node, and
its last nodes are the next copy's start. Everything but the nodes is called `outer` here.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.optimize.nlp.statement import Block
from policyopt.problem.arrays import Array

_SETTLED = 1e-11
_MOST_STEPS, _MOST_FACTORINGS = 40, 4

_SLOW = 0.3
"""Steps that shrink by less than this factor are worth a new factoring."""


class Factors(NamedTuple):
    """The defects' slopes by the nodes, as LU factors; and the other slopes. One entry for each copy."""

    by_nodes: list[tuple[Array, Array]]
    by_outer: Array
    of_others: Array
    """The other outputs, by all variables."""


class StateElimination:
    def __init__(self, block: Block, guess: Array) -> None:
        self.block, (starts, nodes, *_) = block, block.variables
        self.columns, self._scales = nodes.columns[..., 0], nodes.weights[..., 0]
        self.count, self.states, self.size = len(self.columns), starts.shape[1], nodes.shape[1]
        self.end_scales = self._scales[:, -self.states :]
        self.linked = np.isin(starts.columns[..., 0], self.columns)
        """Where a start is the end of the copy before, and not a constant or a variable of its own."""
        self.nodes = slice(self.states, self.states + self.size)
        self.outer = np.delete(np.arange(block.element.value.nnz_in(0)), self.nodes)
        self._slope_places = tuple(map(np.array, block.element.jacobian_pattern.get_triplet()))
        self._curvature_places = tuple(map(np.array, block.element.hessian_pattern.get_triplet()))
        self._moves = np.zeros((self.count, len(self.outer) + self.size, len(self.outer)))
        self._moves[:, self.outer, np.arange(len(self.outer))] = 1
        self._base, self._factors = guess[self.columns], self._factored(*block.inputs(guess))

    def settle(self, point: Array) -> bool:
        """Move the nodes until the defects are 0, beginning where the last slopes were taken."""
        point[self.columns] = self._base
        (inputs, parameters), factors, last, factorings = self.block.inputs(point), self._factors, np.inf, 0
        for _ in range(_MOST_STEPS):
            defects = evaluate_rows(self.block.element.value, inputs, parameters)[0][:, : self.size]
            length = np.abs((step := self._step(factors, defects)) / self._scales).max()
            if not length <= _SLOW * last:
                if (factorings := factorings + 1) > _MOST_FACTORINGS or not np.isfinite(defects).all():
                    return False
                factors = self._factored(inputs, parameters)
                length = np.abs((step := self._step(factors, defects)) / self._scales).max()
            inputs[:, self.nodes] += step
            inputs[1:, : self.states] += self.linked[1:] * step[:-1, -self.states :]
            if length * (min(length / last, 1) or 1) <= _SETTLED:
                point[self.columns] = inputs[:, self.nodes] / self._scales
                return True
            last = length
        return False

    def linearise(self, point: Array) -> tuple[Array, Array]:
        """The slopes of each copy's end and of its other outputs by its outer variables, with the defects held at 0."""
        self._base, self._inputs = point[self.columns], self.block.inputs(point)
        self._factors = by_nodes, by_outer, of_others = self._factored(*self._inputs)
        for copy, (lu, pivots) in enumerate(by_nodes):
            self._moves[copy, self.nodes] = -dgetrs(lu, pivots, by_outer[copy])[0]
        return self._moves[:, self.nodes][:, -self.states :], of_others @ self._moves

    def curvatures(self, of_ends: Array, of_others: Array) -> Array:
        """For each copy, the Hessian by its outer variables of this weighted sum of its end and its other outputs."""
        pulls = np.einsum("ko,kov->kv", of_others, self._factors.of_others[:, :, self.nodes])
        pulls[:, -self.states :] += of_ends
        of_defects = [-dgetrs(*own, pull, trans=1)[0] for own, pull in zip(self._factors.by_nodes, pulls, strict=True)]
        entries = evaluate_rows(self.block.element.hessian, *self._inputs, np.hstack([of_defects, of_others]))[0]
        full, found = np.zeros((self._moves.shape[1],) * 2), np.empty((self.count, len(self.outer), len(self.outer)))
        for copy, moves in enumerate(self._moves):
            full[self._curvature_places] = entries[copy]
            found[copy] = moves.T @ (full @ moves)
        return found

    def _factored(self, inputs: Array, parameters: Array) -> Factors:
        entries, element = evaluate_rows(self.block.element.jacobian, inputs, parameters)[1], self.block.element
        full = np.zeros(element.jacobian_pattern.shape, order="F")
        others = np.empty((self.count, len(full) - self.size, full.shape[1]))
        factors = Factors([], np.empty((self.count, self.size, len(self.outer))), others)
        for copy in range(self.count):
            full[self._slope_places] = entries[copy]
            factors.by_nodes.append(dgetrf(full[: self.size, self.nodes])[:2])
            factors.by_outer[copy], others[copy] = full[: self.size, self.outer], full[self.size :]
        return factors

    def _step(self, factors: Factors, defects: Array) -> Array:
        step, moved = np.empty_like(defects), np.zeros(self.states)
        for copy, (lu, pivots) in enumerate(factors.by_nodes):
            residual = defects[copy] + factors.by_outer[copy, :, : self.states] @ (self.linked[copy] * moved)
            step[copy] = -dgetrs(lu, pivots, residual)[0]
            moved = step[copy, -self.states :]
        return step
