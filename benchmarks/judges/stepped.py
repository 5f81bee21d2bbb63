"""Judges for a stepped control: enumeration, a forward dynamic programme, and a backward one on a grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from hard_problems.case import Case
from hard_problems.epidemic import COARSE, HARM, Array, E, I, J, R, S
from numpy.typing import NDArray
from scipy.sparse import csr_array

from judges.continuous import best_first
from judges.rules import Rules

Indices = NDArray[np.intp]

_KEPT = 200
"""How many schedules a search returns."""
_CELLS = 72
"""The grid's points along each axis."""
_RAREST = 1e-9
"""The grid's lowest prevalence."""


class _Labels(NamedTuple):
    """Schedules up to one time: the true state of each, its mode, and its cost so far."""

    states: Array
    modes: Indices
    costs: Array


def _search(case: Case, rules: Rules, select: Callable[[int, _Labels], Indices]) -> Array:
    """Extend schedules step by step, keeping the feasible ones that `select` picks. Returns the best, in order."""
    policy, epidemic = case.policy, case.epidemic
    states, modes, spent = epidemic.start(1), np.zeros(1, int), np.zeros(1)
    history = []
    for done in range(1, policy.steps + 1):
        parents, choices = np.nonzero(np.isfinite(rules.charges)[modes])
        states, spent = states[parents], spent[parents] + rules.charges[modes[parents], choices]
        modes = rules.following[modes[parents], choices]
        peaks = epidemic.advance(states, policy.step, rules.levels[choices, None], COARSE)
        kept = np.flatnonzero(peaks[:, 0] <= case.cap)
        if not len(kept):
            return np.empty((0, policy.steps))
        if done < policy.steps:
            kept = kept[select(done, _Labels(states[kept], modes[kept], spent[kept] + states[kept, HARM]))]
        states, modes, spent = states[kept], modes[kept], spent[kept]
        history.append((parents[kept], choices[kept]))
    rebound = epidemic.advance(states, case.aftermath, np.zeros((len(states), 1)), COARSE)[:, 0]
    costs = np.where(rebound <= case.cap, spent + states[:, HARM] + rules.closing[modes], np.inf)
    labels = np.argsort(costs)[: min(_KEPT, np.isfinite(costs).sum())]
    columns = []
    for parents, choices in reversed(history):
        columns.append(rules.levels[choices[labels]])
        labels = parents[labels]
    return np.column_stack(columns[::-1])


def enumeration(case: Case, rules: Rules) -> Array:
    """The best of all schedules."""
    return _search(case, rules, lambda done, labels: np.arange(len(labels.costs)))


def _cheapest_in_cells(labels: _Labels, costs: Array, resolution: float, offsets: Array) -> Indices:
    """The cheapest label of each mode in each cell of the state space."""
    states = labels.states
    axes = [3 * states[:, S], 0.15 * np.log(states[:, I] + states[:, E] + states[:, J] + 1e-30)]
    if states[:, J].any():
        axes.append(0.2 * states[:, J] / (states[:, I] + states[:, J]))
    keys = labels.modes
    for axis, offset in zip(axes, offsets, strict=False):
        cells = np.floor(resolution * axis + offset).astype(int)
        keys = keys * (np.ptp(cells) + 1) + cells - cells.min()
    order = np.argsort(costs)
    return order[np.sort(np.unique(keys[order], return_index=True)[1])]


def forward_programme(case: Case, rules: Rules, random: np.random.Generator, width: int) -> Array:
    """Forward dynamic programming over true trajectories. The cells are resized to keep about `width` labels."""
    resolution = 100.0

    def select(done: int, labels: _Labels) -> Indices:
        nonlocal resolution
        if len(labels.costs) <= width:
            return np.arange(len(labels.costs))
        while True:
            kept = _cheapest_in_cells(labels, labels.costs, resolution, random.random(3))
            resolution = min(resolution * (width / len(kept)) ** 0.5, 1e4)
            if len(kept) <= 1.5 * width:
                return kept

    return _search(case, rules, select)


