"""A bilevel search, for decisions that shape the problem itself."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from policyopt.io.study_key import search_key
from policyopt.optimize.agreement import doubt, is_in_doubt
from policyopt.optimize.local.nelder_mead import nelder_mead
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Decisions, Space, continuous_space, neighbours
from policyopt.optimize.strategies.base import Optimize, OptimizeResult, SearchEnd, Strategy
from policyopt.optimize.strategies.global_search import covers, global_search
from policyopt.optimize.structure import outer_decisions
from policyopt.optimize.thresholds import same_cost_within
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import with_fixed
from policyopt.problem.errors import ProblemError
from policyopt.problem.progress import silent
from policyopt.simulation.base import Evaluation, Simulator, best_of, objective_scale

_MAX_SEARCHES = 3
_FIRST_SIMPLEX, _APART = 0.05, 0.2
"""As shares of the ranges: the first descent's simplex; and how far apart the starts are, which is the others'."""
_MAX_STEPS = 12


class NestedSearch(Strategy):
    """Searches the outer decisions, with a whole solve of the rest for each value that it tries."""

    needs_postprocessing = False

    def applies(self, simulator: Simulator) -> bool:
        return bool(outer_decisions(simulator.compiled))

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        inner = _InnerSolves(simulator, options, optimize)
        space, name = inner.space, search_key(simulator.compiled, options.seed, options.tolerance)
        scan, trials = 4 + 4 * len(space), options.trials or 8
        ranked = global_search(lambda choices: list(map(inner.solve, choices)), space, scan, trials, options, name)
        if inner.errors and not ranked[0].ran:
            raise inner.errors[0]
        is_exhaustive = covers(space, ranked)
        ends = [] if is_exhaustive else _outer_searches(inner, ranked, options.tolerance)
        optimum = min(inner.optima.values(), key=lambda each: each.evaluation.rank)
        # Doubt at either level is doubt about the answer, so the level that has it is the one reported.
        if not (is_exhaustive or any(doubt(optimum, options.tolerance))):
            optimum = replace(optimum, searches=ends)
        is_global = is_exhaustive and all(each.is_global or not each.evaluation.ran for each in inner.optima.values())
        if is_exhaustive and optimum.is_global and not is_global:
            optimum = replace(optimum, searches=[])
        method = f"{optimum.method}, inside a search over {', '.join(space.ranges)}"
        return replace(optimum, method=method, is_global=is_global)


class _InnerSolves:
    """The optimum of the rest at each value of the outer decisions, solved once.

    Attributes:
        space: Of the outer decisions.
        errors: Why there is no problem at some values, such as a max below the min.
    """

    def __init__(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> None:
        self._simulator, self._options, self._optimize = simulator, options, optimize
        self.space = Space(simulator.compiled.decisions, outer_decisions(simulator.compiled))
        self.optima: dict[tuple[float, ...], OptimizeResult] = {}
        self.errors: list[ProblemError] = []

    def solve(self, decisions: Decisions) -> Evaluation:
        """The best plan with the outer decisions as they are here."""
        fixed = {name: decisions[name] for name in self.space.ranges}
        key = tuple(fixed.values())
        if key not in self.optima:
            self.optima[key] = self._solve(fixed)
        return self.optima[key].evaluation

    def _solve(self, fixed: Decisions) -> OptimizeResult:
        compiled = self._simulator.compiled
        self._options.progress(f"solving with {', '.join(f'{name} = {value:g}' for name, value in fixed.items())}")
        options = replace(self._options, trials=None, storage=None, progress=silent, methods_run=[])
        try:
            return self._optimize(self._simulator.for_problem(with_fixed(compiled, fixed)), options)
        except ProblemError as error:  # no plan there, but elsewhere perhaps
            self.errors.append(error)
            return OptimizeResult(Evaluation.unrunnable(replace(compiled, controls={}).plan(fixed)), "")


def _outer_searches(inner: _InnerSolves, ranked: Sequence[Evaluation], tolerance: float) -> list[SearchEnd]:
    """Descents from the best plan of the scan, and then from others far from it, until the best is not in doubt."""
    ends: list[SearchEnd] = []
    starts: list[Array] = []
    for start in (evaluation for evaluation in ranked if evaluation.ran):
        point = inner.space.point(start.plan.decisions)
        if any(np.abs(point - earlier).max() < _APART for earlier in starts):
            continue
        starts.append(point)
        best = best_of(start, *(end.evaluation for end in ends))
        # A later descent has shown what it can once it comes to the cost of the best.
        enough = best.objective + same_cost_within(tolerance) * objective_scale(best) if ends else -math.inf
        end = _descend(inner, start, _APART if ends else _FIRST_SIMPLEX, tolerance, enough)
        ends.append(SearchEnd("a descent over the outer decisions", end))
        if len(ends) == _MAX_SEARCHES or not is_in_doubt(ends, tolerance):
            break
    return ends


def _descend(inner: _InnerSolves, best: Evaluation, size: float, tolerance: float, enough: float) -> Evaluation:
    """Step the discrete outer decisions while that gains, and then run Nelder-Mead on the continuous ones."""
    ranges = inner.space.ranges
    for _ in range(_MAX_STEPS):
        before, best = best, best_of(best, *map(inner.solve, neighbours(ranges, best.plan.decisions)))
        if best is before:
            break
    continuous = continuous_space(ranges)
    if not len(continuous):
        return best
    return nelder_mead(inner.solve, continuous, best, tolerance, size, evaluations=16, enough=enough)
