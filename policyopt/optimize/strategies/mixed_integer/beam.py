"""A beam search over mode sequences: forward dynamic programming on true trajectories.

In a `sweep`, each partial run is continued cell by cell in every allowed mode. Runs that have broken a constraint for
good are dropped, and `aggregation` thins out the rest on a `chart`. Each later sweep keeps to a `corridor`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeGuard

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.mixed_integer.automaton import DwellAutomaton
from policyopt.optimize.strategies.mixed_integer.chart import Chart
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, pattern
from policyopt.optimize.strategies.mixed_integer.sweep import Leniency, Sweeper
from policyopt.optimize.thresholds import is_large
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import COARSE, Evaluation, Simulator
from policyopt.simulation.casadi.integrator.many_runs import is_memoryless
from policyopt.simulation.casadi.partial_runs import PartialRuns
from policyopt.simulation.casadi.simulator import CasadiSimulator

NAME = "beam search"


class _Sweep(NamedTuple):
    """A sweep's share of the work, and its `Leniency`. The price is relative to a middling plan's cost."""

    share: float
    overshoot: float
    price: float


_SWEEPS = (_Sweep(0.5, 0.25, 0.2), _Sweep(0.25, 0.1, 0.35), _Sweep(0.25, 0.03, 0.5))
_FIRMNESS = (1, 3, 0.6, math.inf)
"""The factor on those prices, by the seed. No one price suits every cap, and a fourth search takes no risk."""
STRICT_SEED = _FIRMNESS.index(math.inf)
_WORK = 4e9
"""The instructions of a search of ordinary effort: about a second in machine code."""
_MAX_WORK = 1e11
_BOOKKEEPING = 4_000
"""What it takes to sort one run into its bin, in instructions."""
_MIN_WIDTH, _MAX_RUNS = 100, 200_000
"""The fewest survivors, in all sweeps, that are worth a search; and the most runs in one cell, for memory's sake."""
_RUNS_FOR_EACH_CELL = 1_000
"""The errors of the bins add up over the cells, so a short schedule needs fewer runs in each."""
_TOLERANCE = 1e-4
"""That of the integration. The error in a peak is about a tenth of it."""
_MENDABLE = 1e-3
"""A violation that a polish can mend at next to no cost."""
_FINALISTS = 12
"""How many runs of a sweep are run again accurately: the best of each pattern of action."""


def applies(simulator: Simulator) -> TypeGuard[CasadiSimulator]:
    """Whether runs can be continued from their states, and those are few enough to be binned."""
    return isinstance(simulator, CasadiSimulator) and is_memoryless(simulator.system) and not is_large(simulator)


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
    The values of the `anchors` are tried too, so that the search can recombine known optima. Where a polish can follow,
    a plan may pass a cap by a few percent.
    """
    if not applies(simulator):
        return []
    random = np.random.default_rng([options.seed, seed])
    automaton = DwellAutomaton(grids, random, anchors)
    work = simulator.work(simulator.evaluate(around, COARSE, trace=True, stop_times=automaton.times))
    work += _BOOKKEEPING * len(automaton.times)
    fewest = _MIN_WIDTH * math.prod(len(grid.values) for grid in grids)
    if fewest * work > _MAX_WORK:
        return []
    options.methods_run.append(NAME)
    lowest, middling = (_constant(grids, around, share) for share in (0, 0.5))
    traced = [simulator.evaluate(plan, COARSE, trace=True) for plan in (around, lowest, middling)]
    runs = PartialRuns(simulator, lowest, [grid.rule.name for grid in grids], _TOLERANCE)
    sweeper = Sweeper(runs, Chart(simulator, runs, traced), automaton, random)
    size = next((run.objective_size for run in reversed(traced) if run.ran and run.objective_size), 1.0)
    leniencies = _leniencies(grids, size * _FIRMNESS[seed % len(_FIRMNESS)])
    runs_per_cell = max(min(_WORK / work, _RUNS_FOR_EACH_CELL * len(automaton.times)), fewest)
    finalists: list[Evaluation] = []
    for count, (sweep, leniency) in enumerate(zip(_SWEEPS, leniencies, strict=True), 1):
        options.progress(f"beam search: sweep {count} of {len(_SWEEPS)}")
        shortlist = sweeper.sweep(min(sweep.share * effort * runs_per_cell, _MAX_RUNS), leniency)
        finalists += map(simulator.evaluate, _one_of_each_pattern(grids, map(around.with_controls, shortlist)))
    finalists.sort(key=lambda finalist: _rank(finalist, leniencies[-1]))
    return _one_of_each_pattern(grids, (finalist.plan for finalist in finalists))


def _constant(grids: Sequence[ControlGrid], around: Plan, share: float) -> Plan:
    """The plan in which each control keeps the value at this share of its list."""
    spans = {grid.rule.name: grid.stretches((int(share * len(grid.values)),) * grid.cells) for grid in grids}
    return around.with_controls(spans)


def _leniencies(grids: Sequence[ControlGrid], price: float) -> list[Leniency]:
    """One for each sweep. Where no polish could mend a violation, the last sweep allows none."""
    is_exact = all(grid.exact for grid in grids)
    strict = Leniency(COARSE if is_exact else _MENDABLE)
    if price == math.inf:
        return [strict] * len(_SWEEPS)
    lenient = [Leniency(strict.slack, sweep.overshoot, sweep.price * price) for sweep in _SWEEPS]
    return [*lenient[:-1], strict] if is_exact else lenient


def _rank(finalist: Evaluation, leniency: Leniency) -> tuple[float, float]:
    if leniency.slack <= COARSE or not finalist.ran:
        return finalist.rank
    unmendable = max(finalist.violation - leniency.slack - leniency.overshoot, 0)
    return unmendable, finalist.objective + leniency.price * finalist.violation


def _one_of_each_pattern(grids: Sequence[ControlGrid], plans: Iterable[Plan]) -> list[Plan]:
    """The first few plans that no polish could turn into each other."""
    chosen: dict[bytes, Plan] = {}
    for plan in plans:
        chosen.setdefault(pattern(grids, plan), plan)
        if len(chosen) == _FINALISTS:
            break
    return list(chosen.values())
