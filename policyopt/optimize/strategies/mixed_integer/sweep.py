"""One sweep of a beam search: forward dynamic programming on true trajectories, from the first cell to the last."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from policyopt.optimize.strategies.mixed_integer.aggregation import aggregate
from policyopt.optimize.strategies.mixed_integer.automaton import DwellAutomaton
from policyopt.optimize.strategies.mixed_integer.chart import Chart
from policyopt.optimize.strategies.mixed_integer.corridor import Corridor, Stage
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Schedule
from policyopt.problem.deadline import check_deadline
from policyopt.simulation.casadi.partial_runs import PartialRuns, Standing

_SHORTLIST = 300
"""The best runs that a sweep returns."""


class Leniency(NamedTuple):
    """How a sweep treats the constraints.

    The best plans graze their caps, so a bin's leader often breaks one that its neighbour would keep. If it were
    dropped, the backward pass would take the best states for dead ends.

    Attributes:
        slack: A violation up to this is none.
        overshoot: A cap may be passed by this share,
        price: at this cost for each unit of the share.
    """

    slack: float
    overshoot: float = 0.0
    price: float = 0.0

    def admits(self, standing: Standing) -> Array:
        """Which runs may go on."""
        return np.asarray((standing.overspend <= self.slack) & (standing.violation <= self.slack + self.overshoot))

    def merits(self, standing: Standing) -> Array:
        """The runs' costs, with the price of their violations."""
        return np.asarray(standing.cost + self.price * np.minimum(standing.violation, self.overshoot))


class Sweeper:
    """Makes sweeps, each within the corridor that the one before it left."""

    def __init__(self, runs: PartialRuns, chart: Chart, automaton: DwellAutomaton, random: np.random.Generator) -> None:
        self._runs, self._chart, self._automaton, self._random = runs, chart, automaton, random
        self._corridor: Corridor | None = None

    def sweep(self, runs_per_cell: float, leniency: Leniency) -> Iterator[dict[str, Schedule]]:
        """The best schedules of one sweep, in order. There are none if every run failed."""
        automaton, corridor = self._automaton, self._corridor
        states, runs = automaton.begin(), self._runs.begin()
        self._runs.advance(runs, automaton.values(states), 0, automaton.times[0])
        guides = corridor.first_guides if corridor else None
        stages: list[Stage] = []
        for cell, (begin, end) in enumerate(pairwise(automaton.times)):
            check_deadline()
            parents, states = automaton.branch(states, begin, guides)
            width = math.ceil(runs_per_cell * len(runs) / max(len(parents), 1))
            runs = runs[parents]
            self._runs.advance(runs, automaton.values(states), begin, end)
            standing = self._runs.standing(runs)
            kept = _admitted(standing, leniency, width)
            if not len(kept):
                return iter(())
            if corridor:
                inside, guides = corridor.select(cell, standing.coordinates[kept], width)
                kept = kept[inside]
            standing = standing._replace(cost=leniency.merits(standing))
            standing = Standing(*(field[kept] for field in standing))
            size = stages[-1].bin_size if stages else 0.01
            stage, leaders = self._thinned(standing, states[kept], parents[kept], end, width, size)
            stages.append(stage)
            runs, states = runs[kept[leaders]], states[kept[leaders]]
            guides = None if guides is None else guides[leaders]
        self._runs.advance(runs, automaton.values(states), automaton.times[-1], math.inf)
        standing = self._runs.standing(runs)
        is_met = leniency.admits(standing)
        whole = np.where(is_met, leniency.merits(standing), np.inf) if is_met.any() else standing.violation
        if stages[0].points.size:  # Otherwise no state affects anything, and the flags are all that there is to a run.
            self._corridor = Corridor(self._chart, stages, whole)
        best = np.argsort(whole, kind="stable")[:_SHORTLIST]
        return (automaton.schedules(_values_up_to(stages, survivor)) for survivor in best)

    def _thinned(
        self, standing: Standing, states: Array, parents: Array, time: float, width: int, size: float
    ) -> tuple[Stage, Array]:
        """The stage in which about `width` of these runs survive, and their positions."""
        # NumPy takes the extremes of a few long columns much faster in this layout.
        coordinates, automaton = np.asfortranarray(standing.coordinates), self._automaton
        flags = np.column_stack([standing.flags, automaton.memory(states, time)])
        scales = self._chart.scales(coordinates)
        points, detrend = self._chart.points(coordinates, scales), self._corridor is not None
        bins = aggregate(points, coordinates, flags, standing.cost, width, size, self._random, detrend=detrend)
        of_survivors = points[bins.leaders], parents[bins.leaders], automaton.values(states[bins.leaders]).copy()
        of_runs = parents.astype(np.int32), bins.bin_of.astype(np.int32), bins.excess.astype(np.float32)
        return Stage(scales, bins.size, *of_survivors, *of_runs, automaton.drawn_values(states)), bins.leaders


def _admitted(standing: Standing, leniency: Leniency, width: int) -> Array:
    """The runs that may still meet the constraints or, if there are none, those that break them least."""
    if (admitted := leniency.admits(standing)).any():
        return np.flatnonzero(admitted)
    least = np.argsort(standing.violation, kind="stable")[:width]
    return least[np.isfinite(standing.violation[least])]


def _values_up_to(stages: Sequence[Stage], survivor: int) -> Array:
    """The controls' values in each cell, for one of the last survivors."""
    values = []
    for stage in reversed(stages):
        values.append(stage.values[survivor])
        survivor = stage.parents[survivor]
    return np.array(values[::-1])
