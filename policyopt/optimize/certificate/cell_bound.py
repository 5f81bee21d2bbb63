"""A lower bound on the sums still to come, by dynamic programming over the images of cells.

The coordinates are cut into cells. Under each mode, a cell leads to every cell that its image may touch, at the least
cost of any point in it. Every true run is then a path in this graph and costs no less than the path, so the shortest
paths are lower bounds (Junge and Osinga, "A set oriented approach to global optimal control", 2004).

A path may gain by crossing a cell for nothing at every stage. So each stage's cost also holds the change in a linear
potential, which cancels along a true run and charges a path for most of that drift (Ng, Harada and Russell, "Policy
invariance under reward transformations", 1999). Any slopes are valid; they are taken from the pass before.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from policyopt.optimize.certificate.base import Budget, OverBudgetError
from policyopt.optimize.certificate.flow import Flow
from policyopt.optimize.certificate.goals import Goals
from policyopt.optimize.certificate.lattice import Lattice, Stencil, UnresolvedError
from policyopt.optimize.certificate.stages import Mode, Stages
from policyopt.problem.arrays import Array

_TOLERANCE = 1e-5
"""Of each step of integration. A cell is far wider."""
_PROBES, _CELLS_A_PROBE = 200, 10
"""Random points are integrated too, and must land in their cells' enclosures: so many, and more among many cells."""
_MOST_BYTES = 3e8
_COLUMN_WORK, _CELL_WORK, _CALL_WORK = 8, 120, 2e4
"""The work for an entry of a layer, for a function's range in a cell, and for a few calls of NumPy."""


class Layer(NamedTuple):
    """The cells at one time, by their sorted keys, and bounds on the sums at each point z in them.

    Attributes:
        sums: By state of the automaton, sum and cell; infinite where no plan passes that beats the threshold. The sums
            to come are at least `sums + slopes @ z`. In the forward pass it bounds those so far by `sums - slopes @ z`.
        slopes: By sum and coordinate.
    """

    keys: Array
    sums: Array
    slopes: Array


class CellBound(NamedTuple):
    """For the beginning of each stage, the least that each sum can still grow in a plan that beats the threshold."""

    lattice: Lattice
    layers: dict[int, Layer]

    def to_come(self, stage: int, coordinates: Array, states: Array) -> Array:
        """The sums to come, with a column for each point and its state of the automaton."""
        positions, found = self.locate(stage, coordinates)
        layer = self.layers[stage]
        return np.where(found, layer.sums[states, :, positions].T + layer.slopes @ coordinates, np.inf)

    def typical_slopes(self, stage: int) -> Array:
        """For each sum to come, its median slope by each coordinate between neighbouring cells."""
        keys, sums, slopes = self.layers[stage]
        least, slopes = sums.min(axis=0), slopes.copy()
        is_open = np.isfinite(least[0])
        keys, least = keys[is_open], least[:, is_open]
        for axis, stride in enumerate(self.lattice.strides):
            _, lower, upper = np.intersect1d(keys + stride, keys, assume_unique=True, return_indices=True)
            if len(lower):
                slopes[:, axis] += np.median(least[:, upper] - least[:, lower], axis=1) / self.lattice.widths[axis]
        return slopes

    def locate(self, stage: int, coordinates: Array) -> tuple[Array, Array]:
        """The position of each point's cell in a layer, and whether it is there at all."""
        known, keys = self.layers[stage].keys, self.lattice.keys(coordinates)
        positions = np.searchsorted(known, keys).clip(max=len(known) - 1)
        return positions, known[positions] == keys


class _Edges(NamedTuple):
    """Where some `cells` of a layer lead under one mode: cell i to the next `counts[i]` of the `targets`."""

    mode: Mode
    cells: Array
    sums: Array
    counts: Array
    targets: Array


class Start(NamedTuple):
    """The true runs from which the graph sets out, with a column for each."""

    stage: int
    coordinates: Array
    states: Array
    sums: Array
    peaks: Array


