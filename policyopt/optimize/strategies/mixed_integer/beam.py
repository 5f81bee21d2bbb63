"""A beam search over mode sequences: forward dynamic programming on true trajectories.

Cell by cell, each partial run is continued in every allowed mode. Runs that have broken a constraint for good are
dropped, and `aggregation` thins out the rest. A backward pass then estimates the best whole cost through each
survivor. The next sweep keeps to a corridor around the most promising, in which its bins are finer (Heidari, Chow,
Kokotovic and Meredith, Discrete differential dynamic programming approach to water resources systems optimization,
1971).
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.mixed_integer.aggregation import aggregate
from policyopt.optimize.strategies.mixed_integer.chart import Chart
from policyopt.optimize.strategies.mixed_integer.automaton import DwellAutomaton
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, pattern
from policyopt.optimize.thresholds import is_large
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Plan, Schedule
from policyopt.problem.deadline import check_deadline
from policyopt.simulation.base import COARSE, Evaluation, Simulator
from policyopt.simulation.casadi.partial_runs import PartialRuns
from policyopt.simulation.casadi.integrator.many_runs import is_memoryless
from policyopt.simulation.casadi.simulator import CasadiSimulator

NAME = "beam search"

_SWEEPS = (0.65, 0.23, 0.12)
"""The share of the work that each sweep gets."""
_PROMISING = 0.04
"""The share of a sweep's survivors around which the next one searches."""
_WORK = 4e9
"""The instructions of a search of ordinary effort: a second or two in machine code."""
_MAX_WORK = 1e11
_BOOKKEEPING = 4_000
"""What it takes to sort one run into its bin, in instructions."""
_MIN_WIDTH, _MAX_RUNS = 100, 200_000
"""The fewest survivors, in all sweeps, that are worth a search; and the most runs in one cell, for memory's sake."""
_TOLERANCE = 1e-4
"""That of the integration. The error in a peak is about a tenth of it."""
_MENDABLE = 1e-3
"""A violation that a polish can mend at next to no cost."""
_SHORTLIST, _FINALISTS = 300, 12
"""The best runs of a sweep, and how many of them are run again accurately: the best of each pattern of action."""


class _Corridor(NamedTuple):
    """The states within one bin of the promising survivors of one cell."""

    scales: Array
    reach: float
    centres: KDTree

    def holds(self, chart: Chart, coordinates: Array) -> Array:
        distances, _ = self.centres.query(
            chart.points(coordinates, self.scales), p=np.inf, distance_upper_bound=self.reach
        )
        return np.asarray(np.isfinite(distances))


class _Stage(NamedTuple):
    """What a sweep keeps of one cell.

    Attributes:
        scales: Those of the chart.
        points, parents, values: For each survivor: its place on the chart, the one that it continues, and its controls.
        sources, targets, excess: For each run: the survivor that it continues, the one that stands for it, and how
            much dearer than that it is.
    """

    scales: Array
    bin_size: float
    points: Array
    parents: Array
    values: Array
    sources: Array
    targets: Array
    excess: Array


def beam_search(
    simulator: Simulator,
    grids: Sequence[ControlGrid],
    around: Plan,
    options: SolveOptions,
    effort: float,
    seed: int,
    anchors: Sequence[Plan] = (),
) -> list[Plan]:
    """The best plans that differ in when they act, best first. There are none if the problem allows no search.

    All else is as in `around`. Searches with different seeds are independent. The time taken goes with the `effort`.
    The values of the `anchors` are tried too, so that the search can recombine known optima. It could hardly find
    their exact values again, as along a cap.
    """
    if not isinstance(simulator, CasadiSimulator) or not is_memoryless(simulator.system) or is_large(simulator):
        return []
    random = np.random.default_rng([options.seed, seed])
    automaton = DwellAutomaton(grids, random, anchors)
    work = simulator.work(simulator.evaluate(around, COARSE, trace=True, stop_times=automaton.times))
    work += _BOOKKEEPING * len(automaton.times)
    fewest = _MIN_WIDTH * math.prod(len(grid.values) for grid in grids)
    if fewest * work > _MAX_WORK:
        return []
    options.methods_run.append(NAME)
    spans = {grid.rule.name: grid.stretches((0,) * grid.cells) for grid in grids}
    is_exact = all(grid.exact for grid in grids)
    slack = COARSE if is_exact else _MENDABLE
    runs = PartialRuns(simulator, around.with_controls(spans), list(spans), _TOLERANCE)
    traced = [simulator.evaluate(plan, COARSE, trace=True) for plan in (around, around.with_controls(spans))]
    beam = _Beam(runs, Chart(simulator, runs, traced), automaton, random, slack)
    finalists: list[Evaluation] = []
    for count, share in enumerate(_SWEEPS, 1):
        options.progress(f"beam search: sweep {count} of {len(_SWEEPS)}")
        shortlist = beam.sweep(min(share * effort * max(_WORK / work, fewest), _MAX_RUNS))
        plans = _one_of_each_pattern(grids, map(around.with_controls, shortlist))
        finalists += map(simulator.evaluate, plans)
    finalists.sort(key=lambda each: each.rank if is_exact else (max(each.violation, _MENDABLE), each.rank[1]))
    return _one_of_each_pattern(grids, (each.plan for each in finalists))


