"""The search over mode sequences on the true objective: enumeration if they are few, or else simulated annealing.

Annealing is due to Kirkpatrick, Gelatt and Vecchi (Optimization by simulated annealing, Science, 1983).
"""

import math
from collections.abc import Sequence
from itertools import islice, product
from random import Random
from typing import NamedTuple

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, all_sequences
from policyopt.optimize.strategies.mixed_integer.moves import ModeSequences, neighbour
from policyopt.optimize.strategies.mixed_integer.rounding import rounded
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import COARSE, Evaluation, Simulator, objective_scale

_COARSE_ERROR = 3e-4
"""A coarse run that comes this close to the best is run again accurately."""
_FINAL_ACCEPTANCE = 0.007
"""The share of uphill moves that are accepted as a walk ends. The temperature follows from that share."""


class Score(NamedTuple):
    """A sort key: a sum of the violations, 0 where all constraints hold; then the scaled cost, switches included."""

    infeasibility: float
    cost: float


class SequenceSearch:
    """Scores mode sequences, and keeps the best. All else stays as it is in `around`.

    A switch at a free time is charged one tolerance, so that needless ones are dropped.

    Attributes:
        best: The best sequences scored so far, by accurate runs. Empty before the first is scored.
    """

    def __init__(
        self, simulator: Simulator, grids: Sequence[ControlGrid], around: Evaluation, options: SolveOptions
    ) -> None:
        self._simulator, self._around, self._options = simulator, around.plan, options
        self._scale = objective_scale(around) if around.ran else 1.0
        self._best_score = Score(math.inf, math.inf)
        self.best: ModeSequences = ()
        self.grids = grids
        self.scores: dict[ModeSequences, Score] = {}

    def plan(self, sequences: ModeSequences) -> Plan:
        """The plan that follows these sequences."""
        pairs = zip(self.grids, sequences, strict=True)
        return self._around.with_controls({grid.rule.name: grid.stretches(sequence) for grid, sequence in pairs})

    def score(self, sequences: ModeSequences) -> Score:
        """The score of these sequences, which is computed once."""
        if sequences not in self.scores:
            evaluation = self._simulator.evaluate(self.plan(sequences), COARSE)
            if not self.best or self._may_lead(evaluation):
                evaluation = self._simulator.evaluate(evaluation.plan)
                score = Score(evaluation.rank[0], self._cost(evaluation))
                if not self.best or (score, sequences) < (self._best_score, self.best):
                    self._best_score, self.best = score, sequences
            infeasibility = evaluation.rank[0]
            if 0 < infeasibility < math.inf:
                infeasibility = np.log1p(np.maximum(evaluation.scaled_residuals, 0)).sum()
            self.scores[sequences] = Score(infeasibility, self._cost(evaluation))
        return self.scores[sequences]

    def starts(self, target: Plan, constants: int) -> list[ModeSequences]:
        """Two roundings of a plan, and then the best of up to so many constant sequences."""
        roundings = [
            tuple(rounded(grid, target.controls[grid.rule.name], cumulative=cumulative) for grid in self.grids)
            for cumulative in (True, False)
        ]
        for sequences in roundings:
            self.score(sequences)
        flat = [grid.constants() for grid in self.grids]
        idle = tuple(min(each, key=grid.distance_from_rest) for grid, each in zip(self.grids, flat, strict=True))
        highest = tuple(each[-1] for each in flat)
        return [*roundings, min([idle, highest, *islice(product(*flat), constants)], key=self.score)]

    def enumerate(self, limit: int) -> str:
        """Score every allowed sequence and name that method; or, if there are more than `limit`, return no name."""
        if not (allowed := all_sequences(self.grids, limit)):
            return ""
        on_a_grid = "" if all(grid.exact for grid in self.grids) else " on a grid"
        self._options.methods_run.append(f"trying every allowed schedule{on_a_grid}")
        for sequences in allowed:
            self.score(sequences)
        return self._options.methods_run[-1]

    def anneal(self, start: ModeSequences, steps: int, acceptance: float, random: Random) -> ModeSequences:
        """One walk that first accepts this share of uphill moves. Returns the best sequences on its way.

        The penalty on broken constraints adapts so that the walk is on their wrong side half of the time.
        """
        self._options.methods_run.append("simulated annealing")
        current = best = start
        temperature, penalty = 1e-3, 1.0
        for step in range(steps):
            proposal = neighbour(self.grids, current, random)
            old, new = self.score(current), self.score(proposal)
            rise = new.cost - old.cost + penalty * (new.infeasibility - old.infeasibility)
            # Between two plans that cannot be run the rise is NaN, and the walk must move on.
            accepted = not rise > -temperature * math.log(1 - random.random())
            if COARSE / 10 < rise < math.inf:
                target = acceptance * (_FINAL_ACCEPTANCE / acceptance) ** (step / steps)
                temperature *= math.exp(0.06 * (1 - float(accepted) / target) * math.sqrt(target))
            if accepted:
                current = proposal
            penalty = min(max(penalty * (1.01 if self.scores[current].infeasibility else 0.99), 1e-4), 1e6)
            best = min(best, proposal, key=self.score)
        return best

    def _cost(self, evaluation: Evaluation) -> float:
        stretches = sum(len(evaluation.plan.controls[grid.rule.name].values) for grid in self.grids if not grid.exact)
        return evaluation.rank[1] / self._scale + self._options.tolerance * stretches

    def _may_lead(self, coarse: Evaluation) -> bool:
        """Whether a coarse evaluation is close enough to the best that an accurate one could beat it."""
        violation, cost = self._best_score
        close = coarse.ran and coarse.violation <= violation + _COARSE_ERROR * (1 + violation)
        if violation > 0 and abs(coarse.violation - violation) > 1e-12 * violation:
            return close
        return close and self._cost(coarse) <= cost + _COARSE_ERROR
