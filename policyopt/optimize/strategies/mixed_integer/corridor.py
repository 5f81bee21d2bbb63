"""The corridor of a beam search: where the next sweep looks, from a backward pass over the last one.

In a corridor the bins are finer (Heidari, Chow, Kokotovic and Meredith, Discrete differential dynamic programming
approach to water resources systems optimization, 1971).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from policyopt.optimize.strategies.mixed_integer.chart import Chart
from policyopt.problem.arrays import Array

_PROMISING = 0.08
"""The survivors around which the next sweep searches, as a share of the most that any cell has."""


class Stage(NamedTuple):
    """What a sweep keeps of one cell.

    Attributes:
        scales: Those of the chart.
        points, parents, values: For each survivor: its place on the chart, the one that it continues, and its controls.
        sources, targets, excess, drawn: For each run: the survivor that it continues, the one that stands for it, how
            much dearer than that it is, and those of its controls' values that were drawn at random.
    """

    scales: Array
    bin_size: float
    points: Array
    parents: Array
    values: Array
    sources: Array
    targets: Array
    excess: Array
    drawn: Array


class _Section(NamedTuple):
    """The states within one bin of the promising survivors of one cell, and the guides of each of those."""

    scales: Array
    reach: float
    centres: KDTree
    guides: Array


class Corridor:
    """The states near the survivors through which the best whole runs pass.

    A survivor's guides are the drawn values on its best way on, or NaN. Without them, a sweep could not find again the
    values that follow a cap closely.

    Args:
        whole: The whole cost of each of the last survivors.

    Attributes:
        first_guides: Those of the run that has not begun.
    """

    def __init__(self, chart: Chart, stages: Sequence[Stage], whole: Array) -> None:
        self._chart, self._sections = chart, list[_Section]()
        count, best = math.ceil(_PROMISING * max(len(stage.points) for stage in stages)), int(whole.argmin())
        guides = np.full(stages[-1].values.shape, np.nan)
        for cell, stage in reversed(list(enumerate(stages))):
            promising = np.argsort(whole, kind="stable")[:count]
            centres = np.append(promising[np.isfinite(whole[promising])], best)
            section = _Section(stage.scales, stage.bin_size, _tree(stage.points[centres]), guides[centres])
            self._sections.insert(0, section)
            through, sources = stage.excess + whole[stage.targets], len(stages[cell - 1].points) if cell else 1
            whole, best = _least(through, stage.sources, sources), int(stage.parents[best])
            guides = _best_values(stage, through, sources)
        self.first_guides = guides

    def select(self, cell: int, coordinates: Array, fewest: int) -> tuple[Array, Array]:
        """The runs that are inside at the end of a cell, or else the `fewest` nearest; and the guides of each."""
        section = self._sections[cell]
        points = self._chart.points(coordinates, section.scales)
        distances, nearest = section.centres.query(points, p=np.inf, distance_upper_bound=section.reach)
        inside = np.flatnonzero(np.isfinite(distances))
        if len(inside) < fewest:
            distances, nearest = section.centres.query(points, p=np.inf)
            inside = np.sort(np.argsort(distances, kind="stable")[:fewest])
        return inside, section.guides[np.asarray(nearest)[inside]]


def _tree(points: Array) -> KDTree:
    return KDTree(points, leafsize=24, balanced_tree=False)


def _least(costs: Array, sources: Array, count: int) -> Array:
    least = np.full(count, np.inf)
    np.minimum.at(least, sources, costs)
    return least


def _best_values(stage: Stage, through: Array, count: int) -> Array:
    """For each source and control, the drawn value of the run with the least whole cost."""
    values = np.full((count, stage.drawn.shape[1]), np.nan)
    for control, drawn in enumerate(stage.drawn.T):
        runs = np.flatnonzero(np.isfinite(through) & ~np.isnan(drawn))
        runs = runs[through[runs] == _least(through[runs], stage.sources[runs], count)[stage.sources[runs]]]
        values[stage.sources[runs], control] = drawn[runs]
    return values
