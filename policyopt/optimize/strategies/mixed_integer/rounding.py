"""Rounding a relaxed schedule under the dwell rules, by a dynamic programme over the cells."""

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, ModeSequence
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Schedule


def rounded(board: ControlGrid, target: Schedule, *, cumulative: bool) -> ModeSequence:
    """The course with the least squared distance from the target or, if `cumulative`, from its running integral.

    The first is exact. The second keeps one drift for each state, so it is close but not always closest.
    """
    return _Programme(board, target, cumulative).solve()


class _Programme:
    """A state is a cell's beginning, the changes used, and the value so far, which may end there."""

    def __init__(self, board: ControlGrid, target: Schedule, cumulative: bool) -> None:
        self._board, self._cumulative = board, cumulative
        self._lengths = np.diff(board.times)
        self._errors = np.array(board.values)[:, None] - schedules.resampled(target, np.array(board.times)).values
        most = board.dwell.bounds.max_changes
        self._counted = int(most is not None and most < board.cells)
        shape = board.cells + 1, 1 + self._counted * (most or 0), len(board.values)
        self._costs, self._drifts = np.full(shape, np.inf), np.zeros(shape)
        self._origins = np.zeros((*shape, 3), dtype=int)

    def solve(self) -> ModeSequence:
        board = self._board
        for cell in range(board.cells):
            for index in range(len(board.values)):
                self._begin(cell, index)
                if cell:
                    self._extend(cell, cell + 1, index, np.array([index]), 0)
        course = np.zeros(board.cells, dtype=int)
        cell, (used, index) = board.cells, np.unravel_index(self._costs[-1].argmin(), self._costs[-1].shape)
        while cell:
            origin = self._origins[cell, used, index]
            course[origin[0] : cell] = index
            cell, used, index = origin
        return tuple(course.tolist())

    def _begin(self, cell: int, index: int) -> None:
        board, value = self._board, self._board.values[index]
        end = board.held_until[cell]
        if value == board.dwell.base:
            end = min(end, board.cells) if cell else 1
        if end <= board.cells:
            self._costs[0, 0] = 0
            changes = self._counted * (cell > 0 or value != board.dwell.opening)
            self._extend(cell, end, index, np.arange(len(board.values)), changes)

    def _extend(self, cell: int, end: int, index: int, before: Array, changes: int) -> None:
        """Hold one value from `cell` to `end`, after the best of the values `before`."""
        used = np.arange(self._costs.shape[1] - changes)
        errors, lengths = self._errors[index, cell:end], self._lengths[cell:end]
        drifts = self._drifts[cell][used][:, before, None] + np.cumsum(errors * lengths)
        costs = self._costs[cell][used][:, before] + (drifts if self._cumulative else errors) ** 2 @ lengths
        best = costs.argmin(axis=1)
        better = costs[used, best] < self._costs[end, used + changes, index]
        used, best = used[better], best[better]
        state = end, used + changes, index
        self._costs[state], self._drifts[state] = costs[used, best], drifts[used, best, -1]
        self._origins[state] = np.column_stack([np.full(len(used), cell), used, before[best]])
