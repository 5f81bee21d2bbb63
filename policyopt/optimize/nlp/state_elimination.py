"""State elimination: solving a sequence of stages for their states, by a simplified Newton method.

A stage is one copy of an element. Its variables are its start, its nodes, and then the rest. Its first outputs are
defects, one for each node, and its last nodes, the *end*, are the next stage's start. Everything but the nodes is
called `outer` here. The factors of the Jacobian are reused, and the error is estimated from the rate of contraction,
as for implicit Runge-Kutta methods in Hairer and Wanner, Solving Ordinary Differential Equations II (1996).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from policyopt.optimize.nlp.assembly import Block
from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.problem.arrays import Array

_TOLERANCE = 1e-11
"""The error allowed in a node, relative to its scale."""
_MAX_STEPS, _MAX_FACTORISATIONS = 40, 4

_SLOW_CONTRACTION = 0.3
"""Steps that shrink by less than this factor are worth a new factorisation."""


class _Jacobians(NamedTuple):
    """The Jacobians of each stage."""

    by_nodes: list[tuple[Array, Array]]
    """Of the defects by the nodes, as LU factors and pivots."""
    by_outer: Array
    """Of the defects by the outer variables."""
    of_outputs: Array
    """Of the other outputs by all variables."""


class StateElimination:
    """The nodes of `count` stages, `size` in each, as implicit functions of the outer variables."""

    def __init__(self, block: Block, guess: Array) -> None:
        self.block = block
        starts, nodes = block.variables[:2]
        self.columns, self._scales = nodes.columns[..., 0], nodes.weights[..., 0]
        self.count, self.states, self.size = len(block), starts.shape[1], nodes.shape[1]
        self.end_scales = self._scales[:, -self.states :]
        self.linked = np.isin(starts.columns[..., 0], self.columns)
        """Where a start is the end of the stage before, and not a constant or a variable of its own."""
        self.nodes = slice(self.states, self.states + self.size)
        self.outer = np.delete(np.arange(block.width), self.nodes)
        self._jacobian_places = tuple(map(np.array, block.element.jacobian_pattern.get_triplet()))
        self._hessian_places = tuple(map(np.array, block.element.hessian_pattern.get_triplet()))
        self._sensitivities = np.zeros((self.count, block.width, len(self.outer)))
        """The Jacobian of all of a stage's variables by its outer ones."""
        self._sensitivities[:, self.outer, np.arange(len(self.outer))] = 1
        self._base, self._jacobians = guess[self.columns], self._factorise(*block.inputs(guess))

    def solve(self, point: Array) -> bool:
        """Move the point's nodes until the defects are 0, from the last linearisation. Say whether that converged."""
        point[self.columns] = self._base
        inputs, parameters = self.block.inputs(point)
        jacobians, last_norm, factorisations = self._jacobians, np.inf, 0
        for _ in range(_MAX_STEPS):
            defects = evaluate_rows(self.block.element.value, inputs, parameters)[0][:, : self.size]
            step, norm = self._newton_step(jacobians, defects)
            if not norm <= _SLOW_CONTRACTION * last_norm:  # also if it is NaN
                if factorisations == _MAX_FACTORISATIONS or not np.isfinite(defects).all():
                    return False
                factorisations += 1
                jacobians = self._factorise(inputs, parameters)
                step, norm = self._newton_step(jacobians, defects)
            inputs[:, self.nodes] += step
            inputs[1:, : self.states] += self.linked[1:] * step[:-1, -self.states :]
            contraction = min(norm / last_norm, 1) if np.isfinite(last_norm) else 1
            if norm * contraction <= _TOLERANCE:
                point[self.columns] = inputs[:, self.nodes] / self._scales
                return True
            last_norm = norm
        return False

    def linearise(self, point: Array) -> tuple[Array, Array]:
        """The Jacobians of each stage's end and other outputs by its outer variables, with the defects held at 0."""
        self._base, self._inputs = point[self.columns], self.block.inputs(point)
        self._jacobians = by_nodes, by_outer, of_outputs = self._factorise(*self._inputs)
        for stage, (lu, pivots) in enumerate(by_nodes):
            self._sensitivities[stage, self.nodes] = -dgetrs(lu, pivots, by_outer[stage])[0]
        return self._sensitivities[:, self.nodes][:, -self.states :], of_outputs @ self._sensitivities

    def hessians(self, of_ends: Array, of_outputs: Array) -> Array:
        """For each stage, the Hessian by its outer variables of its end and other outputs, with these weights."""
        of_nodes = np.einsum("ko,kov->kv", of_outputs, self._jacobians.of_outputs[:, :, self.nodes])
        of_nodes[:, -self.states :] += of_ends
        of_defects = [-dgetrs(*lu, row, trans=1)[0] for lu, row in zip(self._jacobians.by_nodes, of_nodes, strict=True)]
        nonzeros = evaluate_rows(self.block.element.hessian, *self._inputs, np.hstack([of_defects, of_outputs]))[0]
        full = np.zeros(self.block.element.hessian_pattern.shape)
        reduced = np.empty((self.count, len(self.outer), len(self.outer)))
        for stage, sensitivities in enumerate(self._sensitivities):
            full[self._hessian_places] = nonzeros[stage]
            reduced[stage] = sensitivities.T @ (full @ sensitivities)
        return reduced

    def _factorise(self, inputs: Array, parameters: Array) -> _Jacobians:
        nonzeros = evaluate_rows(self.block.element.jacobian, inputs, parameters)[1]
        full = np.zeros(self.block.element.jacobian_pattern.shape, order="F")
        of_outputs = np.empty((self.count, len(full) - self.size, full.shape[1]))
        jacobians = _Jacobians([], np.empty((self.count, self.size, len(self.outer))), of_outputs)
        for stage in range(self.count):
            full[self._jacobian_places] = nonzeros[stage]
            jacobians.by_nodes.append(dgetrf(full[: self.size, self.nodes])[:2])
            jacobians.by_outer[stage], of_outputs[stage] = full[: self.size, self.outer], full[self.size :]
        return jacobians

    def _newton_step(self, jacobians: _Jacobians, defects: Array) -> tuple[Array, float]:
        """The step in all nodes, by forward substitution through the stages, and its scaled maximum norm."""
        step, start_step = np.empty_like(defects), np.zeros(self.states)
        for stage, (lu, pivots) in enumerate(jacobians.by_nodes):
            residual = defects[stage] + jacobians.by_outer[stage, :, : self.states] @ (self.linked[stage] * start_step)
            step[stage] = -dgetrs(lu, pivots, residual)[0]
            start_step = step[stage, -self.states :]
        return step, np.abs(step / self._scales).max()
