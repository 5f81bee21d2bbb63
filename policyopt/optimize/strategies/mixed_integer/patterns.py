"""A search over the patterns of one control that may take any value in each cell, but does best to jump.

A beam finds when to act, but only roughly how hard, and along a cap that error hides the better patterns. So many of
them get a local solve, and a descent goes on from the best. Recombination is a beam search that may also take, in each
cell, the value of a known optimum, which is exact along the cap.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.base import distinct, local_options
from policyopt.optimize.strategies.mixed_integer.beam import beam_search
from policyopt.optimize.strategies.mixed_integer.exchange import neighbours
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, on_cells, pattern, shifted
from policyopt.optimize.strategies.mixed_integer.relaxation import relaxation
from policyopt.optimize.thresholds import suits_shooting
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import Evaluation, Simulator, best_of

RECOMBINATION = "a beam search among the other optima"

Solve = Callable[[Plan, LocalOptions], Evaluation]
"""A local solve that keeps a plan's pattern."""

_BY_SHOOTING, _BY_COLLOCATION = 70, 12
"""The most local solves of one descent."""
_MAY_BE_MENDED = 0.03
"""A cheap plan whose solve fails with less violation than this is worth a feasibility phase."""
_ANCHORS, _EFFORT = 3, 1.5
_FIRST_SEED = 100
"""Past those of the other beam searches."""


class PatternSearch:
    """Descents and recombination. It keeps the best optimum of each pattern, so that none is solved for twice."""

    def __init__(
        self, simulator: Simulator, grid: ControlGrid, around: Plan, solve: Solve, options: SolveOptions
    ) -> None:
        self._simulator, self._grids, self._solve, self._options = simulator, [grid], solve, options
        compiled = simulator.compiled
        self._is_budgeted = len(relaxation(compiled, [grid.rule]).constraints) < len(compiled.constraints)
        self._shoots = suits_shooting(simulator, on_cells([grid], around))
        self._known: dict[bytes, Evaluation] = {}
        self._recombinations = 0

    def descend(self, plans: Sequence[Plan]) -> Evaluation:
        """From the best optimum near these plans, take the first move that gains, until none does."""
        self._options.progress("polishing the best schedules")
        best = self._optimum(plans[0], None)
        for plan in plans[1 : None if self._shoots else 4]:
            best = best_of(best, self._optimum(plan, best))
        self._options.progress("moving the jumps")
        solves_left, local = _BY_SHOOTING if self._shoots else _BY_COLLOCATION, local_options(self._options)
        while True:
            for plan in neighbours(self._grids[0], best.plan, budgeted=self._is_budgeted):
                if (moved := self._known.get(pattern(self._grids, plan))) is None:
                    if not solves_left:
                        return best
                    moved, solves_left = self._optimum(plan, best), solves_left - 1
                if local.improved(best, moved):
                    best = moved
                    break
            else:
                return best

    def recombine(self, ends: Sequence[Evaluation]) -> Evaluation:
        """The end of a descent from a beam among these optima, and the best of them a cell earlier and later."""
        leaders = distinct(sorted(ends, key=lambda end: end.rank), self._options.tolerance)[:_ANCHORS]
        anchors = [on_cells(self._grids, leader.plan) for leader in leaders]
        anchors += [shifted(self._grids, anchors[0], cells) for cells in (-1, 1)]
        seed = _FIRST_SEED + 2 * self._recombinations
        self._recombinations += 1
        plans = beam_search(self._simulator, self._grids, anchors[0], self._options, _EFFORT, seed, anchors)
        others = [plan for plan in plans if pattern(self._grids, plan) != pattern(self._grids, anchors[0])]
        return self.descend(others or anchors[:1])

    def _optimum(self, plan: Plan, rival: Evaluation | None) -> Evaluation:
        """The local optimum near a plan. The solve may end early if it is not going to beat the rival."""
        cutoff = rival.objective if rival and rival.feasible else math.inf
        local = local_options(self._options, by_shooting=self._shoots, fallback=rival is None, cutoff=cutoff)
        optimum, key = self._solve(plan, local), pattern(self._grids, plan)
        if not optimum.feasible and optimum.violation < _MAY_BE_MENDED and optimum.objective < cutoff:
            optimum = self._solve(optimum.plan, replace(local, fallback=True))
        self._known[key] = best_of(self._known.get(key, optimum), optimum)
        return optimum
