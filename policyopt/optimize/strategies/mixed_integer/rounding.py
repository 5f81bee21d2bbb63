"""Rounding a relaxed schedule under the dwell rules, by a dynamic programme over the cells.

Following the running integral is the idea of sum-up rounding and of combinatorial integral approximation (Sager, Jung
and Kirches, Mathematical Methods of Operations Research, 2011).
"""

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, ModeSequence
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Schedule


def rounded(grid: ControlGrid, target: Schedule, *, cumulative: bool) -> ModeSequence:
    """The sequence with the least squared distance from the target or, if `cumulative`, from its running integral.

    The first is exact. The second keeps one drift for each state, so it is close but not always closest.
    """
    return _DynamicProgramme(grid, target, cumulative).solve()


class _DynamicProgramme:
    """A shortest path. Its states are a cell's beginning, the changes used, and the mode that may end there."""

    def __init__(self, grid: ControlGrid, target: Schedule, cumulative: bool) -> None:
        self._grid, self._cumulative = grid, cumulative
        self._lengths = np.diff(grid.times)
        self._errors = np.array(grid.values)[:, None] - schedules.resampled(target, np.array(grid.times)).values
        most = grid.rule.bounds.max_changes
        budget = most if most is not None and most < grid.cells else None
        self._counts_changes = budget is not None
        shape = grid.cells + 1, 1 + (budget or 0), len(grid.values)
        self._costs, self._drifts = np.full(shape, np.inf), np.zeros(shape)
        self._origins = np.zeros((*shape, 3), dtype=int)

    def solve(self) -> ModeSequence:
        """Fill the table forwards, and trace the best path back."""
        grid = self._grid
        for cell in range(grid.cells):
            for mode in range(len(grid.values)):
                self._begin(cell, mode)
                if cell:
                    self._extend(cell, cell + 1, mode, np.array([mode]), 0)
        sequence = np.zeros(grid.cells, dtype=int)
        cell, (used, mode) = grid.cells, np.unravel_index(self._costs[-1].argmin(), self._costs[-1].shape)
        while cell:
            origin = self._origins[cell, used, mode]
            sequence[origin[0] : cell] = mode
            cell, used, mode = origin
        return tuple(sequence.tolist())

    def _begin(self, cell: int, mode: int) -> None:
        """Begin a stretch in this mode at this cell, and hold it for as long as it must last."""
        grid, value = self._grid, self._grid.values[mode]
        end = grid.held_until[cell]
        if value == grid.rule.base:
            end = min(end, grid.cells) if cell else 1
        if end <= grid.cells:
            self._costs[0, 0] = 0
            changes = 1 if self._counts_changes and (cell > 0 or value != grid.rule.opening) else 0
            self._extend(cell, end, mode, np.arange(len(grid.values)), changes)

    def _extend(self, cell: int, end: int, mode: int, before: Array, changes: int) -> None:
        """Hold one value from `cell` to `end`, after the best of the values `before`."""
        used = np.arange(self._costs.shape[1] - changes)
        errors, lengths = self._errors[mode, cell:end], self._lengths[cell:end]
        drifts = self._drifts[cell][used][:, before, None] + np.cumsum(errors * lengths)
        costs = self._costs[cell][used][:, before] + (drifts if self._cumulative else errors) ** 2 @ lengths
        best = costs.argmin(axis=1)
        better = costs[used, best] < self._costs[end, used + changes, mode]
        used, best = used[better], best[better]
        state = end, used + changes, mode
        self._costs[state], self._drifts[state] = costs[used, best], drifts[used, best, -1]
        self._origins[state] = np.column_stack([np.full(len(used), cell), used, before[best]])
