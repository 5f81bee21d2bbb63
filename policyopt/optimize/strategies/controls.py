"""Free controls: coarse local solves from several starts, then mesh refinement of the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.refinement import MAX_PIECES, Refined, refine
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.schedules import resampled
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.base import (
    Optimize,
    OptimizeResult,
    SearchEnd,
    Strategy,
    distinct,
    local_options,
    methods_run,
)
from policyopt.optimize.strategies.decisions import search_decisions
from policyopt.optimize.strategies.initial_guesses import initial_guesses, merit
from policyopt.optimize.structure import has_moving_events
from policyopt.optimize.thresholds import COARSE_PIECES, CONTENDS_WITHIN, NEARLY_FEASIBLE, is_large
from policyopt.problem.compiled import Plan
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation, Simulator, best_of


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
        best, other_optima, ends = _multistart(simulator, starts, options, _LARGE if is_large(simulator) else effort)
        warnings = []
        if best.error > 1:
            message = (
                f"Refinement stopped at its limit ({MAX_PIECES} pieces, or ten passes). Finer pieces might still gain "
                f"{best.error:.2g} times the tolerance; give the control a step, or loosen the tolerance."
            )
            warnings.append(Notice(code=Code.MESH_CAP, message=message, data={"max_pieces": MAX_PIECES}))
        method = f"{methods_run(options)} from {self.origin}"
        converged = best.converged or best.evaluation.end == 0
        searches = [SearchEnd("a local solve from a simple plan", end) for end in ends]
        return OptimizeResult(best.evaluation, method, other_optima, warnings, converged, searches=searches)


def _make_starts(simulator: Simulator, options: SolveOptions) -> list[Evaluation]:
    """Initial guesses. Any decisions are searched first, under the best guess for the middle of their ranges."""
    compiled, random = simulator.compiled, np.random.default_rng(options.seed)
    middle = compiled.plan(Space(compiled.decisions, compiled.free_decisions).middle()).decisions
    guesses = initial_guesses(simulator, middle, random)
    if not compiled.free_decisions:
        return guesses
    candidates = search_decisions(simulator, guesses[0].plan.controls, options)
    return [*candidates[:3], *initial_guesses(simulator, candidates[0].plan.decisions, random)]


def _multistart(
    simulator: Simulator, starts: Sequence[Evaluation], options: SolveOptions, effort: _Effort
) -> tuple[Refined, list[Evaluation], list[Evaluation]]:
    """The best optimum from these starts, refined; the other local optima; and where each start ended."""
    if not any(start.feasible for start in starts):
        closest, tried = _least_violation(simulator, starts, options)
        if not closest.evaluation.feasible:
            return closest, [], []
        # On a large model every start is first made feasible, so those that were tried would only lead here again.
        starts = [closest.evaluation, *(starts[tried:] if is_large(simulator) else starts)]
    optima, ends = _coarse_optima(simulator, starts, options, effort)
    local = local_options(options)
    lead = optima[0].objective
    contenders = [o for o in optima[: effort.contenders] if abs(o.objective - lead) <= CONTENDS_WITHIN * abs(lead)]
    refined = [refine(simulator, contender.plan, local) for contender in contenders]
    best = min(refined, key=lambda result: result.evaluation.rank)
    best_start = simulator.evaluate(best_of(*starts).plan)
    if best_start.rank < best.evaluation.rank:
        best = refine(simulator, best_start.plan, local)
    # Two coarse optima that differ may still lead to one optimum.
    others = distinct([best.evaluation, *(result.evaluation for result in refined)], 10 * options.tolerance)[1:]
    for contender, result in zip(contenders, refined, strict=True):
        ends = [result.evaluation if len(distinct([contender, end], effort.same_optimum)) == 1 else end for end in ends]
    return best, [*others, *optima[len(contenders) :]], ends


def coarse_solve(simulator: Simulator, start: Evaluation, options: LocalOptions) -> LocalResult:
    """A local solve on few pieces, which stretch with the events around them. A stepped control ends on its steps."""
    compiled, plan = simulator.compiled, start.plan
    stretches = has_moving_events(compiled) and not compiled.delays
    coarse, grids = {}, {}
    for name in compiled.free_controls:
        schedule, bounds = plan.controls[name], compiled.control_bounds(name, plan.decisions)
        if bounds.step is not None and (stretches or len(schedule.values) > 1.5 * COARSE_PIECES):
            grids[name] = np.array(bounds.grid(compiled.horizon))
            used = int(np.clip(np.searchsorted(grids[name], start.end), 1, len(grids[name]) - 1))
            kept = np.unique(np.linspace(0, used, COARSE_PIECES + 1).round().astype(int))
            coarse[name] = resampled(schedule, grids[name][[*kept[:-1], -1]])
    free_times = dict.fromkeys(compiled.free_controls, ()) if stretches else {}
    result = improve(simulator, plan.with_controls(coarse), replace(options, coarse=True, free_times=free_times))
    if not grids:
        return result
    plan = result.evaluation.plan
    stepped = {name: resampled(plan.controls[name], grid) for name, grid in grids.items()}
    return LocalResult(simulator.evaluate(plan.with_controls(stepped)), result.converged)


def _least_violation(simulator: Simulator, starts: Sequence[Evaluation], options: SolveOptions) -> tuple[Refined, int]:
    """The feasibility phase from one start after another: the best that it reached, and how many it tried."""
    options.progress("looking for a plan that meets the constraints")
    local, reached = local_options(options, feasibility=True), []
    for start in starts[: _SMALL.min_starts]:
        reached.append(coarse_solve(simulator, start, local).evaluation)
        if reached[-1].feasible:
            return Refined(reached[-1], True), len(reached)
    return refine(simulator, best_of(*reached).plan, local), len(reached)


def _coarse_optima(
    simulator: Simulator, starts: Sequence[Evaluation], options: SolveOptions, effort: _Effort
) -> tuple[list[Evaluation], list[Evaluation]]:
    """The distinct optima of coarse solves from these starts, best first, and the end of each solve."""
    results: list[LocalResult] = []
    optima: list[Evaluation] = []
    last_news, likeliest = 0, best_of(*starts)
    for count, start in enumerate(starts[: effort.max_starts], 1):
        options.progress(f"solving from start {count}")
        results.append(coarse_solve(simulator, start, local_options(options, exploratory=start is not likeliest)))
        usable = [optimum for optimum, converged in results if optimum.feasible or (converged and optimum.ran)]
        known, optima = len(optima), distinct(sorted(usable, key=_coarse_merit), effort.same_optimum)
        if len(optima) > known or not optima:
            last_news = count
        if count >= effort.min_starts and count - last_news >= effort.patience:
            break
    ends = [result.evaluation for result in results]
    return optima or [best_of(*ends)], ends


def _coarse_merit(evaluation: Evaluation) -> float:
    """The objective. A coarse mesh lets a cap be passed slightly, which says nothing against the optimum."""
    return evaluation.objective if evaluation.violation < NEARLY_FEASIBLE else merit(evaluation)
