"""The neighbours of a plan that jumps: at one jump, the cells are exchanged, or one stretch gains or loses a cell.

A beam's best plans share their beginnings, since it merges runs that come to one state. These moves mend those too.
"""

from collections.abc import Iterator

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, on_cells
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Plan

_JUMP = 0.2
"""The least share of a control's range that is a jump."""


def neighbours(grid: ControlGrid, plan: Plan, *, budgeted: bool) -> Iterator[Plan]:
    """The plans one move away. If cells of action are `budgeted`, the last stretch keeps their number the same."""
    rule = grid.rule
    values = np.array(on_cells([grid], plan).controls[rule.name].values)
    jumps = np.flatnonzero(np.abs(np.diff(values)) > _JUMP * (rule.bounds.high - rule.bounds.low))
    for moved in _moves(values, jumps):
        if budgeted:
            _restore_count(moved, int((values != rule.resting_value).sum()), rule.resting_value)
        yield plan.with_controls({rule.name: schedules.schedule(np.array(grid.times), moved)})


def _moves(values: Array, jumps: Array) -> Iterator[Array]:
    for cell in jumps:
        yield _assigned(values, [cell, cell + 1], [cell + 1, cell])
    for cell in np.unique([jumps, jumps + 1]):  # all later cells shift
        yield np.insert(values, cell, values[cell])[:-1]
        yield np.append(np.delete(values, cell), values[-1])
    for cell in jumps:
        yield _assigned(values, [cell], [cell + 1])
        yield _assigned(values, [cell + 1], [cell])


def _assigned(values: Array, targets: list[int], sources: list[int]) -> Array:
    moved = values.copy()
    moved[targets] = values[sources]
    return moved


def _restore_count(values: Array, count: int, rest: float) -> None:
    """Shorten or lengthen the last stretch of action by a cell, in place, towards this many cells of action."""
    active = np.flatnonzero(values != rest)
    if len(active) > count:
        values[active[-1]] = rest
    elif 0 < len(active) < count and active[-1] + 1 < len(values):
        values[active[-1] + 1] = values[active[-1]]