def _one_of_each_pattern(grids: Sequence[ControlGrid], plans: Iterable[Plan]) -> list[Plan]:
    """The first few plans that no polish could turn into each other."""
    chosen: dict[bytes, Plan] = {}
    for plan in plans:
        chosen.setdefault(pattern(grids, plan), plan)
        if len(chosen) == _FINALISTS:
            break
    return list(chosen.values())


class _Beam:
    """Makes sweeps, each within the corridors that the one before it left. A violation up to `slack` is none."""

    def __init__(
        self, runs: PartialRuns, chart: Chart, automaton: DwellAutomaton, random: np.random.Generator, slack: float
    ) -> None:
        self._chart = chart
        self._runs, self._automaton, self._random, self._slack = runs, automaton, random, slack
        self._corridors: list[_Corridor] = []

    def sweep(self, runs_per_cell: float) -> Iterator[dict[str, Schedule]]:
        """The best schedules of one sweep, in order. There are none if every run failed."""
        times, states, runs = self._automaton.times, self._automaton.begin(), self._runs.begin()
        self._runs.advance(runs, self._automaton.values(states), 0, times[0])
        stages: list[_Stage] = []
        for cell, (begin, end) in enumerate(pairwise(times)):
            check_deadline()
            parents, states = self._automaton.branch(states, begin)
            width = math.ceil(runs_per_cell * len(runs) / max(len(parents), 1))
            runs = runs[parents]
            self._runs.advance(runs, self._automaton.values(states), begin, end)
            cost, violation, coordinates, flags = self._runs.standing(runs)
            kept = _least_violating(violation, self._slack, width)
            if not len(kept):
                return iter(())
            if self._corridors and (inside := self._corridors[cell].holds(self._chart, coordinates[kept])).any():
                kept = kept[inside]
            flags = np.column_stack([flags[kept], self._automaton.memory(states[kept], end)])
            size = stages[-1].bin_size if stages else 0.01
            coordinates = coordinates[kept]
            scales = self._chart.scales(coordinates)
            points, detrend = self._chart.points(coordinates, scales), bool(self._corridors)
            bins = aggregate(points, coordinates, flags, cost[kept], width, size, self._random, detrend=detrend)
            survivors = kept[bins.leaders]
            runs, states = runs[survivors], states[survivors]
            of_survivors = points[bins.leaders], parents[survivors], self._automaton.values(states).copy()
            of_runs = parents[kept].astype(np.int32), bins.bin_of.astype(np.int32), bins.excess.astype(np.float32)
            stages.append(_Stage(scales, bins.size, *of_survivors, *of_runs))
        self._runs.advance(runs, self._automaton.values(states), times[-1], math.inf)
        cost, violation, _, _ = self._runs.standing(runs)
        is_met = violation <= self._slack
        whole = np.where(is_met, cost, np.inf) if is_met.any() else violation
        best = np.argsort(whole, kind="stable")[:_SHORTLIST]
        self._corridors = _corridors(stages, whole, best[0])
        return (self._automaton.schedules(_values_up_to(stages, survivor)) for survivor in best)


def _least_violating(violation: Array, slack: float, width: int) -> Array:
    """The runs that may still meet the constraints or, if there are none, those that break them least."""
    if (violation <= slack).any():
        return np.flatnonzero(violation <= slack)
    least = np.argsort(violation, kind="stable")[:width]
    return least[np.isfinite(violation[least])]


def _values_up_to(stages: Sequence[_Stage], survivor: int) -> Array:
    """The controls' values in each cell, for one of the last survivors."""
    values = []
    for stage in reversed(stages):
        values.append(stage.values[survivor])
        survivor = stage.parents[survivor]
    return np.array(values[::-1])


def _corridors(stages: Sequence[_Stage], whole: Array, best: int) -> list[_Corridor]:
    """The backward pass, from the whole costs of the last survivors. Each corridor also holds the best run."""
    corridors, count = [], math.ceil(_PROMISING * max(len(stage.points) for stage in stages))
    for cell, stage in reversed(list(enumerate(stages))):
        promising = np.argsort(whole, kind="stable")[:count]
        centres = stage.points[[*promising[np.isfinite(whole[promising])], best]]
        if not centres.size:  # No state affects anything, so the flags are all that there is to a run.
            return []
        corridors.append(_Corridor(stage.scales, stage.bin_size, KDTree(centres)))
        through = np.full(len(stages[cell - 1].points) if cell else 1, np.inf)
        np.minimum.at(through, stage.sources, stage.excess + whole[stage.targets])
        whole, best = through, stage.parents[best]
    return corridors[::-1]