def grid_programme(case: Case, rules: Rules, width: int) -> Array:
    """Backward dynamic programming in S and log I (Bellman 1957), for an SIR model.

    The interpolated value only ranks true trajectories, of which the best `width` go forward at each step.
    """
    values = _values(case, rules)

    def select(done: int, labels: _Labels) -> Indices:
        to_come = (_interpolation(case, labels.states) @ values[done])[np.arange(len(labels.modes)), labels.modes]
        return _cheapest_in_cells(labels, labels.costs + to_come, 400, np.zeros(3))[:width]

    return _search(case, rules, select)


def _values(case: Case, rules: Rules) -> dict[int, Array]:
    """The cost to come after each number of steps: a row a grid point, and a column a mode."""
    policy, epidemic = case.policy, case.epidemic
    susceptible, height = np.meshgrid(np.linspace(0, 1, _CELLS), np.linspace(0, 1, _CELLS), indexing="ij")
    prevalence = case.cap * np.exp(np.log(_RAREST / case.cap) * height**2)

    def piece(day: int, length: int, level: float) -> tuple[Array, csr_array]:
        states = epidemic.start(_CELLS**2, day)
        states[:, S], states[:, I] = susceptible.ravel(), prevalence.ravel()
        states[:, R] = 1 - states[:, S] - states[:, I]
        peaks = epidemic.advance(states, length, np.full((len(states), 1), level), 2 * COARSE)
        # A finite penalty, since an infinite one would spread to feasible neighbours by interpolation.
        return states[:, [HARM]] + np.maximum(peaks / case.cap - 1, 0), _interpolation(case, states)

    values = {policy.steps: piece(policy.horizon, case.aftermath, 0)[0] + np.minimum(rules.closing, 10)}
    pieces = []
    for done in range(policy.steps - 1, 0, -1):
        if epidemic.season or not pieces:
            pieces = [piece(done * policy.step, policy.step, level) for level in rules.levels]
        options = [
            harm + rules.charges[:, choice] + (moves @ values[done + 1])[:, rules.following[:, choice]]
            for choice, (harm, moves) in enumerate(pieces)
        ]
        values[done] = np.min(options, axis=0)
    return values


def _interpolation(case: Case, states: Array) -> csr_array:
    """The matrix of bilinear interpolation from the grid, which is densest near the cap, to these states."""
    height = np.sqrt(np.clip(np.log(states[:, I] / case.cap) / np.log(_RAREST / case.cap), 0, 1))
    places = np.clip(np.array([states[:, S], height]) * (_CELLS - 1), 0, _CELLS - 1 - 1e-9)
    (a, b), (row, column) = np.modf(places)
    weights = np.column_stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
    corners = (row * _CELLS + column).astype(int)[:, None] + [0, 1, _CELLS, _CELLS + 1]
    return csr_array((weights.ravel(), corners.ravel(), 4 * np.arange(len(states) + 1)), (len(states), _CELLS**2))


def descend(case: Case, plan: Array, step: float) -> Array:
    """Improve a schedule of levels until no change of one step, or of two within six steps, makes it better."""
    policy = case.policy
    while True:
        neighbours = [plan]
        for first in range(policy.steps):
            for level in set(policy.levels) - {plan[first]}:
                changed = plan.copy()
                changed[first] = level
                neighbours.append(changed)
                for second in range(first + 1, min(first + 7, policy.steps)):
                    for other in set(policy.levels) - {plan[second]}:
                        neighbours.append(changed.copy())
                        neighbours[-1][second] = other
        best = best_first(case, np.array([other for other in neighbours if policy.allows(other)]), step)[0]
        ranks = case.ranks(np.array([best, plan]), step)
        if ranks[0] >= ranks[1]:
            return plan
        plan = best