class CellGraph:
    """The cells that can be reached from a start by a plan that costs less than a threshold.

    A forward pass finds them, with the least sums on the way to each. It leaves out a cell where those, and the sums
    to come by a `coarser` bound, already rule such a plan out. A backward pass then gives the new bound. Each cell of
    the lattice must lie within one of the coarser bound's.
    """

    def __init__(
        self, flow: Flow, stages: Stages, goals: Goals, budget: Budget, lattice: Lattice, coarser: CellBound | None
    ) -> None:
        self._flow, self._stages, self._goals, self._budget = flow, stages, goals, budget
        self._lattice, self._coarser = lattice, coarser
        self._random = np.random.default_rng(0)
        self._bytes = 0
        self._slopes = np.zeros((len(stages.times), goals.sums, len(lattice.widths)))
        self._threshold, self._peaks = np.inf, np.zeros((0, 1))

    def bound(self, start: Start, threshold: float, report: Callable[[], None]) -> CellBound | None:
        """The bound, or None if no path beats the threshold. `report` is called at each stage."""
        self._threshold, self._peaks = threshold, start.peaks.min(axis=1, keepdims=True)
        if self._coarser:
            # A cost of the levers alone is exact as it is, and slopes would only blur its ties.
            for stage in range(start.stage, len(self._stages.modes)):
                self._slopes[stage] = self._coarser.typical_slopes(stage) * self._flow.model.follows_state[:, None]
        self._lattice.require_inside(start.coordinates)
        keys, cells = np.unique(self._lattice.keys(start.coordinates), return_inverse=True)
        layer = self._empty_layer(start.stage, keys)
        for row, sums in enumerate(start.sums + layer.slopes @ start.coordinates):
            np.minimum.at(layer.sums[:, row], (start.states, cells), sums)
        layers, edges = {start.stage: layer}, {}
        stages = range(start.stage, len(self._stages.modes))
        for stage in stages:
            report()
            edges[stage] = self._edges(stage, layers[stage])
            if not edges[stage]:
                return None
            layers[stage + 1] = self._forward(stage, layers[stage], edges[stage])
        layers[stages.stop].sums[:] = 0.0
        for stage in reversed(stages):
            layers[stage] = self._backward(layers[stage], edges.pop(stage), layers[stage + 1])
        return CellBound(self._lattice, layers)

    def _empty_layer(self, stage: int, keys: Array) -> Layer:
        shape = self._stages.states[stage], self._goals.sums, len(keys)
        self._hold(8 * math.prod(shape))
        return Layer(keys, np.full(shape, np.inf), self._slopes[stage])

    def _hold(self, size: int) -> None:
        self._bytes += size
        if self._bytes > _MOST_BYTES:
            raise OverBudgetError

    def _is_open(self, sums: Array, peaks: Array) -> Array:
        """Whether a plan with at least these sums and peaks may beat the threshold."""
        return self._goals.bound(sums, np.maximum(peaks, self._peaks)) < self._threshold

    def _close(self, layer: Layer, to_come: Array) -> None:
        """Make the layer's sums infinite where, with these others, they rule out beating the threshold."""
        self._budget.spend(2 * _COLUMN_WORK * layer.sums.size + _CALL_WORK * len(layer.sums))
        peaks = np.repeat(self._peaks, len(layer.keys), axis=1)
        for sums, others in zip(layer.sums, to_come, strict=True):
            sums[:, ~self._is_open(sums + others, peaks)] = np.inf

    def _edges(self, stage: int, layer: Layer) -> list[_Edges]:
        """The edges out of a layer's open cells. Their targets are still keys."""
        floors = self._flow.model.floors[stage, :, None] + self._lattice.least(-layer.slopes, layer.keys)
        to_come = np.broadcast_to(floors, layer.sums.shape)
        if self._coarser:
            positions, found = self._coarser.locate(stage, self._lattice.points(layer.keys, 0.5))
            _, sums, slopes = self._coarser.layers[stage]
            known = sums.take(positions, axis=2) + self._lattice.least(slopes - layer.slopes, layer.keys)
            to_come = np.maximum(floors, np.where(found, known, np.inf))
        self._close(layer, to_come)
        cells = np.flatnonzero(np.isfinite(layer.sums[:, 0]).any(axis=0))
        if not len(cells):
            return []
        least = (layer.sums + to_come).min(axis=0)[:, cells]
        stencil, edges = Stencil(self._lattice, layer.keys[cells]), []
        for mode in self._stages.modes[stage]:
            low, high, sums, peaks = self._enclosure(stage, mode, stencil)
            if stage + 1 == len(self._stages.modes):
                low = high = np.zeros_like(low)  # where a run ends no longer matters
            is_reached = np.isfinite(layer.sums[mode.targets >= 0, 0][:, cells]).any(axis=0)
            is_unknown = np.isnan(np.vstack([low, sums, peaks])).any(axis=0)
            if (is_reached & is_unknown).any():
                raise UnresolvedError
            kept = np.flatnonzero(is_reached & self._is_open(least, peaks))
            if len(kept):
                targets, counts = self._lattice.covering(low[:, kept], high[:, kept], self._budget)
                sources = cells[kept].astype(np.int32)
                edges.append(_Edges(mode, sources, sums[:, kept], counts.astype(np.int32), targets))
                self._hold(4 * len(targets) + 8 * (1 + len(sums)) * len(kept))
        return edges

    def _enclosure(self, stage: int, mode: Mode, stencil: Stencil) -> tuple[Array, Array, Array, Array]:
        """For each cell, the lowest and highest coordinates of its image, and its least sums and peaks."""
        probed = self._random.integers(len(stencil.cells), size=_PROBES + len(stencil.cells) // _CELLS_A_PROBE)
        shares = self._random.random((len(self._lattice.widths), len(probed)))
        probes = self._lattice.points(stencil.cells[probed], shares)
        points = np.hstack([stencil.points, probes])
        image = self._flow(mode, points, _TOLERANCE)
        before, after = self._slopes[stage : stage + 2]
        image.sums[:] += after @ image.coordinates - before @ points
        image.errors[len(points) :] += np.abs(after) @ image.errors[: len(points)]
        values, at_probes = np.split(np.vstack(image[:3]), [stencil.points.shape[1]], axis=1)
        self._budget.spend(len(values) * (_CELL_WORK * len(stencil.cells) + 2 * _CALL_WORK))
        dimension, integrated = len(image.coordinates), len(image.errors)
        low, high = np.stack([stencil.range(row) for row in values], axis=1)
        for row, errors in enumerate(image.errors):
            margin = 2 * stencil.at_corners(errors).max(axis=0)
            low[row] -= margin
            high[row] += margin
        low[integrated:] -= 10 * _TOLERANCE * np.abs(low[integrated:])
        # Between two looks a peak is understated, which is no fault of the enclosure.
        at_probes[integrated:] += 0.02 * np.abs(at_probes[integrated:])
        is_below = at_probes + _TOLERANCE < low[:, probed]
        is_above = at_probes[:dimension] - _TOLERANCE > high[:dimension, probed]
        if is_below.any() or is_above.any():
            raise UnresolvedError
        return low[:dimension], high[:dimension], low[dimension:integrated], low[integrated:]

    def _forward(self, stage: int, layer: Layer, edges: list[_Edges]) -> Layer:
        """The next layer, with the least sums on the way to each cell. The edges' targets become positions in it."""
        keys, positions = np.unique(np.concatenate([each.targets for each in edges]), return_inverse=True)
        following = self._empty_layer(stage + 1, keys)
        parts = np.split(positions, np.cumsum([len(each.targets) for each in edges]))
        for index, (mode, cells, sums, counts, _) in enumerate(edges):
            targets = parts[index]
            edges[index] = edges[index]._replace(targets=targets.astype(np.int32))
            for state, sources in self._transitions(edges[index]):
                before = layer.sums[sources].take(cells, axis=2) + mode.charges.T[sources, :, None]
                for row, after in enumerate(before.min(axis=0) + sums):
                    np.minimum.at(following.sums[state, row], targets, np.repeat(after, counts))
        return following

    def _backward(self, layer: Layer, edges: list[_Edges], following: Layer) -> Layer:
        """The sums to come from each cell of a layer that holds the sums so far."""
        result = layer._replace(sums=np.full_like(layer.sums, np.inf))
        for each in edges:
            mode, cells, sums, counts, targets = each
            for state, sources in self._transitions(each):
                ahead = following.sums[state].take(targets, axis=1)
                to_come = np.full_like(layer.sums[0], np.inf)
                to_come[:, cells] = sums + np.minimum.reduceat(ahead, np.cumsum(counts) - counts, axis=1)
                for source in sources:
                    np.minimum(result.sums[source], to_come + mode.charges[:, source, None], out=result.sums[source])
        self._close(result, layer.sums)
        return result

    def _transitions(self, edges: _Edges) -> list[tuple[int, Array]]:
        """Each state of the automaton to which these edges lead, with the states that it is reached from."""
        targets = edges.mode.targets
        states = np.unique(targets[targets >= 0])
        columns = len(states) * len(edges.targets) + (targets >= 0).sum() * len(edges.cells)
        self._budget.spend((_COLUMN_WORK * columns + _CALL_WORK * len(states)) * self._goals.sums)
        return [(state, np.flatnonzero(targets == state)) for state in states]
