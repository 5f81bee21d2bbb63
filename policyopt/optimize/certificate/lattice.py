"""Cells of equal widths in the coordinates, and the range of a function over each."""

from itertools import product

import numpy as np

from policyopt.optimize.certificate.base import Budget, OverBudgetError
from policyopt.problem.arrays import Array

_ORIGIN = 0.5**0.5
"""A corner of every lattice. It is irrational, so that no run that keeps to a round number lies between two cells."""
_ROUNDING = 1e-13
"""A cell does not hold its upper faces, so an image that reaches them only by rounding does not touch the next."""
_SPAN = 2**30
"""A cell's key has its indices as digits to this base."""
_EDGE = _SPAN // 4
_MOST_COVERING = 3e6
"""The cells that one covering may list, which bounds its memory."""
_COVERING_WORK = 40


class UnresolvedError(Exception):
    """The cells are too wide for the images of their corners to stand for them."""


class Lattice:
    """Boxes of equal widths. Each is known by a key, which is also that of its lowest corner."""

    def __init__(self, widths: Array) -> None:
        self.widths = widths[:, None]
        self.strides = _SPAN ** np.arange(len(widths))

    def indices(self, coordinates: Array) -> Array:
        """The cell of each point, by its place along each axis. Far points get `_EDGE`, which no graph holds."""
        indices = np.nan_to_num(np.floor((coordinates - _ORIGIN) / self.widths), nan=_EDGE)
        return np.asarray(indices.clip(-_EDGE, _EDGE), int)

    def require_inside(self, coordinates: Array) -> None:
        if (np.abs(self.indices(coordinates)) == _EDGE).any():
            raise UnresolvedError

    def keys(self, coordinates: Array) -> Array:
        return np.asarray(self.strides @ (self.indices(coordinates) + _SPAN // 2))

    def points(self, keys: Array, shares: Array | float = 0.0) -> Array:
        """The point at these shares of each cell's widths."""
        return np.asarray((keys // self.strides[:, None] % _SPAN - _SPAN // 2 + shares) * self.widths + _ORIGIN)

    def least(self, slopes: Array, keys: Array) -> Array:
        """The least value in each cell of each linear function, which has a row of `slopes`."""
        return np.asarray(slopes @ self.points(keys) + np.minimum(slopes, 0) @ self.widths)

    def covering(self, low: Array, high: Array, budget: Budget) -> tuple[Array, Array]:
        """The keys of the cells that each box touches, box after box, and how many each box has."""
        self.require_inside(np.hstack([low, high]))
        low = low + _ROUNDING
        extents = (self.indices(high - _ROUNDING) - self.indices(low)).clip(0) + 1
        counts = extents.prod(axis=0)
        edges = counts.sum(dtype=float)
        if edges > _MOST_COVERING:
            raise OverBudgetError
        budget.spend(_COVERING_WORK * edges)
        keys = np.repeat(self.keys(low), counts)
        rest = np.arange(len(keys)) - np.repeat(np.cumsum(counts) - counts, counts)
        for stride, extent in zip(self.strides, extents, strict=True):
            rest, offset = np.divmod(rest, np.repeat(extent, counts))
            keys += stride * offset
        return keys, counts


class Stencil:
    """The corners of some cells, and from each corner a line of four points along every axis."""

    def __init__(self, lattice: Lattice, cells: Array) -> None:
        self.cells, strides = cells, lattice.strides
        self._offsets = np.array(list(product((0, 1), repeat=len(strides))), int)
        of_cells = (self._offsets @ strides)[:, None] + cells
        corners = np.unique(of_cells)
        lines = np.multiply.outer([-1, 0, 1, 2], strides)[..., None] + corners
        vertices = np.union1d(lines, corners)
        self.points = lattice.points(vertices)
        self._lines = np.searchsorted(vertices, lines)
        self._corners = np.searchsorted(corners, of_cells)
        self._corner_points = np.searchsorted(vertices, of_cells)

    def at_corners(self, values: Array) -> Array:
        """Of a function's values at the `points`, a row for each corner of the cells."""
        return np.asarray(values.take(self._corner_points))

    def range(self, values: Array) -> tuple[Array, Array]:
        """The least and the greatest value in each cell, of a function with these values at the `points`.

        They lie at corners where the function is monotone along each edge. On another edge, linear interpolation errs
        by an eighth of the second difference if the function is smooth, and by up to half at a kink. Half is allowed.
        A monotone edge gets a sixteenth all the same, for a turn that lies between the edges.
        """
        before, across, after = np.diff(values.take(self._lines), axis=0)
        # A slope that all but vanishes on the edge may hide two turns.
        is_steep = 2 * np.abs(across) >= np.minimum(np.abs(before), np.abs(after))
        is_monotone = is_steep & (before * across >= 0) & (after * across >= 0)
        bends = np.maximum(np.abs(across - before), np.abs(after - across))
        margins = np.where(is_monotone, bends / 16, bends / 2)
        margin = 0.0
        for of_axis, offsets in zip(margins, self._offsets.T, strict=True):
            margin += of_axis.take(self._corners[offsets == 0]).max(axis=0)
        corners = self.at_corners(values)
        return corners.min(axis=0) - margin, corners.max(axis=0) + margin
