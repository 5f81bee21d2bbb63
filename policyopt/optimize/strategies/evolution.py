"""Differential evolution over the decisions, as a race between many small populations.

One large population settles in the widest good basin, and the best one is often narrow. So many populations start, and
the poorer are dropped in stages (successive halving: Karnin, Koren and Somekh, 2013). Each is evolved by
"current-to-pbest/1" with binomial crossover (Zhang and Sanderson, JADE, 2009).
"""

from typing import NamedTuple

import numpy as np

from policyopt.optimize.space import Space
from policyopt.problem.arrays import Array
from policyopt.simulation.base import ACCURATE, COARSE, FEASIBLE_WITHIN, ROUGH, Evaluation, Simulator

NAME = "differential evolution"


class _Stage(NamedTuple):
    """The share of the populations that go into one stage of the race, and how they are evolved there."""

    share: float
    generations: int
    tolerance: float


_STAGES = (_Stage(1, 18, ROUGH), _Stage(0.4, 18, ROUGH), _Stage(0.15, 24, COARSE), _Stage(0.04, 30, ACCURATE))
_SCANNED_PER_MEMBER = 5
_FEWEST_MEMBERS, _MOST_MEMBERS, _MEMBERS_PER_DECISION = 12, 32, 2
_ON_FACES = 0.15
"""The share of the range by which the scan overshoots each bound. It is clipped, since optima often lie on a bound."""
_SPREAD = 0.15
"""The standard deviation of a population that starts around one plan, as a share of the ranges."""
_WEIGHTS, _CROSSOVER = (0.4, 1.0), 0.9
_UNRUNNABLE, _INFEASIBLE = 2e3, 1e3
"""Merits above the inverse hyperbolic sine of any cost."""


def evolve(
    simulator: Simulator, evaluations: int, random: np.random.Generator, *, clustered: bool = False
) -> list[Evaluation]:
    """The best plan of each population that finishes the race, best first. It takes nothing from any other search.

    Populations start all over the space or, if `clustered`, each around one good plan of a scan. Each way finds optima
    that the other misses.
    """
    race = _Race(simulator, random)
    members = min(max(_MEMBERS_PER_DECISION * len(race.space), _FEWEST_MEMBERS), _MOST_MEMBERS)
    per_population = members * (_SCANNED_PER_MEMBER + sum(stage.share * stage.generations for stage in _STAGES))
    count = max(round(evaluations / per_population), 1)
    points = race.first_populations(count, members, clustered=clustered)
    for stage in _STAGES:
        points = race.run_stage(points, max(round(stage.share * count), 1), stage)
    return sorted((race.evaluate(population[0]) for population in points), key=lambda finalist: finalist.rank)


class _Race:
    """Evolves populations side by side. They are an array of points, of shape (populations, members, decisions)."""

    def __init__(self, simulator: Simulator, random: np.random.Generator) -> None:
        self._simulator, self._random = simulator, random
        self.space = Space(simulator.compiled.decisions, simulator.compiled.free_decisions)

    def evaluate(self, point: Array) -> Evaluation:
        """The evaluation of one point, which the search's observer sees."""
        return self._simulator.evaluate(self._simulator.compiled.plan(self.space.decisions(point)))

    def first_populations(self, count: int, members: int, *, clustered: bool) -> Array:
        """Populations from a random scan."""
        shape = count, members * _SCANNED_PER_MEMBER, len(self.space)
        scan = self._random.uniform(-_ON_FACES, 1 + _ON_FACES, shape).clip(0, 1)
        merits, rounds = self._merits(scan, ROUGH)
        if not clustered:
            return _sorted(scan, merits)[:, :members]
        centres = scan.reshape(-1, 1, shape[2])[_most_promising(merits.ravel(), rounds)[:count]]
        offsets = self._random.normal(0, _SPREAD, (count, members, shape[2]))
        offsets[:, 0] = 0
        return np.asarray((centres + offsets).clip(0, 1))

    def run_stage(self, points: Array, count: int, stage: _Stage) -> Array:
        """Evolve the `count` most promising populations. Each has its best member first, before and after."""
        merits, rounds = self._merits(points[:, :1], stage.tolerance)
        points = points[_most_promising(merits.ravel(), rounds)[:count]]
        merits, _ = self._merits(points, stage.tolerance)
        for _ in range(stage.generations):
            trials = self._trials(points, merits)
            trial_merits, _ = self._merits(trials, stage.tolerance)
            wins = trial_merits <= merits
            points[wins], merits[wins] = trials[wins], trial_merits[wins]
        self.evaluate(points[np.unravel_index(merits.argmin(), merits.shape)])  # in case the search is cut short
        return _sorted(points, merits)

    def _trials(self, points: Array, merits: Array) -> Array:
        """For each member, a step towards one of its population's best, plus the difference of two members."""
        random, (count, members) = self._random, merits.shape
        population = np.arange(count)[:, None]
        leader = np.argsort(merits, kind="stable")[population, random.integers(members // 5, size=merits.shape)]
        one = random.integers(members, size=merits.shape)
        other = (one + random.integers(1, members, size=merits.shape)) % members
        step = points[population, leader] - points + points[population, one] - points[population, other]
        crosses = random.random(points.shape) < _CROSSOVER
        return np.asarray((points + crosses * random.uniform(*_WEIGHTS, (count, members, 1)) * step).clip(0, 1))

    def _merits(self, points: Array, tolerance: float) -> tuple[Array, Array]:
        """For each point, a number that sorts as `Evaluation.rank` does; and, in a row for each, its rounds."""
        choices = self.space.columns(points.reshape(-1, len(self.space)))
        objective, violation, rounds = self._simulator.scores(choices, {}, tolerance)
        # Half the allowance, so that a plan on the edge is still feasible when it is run again.
        merits = np.where(violation <= FEASIBLE_WITHIN / 2, np.arcsinh(objective), _INFEASIBLE + np.log1p(violation))
        return np.minimum(merits, _UNRUNNABLE).reshape(points.shape[:-1]), rounds


def _sorted(points: Array, merits: Array) -> Array:
    return np.take_along_axis(points, np.argsort(merits, kind="stable")[..., None], axis=1)


def _most_promising(merits: Array, rounds: Array) -> Array:
    """Positions in order of merit, except that each plan is set back by the better ones with the same rounds."""
    order = np.argsort(merits, kind="stable")
    kinds = np.unique(np.column_stack([rounds[order], 0 * order]), axis=0, return_inverse=True)[1].ravel()
    place_in_kind = np.empty(len(order), int)
    for kind in range(kinds.max() + 1):
        place_in_kind[kinds == kind] = 1 + np.arange(np.count_nonzero(kinds == kind))
    return order[np.argsort((1 + np.arange(len(order))) * place_in_kind, kind="stable")]
