"""The search over courses on the true objective: all of them if they are few, or else simulated annealing."""

import math
from collections.abc import Sequence
from itertools import islice, product
from random import Random
from typing import NamedTuple

import numpy as np

from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid
from policyopt.optimize.strategies.mixed_integer.moves import ModeSequences, neighbour
from policyopt.problem.compiled.plan import Plan
from policyopt.simulation.base import COARSE, Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_ROUGH_ERROR = 3e-4
"""A rough run that comes this close to the best is run again accurately."""

_COLD = 0.007
"""The share of uphill moves that are accepted as a walk ends. The temperature follows from that share."""


class Score(NamedTuple):
    cost: float
    """The objective and the price of the switches, over the objective's scale."""
    excess: float
    """0 for a plan that meets the constraints."""


class Search:
    """All but the boards' controls stay as they are in `around`. A switch at a free time costs `price`."""

    def __init__(
        self, simulator: CasadiSimulator, boards: Sequence[ControlGrid], around: Evaluation, price: float
    ) -> None:
        self._simulator, self.boards, self._around, self._price = simulator, boards, around.plan, price
        self._scale = objective_scale(around) if around.ran else 1.0
        self.scores: dict[ModeSequences, Score] = {}
        self._best: tuple[tuple[float, float], ModeSequences] | None = None

    @property
    def best(self) -> ModeSequences:
        assert self._best is not None
        return self._best[1]

    def plan(self, courses: ModeSequences) -> Plan:
        own = {board.dwell.name: board.stretches(course) for board, course in zip(self.boards, courses, strict=True)}
        return self._around.with_controls(own)

    def score(self, courses: ModeSequences) -> Score:
        if courses not in self.scores:
            evaluation = self._simulator.evaluate(self.plan(courses), COARSE)
            if self._may_lead(evaluation):
                evaluation = self._simulator.evaluate(evaluation.plan)
                entry = (evaluation.rank[0], self._cost(evaluation)), courses
                self._best = min(self._best or entry, entry)
            excess = np.log1p(np.maximum(evaluation.residuals / evaluation.constraint_scales, 0)).sum()
            usable = math.isfinite(evaluation.violation)
            self.scores[courses] = Score(
                self._cost(evaluation), (0 if evaluation.feasible else excess) if usable else math.inf
            )
        return self.scores[courses]

    def try_all(self, most: int) -> bool:
        """Score every course, unless there are more than `most`."""
        each = [list(islice(board.courses(), most + 1)) for board in self.boards]
        if math.prod(map(len, each)) > most:
            return False
        for courses in product(*each):
            self.score(courses)
        return True

    def walk(self, start: ModeSequences, steps: int, heat: float, random: Random) -> ModeSequences:
        """Anneal from accepting the share `heat` of uphill moves, and return the best courses on the way.

        The weight on broken constraints adapts so that the walk is on their wrong side half of the time.
        """
        here, best, temperature, weight = start, start, 1e-3, 1.0
        for step in range(steps):
            there = neighbour(self.boards, here, random)
            old, new = self.score(here), self.score(there)
            rise = new.cost - old.cost + weight * (new.excess - old.excess)
            accepted = not rise > -temperature * math.log(1 - random.random())
            if COARSE / 10 < rise < math.inf:
                wanted = heat * (_COLD / heat) ** (step / steps)
                temperature *= math.exp(0.06 * (1 - accepted / wanted) * math.sqrt(wanted))
            here = there if accepted else here
            weight = min(max(weight * (1.01 if self.scores[here].excess else 0.99), 1e-4), 1e6)
            best = there if new[::-1] < self.scores[best][::-1] else best
        return best

    def _cost(self, evaluation: Evaluation) -> float:
        free = (board.dwell.name for board in self.boards if not board.exact)
        stretches = sum(len(evaluation.plan.controls[name].values) for name in free)
        return evaluation.rank[1] / self._scale + self._price * stretches

    def _may_lead(self, coarse: Evaluation) -> bool:
        if self._best is None:
            return True
        violation, cost = self._best[0]
        close = coarse.ran and coarse.violation <= violation + _ROUGH_ERROR * (1 + violation)
        if violation > 0 and abs(coarse.violation - violation) > 1e-12 * violation:
            return close
        return close and self._cost(coarse) <= cost + _ROUGH_ERROR
