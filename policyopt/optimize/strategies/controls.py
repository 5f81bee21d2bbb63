"""Free controls: coarse local solves from several starts, then mesh refinement of the best."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.refinement import MAX_PIECES, Refined, refine
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.base import (
    Optimize,
    OptimizeResult,
    SearchEnd,
    Strategy,
    distinct,
    is_same_cost,
    is_settled,
    local_options,
    methods_run,
)
from policyopt.optimize.strategies.coarse_solves import are_close, coarse_merit, coarse_solve, is_usable, promise
from policyopt.optimize.strategies.decisions import search_decisions
from policyopt.optimize.strategies.global_starts import bang_bang_starts, favours_extremes, global_starts, grids_around
from policyopt.optimize.strategies.initial_guesses import initial_guesses
from policyopt.optimize.strategies.mixed_integer import beam
from policyopt.optimize.strategies.mixed_integer.grid import on_cells
from policyopt.optimize.strategies.mixed_integer.repeated_beams import has_patterns, repeated_beams
from policyopt.optimize.structure import is_forced
from policyopt.optimize.thresholds import (
    CONTENDS_WITHIN,
    NEARLY_FEASIBLE,
    is_costly,
    is_large,
    same_cost_within,
    suits_shooting,
)
from policyopt.problem.compiled import Plan
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation, Simulator, best_of, objective_scale


class _Effort(NamedTuple):
    """How many starts a multistart makes.

    Attributes:
        patience: It ends after this many starts in a row that find nothing new.
        same_optimum: The share by which two coarse solves of one optimum may differ.
        contenders: The most coarse optima that are refined.
    """

    min_starts: int
    max_starts: int
    patience: int
    same_optimum: float
    contenders: int


_SMALL = _Effort(4, 10, 3, 2e-3, 3)
_LARGE = _Effort(2, 4, 1, 1e-2, 1)
_SIMPLE = "a local solve from a simple plan"
_GLOBAL_STARTS = 3
"""One of each kind."""
_SUSPECT_WITHIN = 0.1
"""A second optimum within this share of the best suggests that there are more."""


@dataclass(frozen=True)
class MultistartControls(Strategy):
    """For free controls, alone or beside continuous decisions.

    Attributes:
        starts: The plans to start from. By default it makes its own.
        origin: What they are, for the result's `method`.
    """

    starts: Sequence[Plan] = ()
    origin: str = "several starts"

    def applies(self, simulator: Simulator) -> bool:
        return bool(simulator.compiled.free_controls)

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        starts = [simulator.evaluate(plan) for plan in self.starts] or _make_starts(simulator, options)
        effort = _SMALL._replace(min_starts=6) if simulator.compiled.free_decisions else _SMALL
        is_local = bool(self.starts) or options.local_only or is_large(simulator)
        multistart = _Multistart(simulator, options, _LARGE if is_large(simulator) else effort, is_local=is_local)
        best, other_optima = multistart.run(starts)
        warnings = []
        if best.error > 1:
            message = (
                f"Refinement stopped at its limit ({MAX_PIECES} pieces, or ten passes). Finer pieces might still gain "
                f"{best.error:.2g} times the tolerance; give the control a step, or loosen the tolerance."
            )
            warnings.append(Notice(code=Code.MESH_CAP, message=message, data={"max_pieces": MAX_PIECES}))
        method = f"{methods_run(options)} from {self.origin}"
        converged = best.converged or best.evaluation.end == 0
        return OptimizeResult(best.evaluation, method, other_optima, warnings, converged, searches=multistart.searches)


def _make_starts(simulator: Simulator, options: SolveOptions) -> list[Evaluation]:
    """Initial guesses. Any decisions are searched first, under the best guess for the middle of their ranges."""
    compiled, random = simulator.compiled, np.random.default_rng(options.seed)
    middle = compiled.plan(Space(compiled.decisions, compiled.free_decisions).middle()).decisions
    guesses = initial_guesses(simulator, middle, random)
    if not compiled.free_decisions:
        return guesses
    candidates = search_decisions(simulator, guesses[0].plan.controls, options)
    return [*candidates[:3], *initial_guesses(simulator, candidates[0].plan.decisions, random)]


class _Multistart:
    """Coarse solves from simple plans, then from global starts where those may be needed, and refinement of the best.

    Args:
        is_local: Whether to do without global starts.

    Attributes:
        searches: Where each solve ended.
    """

    def __init__(self, simulator: Simulator, options: SolveOptions, effort: _Effort, *, is_local: bool) -> None:
        self._simulator, self._options, self._effort, self._is_local = simulator, options, effort, is_local
        self._usable: list[Evaluation] = []
        self._pattern_ends: list[SearchEnd] = []
        """Kept apart from the coarse optima, whose errors are as large as the differences between patterns."""
        self.searches: list[SearchEnd] = []

    def run(self, starts: Sequence[Evaluation]) -> tuple[Refined, list[Evaluation]]:
        """The best optimum, refined, and the other local optima."""
        simulator = self._simulator
        if not any(start.feasible for start in starts):
            closest, tried = self._least_violation(starts)
            if not closest.evaluation.feasible:
                return closest, []
            # On a large model every start is first made feasible, so those that were tried would only lead here again.
            starts = [closest.evaluation, *(starts[tried:] if is_large(simulator) else starts)]
        self._search(starts)
        return self._refine(starts)

    def _search(self, starts: Sequence[Evaluation]) -> None:
        """Solve from the starts, and from whatever global search suits the problem."""
        if self._is_local:
            self._solve_from_simple_plans(starts)
            return
        special = self._solve_costly if is_costly(self._simulator, starts[0].plan) else self._search_patterns
        if not special(starts):
            self._solve_from_simple_plans(starts)
            self._solve_from_global_starts()

    def _refine(self, starts: Sequence[Evaluation]) -> tuple[Refined, list[Evaluation]]:
        """Refine the best few optima, and credit each search with the one that it led to."""
        simulator, local = self._simulator, local_options(self._options)
        optima = self._optima()
        lead, front = optima[0].objective, optima[: self._effort.contenders]
        contenders = [optimum for optimum in front if abs(optimum.objective - lead) <= CONTENDS_WITHIN * abs(lead)]
        best_pattern = sorted((end for _, end in self._pattern_ends), key=lambda end: end.rank)[:1]
        refined = [refine(simulator, start.plan, local) for start in (*contenders, *best_pattern)]
        best = min(refined, key=lambda result: result.evaluation.rank)
        best_start = simulator.evaluate(best_of(*starts).plan)
        if best_start.rank < best.evaluation.rank:
            best = refine(simulator, best_start.plan, local)
        # An optimum that passes a cap on its coarse mesh may have hidden a better one.
        if self._usable and local.improved(best.evaluation, hidden := best_of(*self._usable)):
            best = refine(simulator, hidden.plan, local)
        for index, (method, end) in enumerate(self.searches):
            pairs = zip(contenders, refined, strict=False)
            alike = (fine.evaluation for coarse, fine in pairs if self._is_same(coarse, end))
            self.searches[index] = SearchEnd(method, next(alike, end))
        for method, end in self._pattern_ends:
            is_best = is_same_cost(best_pattern[0], end, local.tolerance)
            self.searches.append(SearchEnd(method, refined[-1].evaluation if is_best else end))
        # Two coarse optima that differ may still lead to one optimum.
        fine_optima = [best.evaluation, *(result.evaluation for result in refined)]
        return best, [*distinct(fine_optima, same_cost_within(local.tolerance))[1:], *optima[len(contenders) :]]

    def _least_violation(self, starts: Sequence[Evaluation]) -> tuple[Refined, int]:
        """The feasibility phase from one start after another: the best that it reached, and how many it tried."""
        simulator, options = self._simulator, self._options
        options.progress("looking for a plan that meets the constraints")
        candidates: Iterator[SearchEnd] = (SearchEnd(_SIMPLE, start) for start in starts[: _SMALL.min_starts])
        if not self._is_local:
            further = global_starts(simulator, starts[0], options, strict=True)
            candidates = chain(candidates, (SearchEnd(name, simulator.evaluate(plan)) for name, plan in further))
        local, reached = local_options(options, feasibility=True), []
        for method, start in candidates:
            end = start if start.feasible else coarse_solve(simulator, start, local).evaluation
            reached.append(SearchEnd(method, end))
            if end.feasible:
                return Refined(end, True), len(reached)
        closest = refine(simulator, best_of(*(end for _, end in reached)).plan, local)
        if not closest.evaluation.feasible:
            self.searches = reached
        return closest, len(reached)

    def _solve_from_simple_plans(self, starts: Sequence[Evaluation]) -> None:
        """Go through the starts until several in a row find nothing new."""
        effort, last_news, likeliest = self._effort, 0, best_of(*starts)
        for count, start in enumerate(starts[: effort.max_starts], 1):
            self._options.progress(f"solving from start {count}")
            known = len(self._optima()) if self._usable else 0
            local = local_options(self._options, exploratory=start is not likeliest)
            self._record(_SIMPLE, coarse_solve(self._simulator, start, local))
            if not self._usable or len(self._optima()) > known:
                last_news = count
            if count >= effort.min_starts and count - last_news >= effort.patience:
                break

    def _search_patterns(self, starts: Sequence[Evaluation]) -> bool:
        """Search the patterns of one control whose best plans jump, and try a few simple plans. Says if it could."""
        simulator, known = self._simulator, best_of(*starts)
        grids = grids_around(simulator.compiled, known)
        if not (has_patterns(grids) and beam.applies(simulator) and favours_extremes(simulator, known)):
            return False

        def solve(plan: Plan, local: LocalOptions) -> Evaluation:
            return improve(simulator, on_cells(grids, plan), local).evaluation

        self._solve_from_simple_plans(starts[: self._effort.min_starts])
        # Those solves all look in much the same place, so they count as one search.
        self.searches = [min(self.searches, key=lambda search: search.evaluation.rank)]
        self._pattern_ends = repeated_beams(simulator, grids, self._optima()[0].plan, solve, self._options)
        if not is_settled(self._pattern_ends, self._options.tolerance):
            for method, plan in bang_bang_starts(simulator, known, np.random.default_rng(self._options.seed)):
                self._record(method, self._solve_from(plan))
        return True

    def _solve_from_global_starts(self) -> None:
        """Try a few where there may be many optima, and more until the best is found twice."""
        simulator, best = self._simulator, self._optima()[0]
        is_suspect = favours_extremes(simulator, best) or is_forced(simulator.compiled) or self._has_rival()
        required = _GLOBAL_STARTS if is_suspect else 0
        if not required and self._is_found_twice():
            return
        for count, (method, plan) in enumerate(global_starts(simulator, best, self._options), 1):
            self._record(method, self._solve_from(plan))
            if count >= required and self._is_found_twice():
                break

    def _solve_costly(self, starts: Sequence[Evaluation]) -> bool:
        """Start from the beam searches, and then from simple plans only until one fails. Says if there were beams."""
        for method, plan in global_starts(self._simulator, best_of(*starts), self._options):
            if method == beam.NAME:
                self._record(method, self._solve_from(plan))
        if not self._usable:
            return False
        local = local_options(self._options)
        for start in starts[: self._effort.min_starts]:
            self._options.progress(f"solving from start {len(self.searches) + 1}")
            self._record(_SIMPLE, result := coarse_solve(self._simulator, start, local))
            if not result.converged:
                break
        return True

    def _solve_from(self, plan: Plan) -> LocalResult:
        """The end of a coarse solve, or its start if that is better."""
        self._options.progress(f"solving from start {len(self.searches) + 1}")
        # An interior-point method first moves away from the bounds, and so forgets where a bang-bang start was.
        shoots = suits_shooting(self._simulator, plan)
        result = improve(self._simulator, plan, local_options(self._options, coarse=not shoots, by_shooting=shoots))
        return min(result, LocalResult(self._simulator.evaluate(plan), converged=False), key=promise)

    def _record(self, method: str, result: LocalResult) -> None:
        end = result.evaluation
        if is_usable(result):
            self._usable.append(end)
            if end.violation < NEARLY_FEASIBLE:  # It stands for an optimum that a finer mesh would make feasible.
                end = replace(end, residuals=np.minimum(end.residuals, 0))
        self.searches.append(SearchEnd(method, end))

    def _has_rival(self) -> bool:
        best, *others = self._optima()
        highest = best.objective + _SUSPECT_WITHIN * objective_scale(best)
        return any(other.violation < NEARLY_FEASIBLE and other.objective <= highest for other in others)

    def _optima(self) -> list[Evaluation]:
        """The distinct coarse optima so far, best first; or else the best end of a solve."""
        optima = distinct(sorted(self._usable, key=coarse_merit), self._effort.same_optimum)
        return optima or [best_of(*(end for _, end in self.searches))]

    def _is_same(self, optimum: Evaluation, end: Evaluation) -> bool:
        """Whether two coarse solves have ended at one optimum: at nearly one cost, or close in cost and in plan."""
        margin = self._effort.same_optimum
        if end.violation >= NEARLY_FEASIBLE or len(distinct([optimum, end], margin)) > 1:
            return False
        return len(distinct([optimum, end], margin / 5)) == 1 or are_close(optimum.plan, end.plan)

    def _is_found_twice(self) -> bool:
        best = self._optima()[0]
        return sum(self._is_same(best, end) for _, end in self.searches) > 1
