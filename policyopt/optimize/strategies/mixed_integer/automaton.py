"""The dwell rules as an automaton, which a search steps from cell to cell for many partial schedules at once."""

from collections.abc import Sequence

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Plan, Schedule

_MODE, _HOLD, _CHANGES, _VALUE, _ANCHOR = range(5)
_SPREADS = (0, 0.05, 0.015, 0.15)


class DwellAutomaton:
    """Branches partial schedules in every way that the rules allow.

    A state holds, for each control: its mode, the cells still to hold that, its changes, its value, and the mode of
    the anchor that it has followed all the way, or 0.

    Where a control may take any value, a mode stands for a random one between its neighbours on the grid. Many
    schedules thus try all values, with no more branches.

    Args:
        anchors: Plans whose value in each cell is one more mode, for the controls that may vary freely.

    Attributes:
        times: The edges of the cells of all the grids.
    """

    def __init__(self, grids: Sequence[ControlGrid], random: np.random.Generator, anchors: Sequence[Plan]) -> None:
        self._grids, self._random, self._anchors = grids, random, anchors
        self._ranges = [_value_ranges(grid) for grid in grids]
        self._cells = [{time: cell for cell, time in enumerate(grid.times[:-1])} for grid in grids]
        limits = [
            (grid.rule.limits_changes, True, grid.rule.bounds.max_changes is not None, False, True) for grid in grids
        ]
        self._remembered = np.array(limits)
        self.times = sorted({time for grid in grids for time in grid.times})

    def begin(self) -> Array:
        """The state of the one empty schedule."""
        return np.zeros((1, len(self._grids), 5))

    def branch(self, states: Array, time: float, guides: Array | None = None) -> tuple[Array, Array]:
        """Every allowed continuation at one of the `times`: its parent's position, and its state.

        Where a state has a guide for a control, most of its random values are drawn close to that.
        """
        parents = np.arange(len(states))
        for index, grid in enumerate(self._grids):
            if time in self._cells[index]:
                anchors = () if grid.rule.piecewise_constant else self._anchors
                anchored = [[plan.controls[grid.rule.name].at(time)] * 2 for plan in anchors]
                ranges = np.array([*self._ranges[index], *anchored])
                count = len(ranges)
                modes = np.tile(np.arange(count), len(states))
                parents, states = parents.repeat(count), states.repeat(count, axis=0)
                low, high = ranges[modes].T
                values = low + (high - low) * self._random.random(len(modes))
                if guides is not None and not grid.rule.piecewise_constant:
                    values = self._guided(grid, values, guides[parents, index], _spreads(ranges)[modes])
                allowed = _enter(grid, self._cells[index][time], states[:, index], modes, values)
                follows = modes >= len(grid.values) if time == grid.times[0] else modes == states[:, index, _ANCHOR]
                states[:, index, _ANCHOR] = modes * follows
                parents, states = parents[allowed], states[allowed]
        return parents, states

    def _guided(self, grid: ControlGrid, values: Array, guides: Array, spreads: Array) -> Array:
        low, high = grid.values[0], grid.values[-1]
        near = guides + (high - low) * spreads * self._random.uniform(-1, 1, len(values))
        return np.where((low < near) & (near < high), near, values)

    def drawn_values(self, states: Array) -> Array:
        """The value of each control where it is not one of the exact ones, and otherwise NaN."""
        values = self.values(states).copy()
        for column, ranges in zip(values.T, self._ranges, strict=True):
            column[np.isin(column, ranges[ranges[:, 0] == ranges[:, 1], 0])] = np.nan
        return values

    def values(self, states: Array) -> Array:
        """The value of each control."""
        return states[:, :, _VALUE]

    def memory(self, states: Array, time: float) -> Array:
        """The part of each state that bears on what follows this time. A mode does in the middle of its cell."""
        remembered = self._remembered.copy()
        remembered[:, _MODE] |= [time not in grid.times for grid in self._grids]
        return np.asarray(states[:, remembered])

    def schedules(self, values: Array) -> dict[str, Schedule]:
        """Each control's stretches, given a row of values for each of the `times` but the last."""
        stretches = {}
        for grid, column in zip(self._grids, values.T, strict=True):
            on_cells = column[np.searchsorted(self.times, grid.times[:-1])]
            stretches[grid.rule.name] = schedules.merged(schedules.schedule(np.array(grid.times), on_cells))
        return stretches


def _value_ranges(grid: ControlGrid) -> Array:
    """The lowest and highest value of each mode. Levels, bounds, the edges of regimes and the base value are exact."""
    rule, values = grid.rule, grid.values
    exact = {
        *rule.bounds.levels,
        rule.resting_value,
        values[0],
        values[-1],
        *(e for ends in rule.regimes for e in ends),
    }
    return np.array([(v, v) if v in exact else (values[mode - 1], values[mode + 1]) for mode, v in enumerate(values)])


def _spreads(ranges: Array) -> Array:
    """For each mode, how far from a guide its value may be, as a share of the range. NaN if it takes no guide."""
    spreads, drawn = np.full(len(ranges), np.nan), np.flatnonzero(ranges[:, 0] < ranges[:, 1])[: len(_SPREADS)]
    spreads[drawn] = _SPREADS[: len(drawn)]
    return spreads


def _enter(grid: ControlGrid, cell: int, states: Array, modes: Array, values: Array) -> Array:
    """Put one control's states into these modes for a cell, in place. Returns which of them obey the dwell rule."""
    rule = grid.rule
    switches = (modes != states[:, _MODE]) | (cell == 0)
    at_base = values == rule.base
    can_be_held = at_base | (grid.held_until[cell] <= grid.cells)
    allowed = ~switches | ((states[:, _HOLD] == 0) & can_be_held)
    states[:, _CHANGES] += switches if cell else values != rule.opening
    if rule.bounds.max_changes is not None:
        allowed &= states[:, _CHANGES] <= rule.bounds.max_changes
    hold = np.where(switches, grid.held_until[cell] - cell, states[:, _HOLD])
    states[:, _HOLD] = np.where(at_base & (cell == 0), 0, np.maximum(hold - 1, 0))
    states[:, _MODE] = modes
    states[:, _VALUE] = np.where(switches | (not rule.piecewise_constant), values, states[:, _VALUE])
    return np.asarray(allowed)
