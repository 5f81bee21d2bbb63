"""A warm start: solving a problem from the optima of a neighbouring one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.refinement import refine
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.postprocess import postprocess
from policyopt.optimize.space import Space, nearest
from policyopt.optimize.strategies.base import Optimize, OptimizeResult, Strategy, local_options, methods_run
from policyopt.optimize.strategies.coarse_solves import coarse_solve
from policyopt.optimize.strategies.decisions import search_decisions, search_neighbours
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.structure import has_choices, outer_decisions
from policyopt.optimize.thresholds import COARSE_PIECES, CONTENDS_WITHIN, NEARLY_FEASIBLE
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.simulation.base import Evaluation, Simulator, objective_scale
from policyopt.simulation.ensemble import Ensemble

MAX_OTHER_OPTIMA = 3
_APART = 0.15
"""Plans are on different branches if they differ by this share of a decision's range, or of their controls' effort."""
_ASTRAY = 0.4
"""A solve that ends this far from its start, by the same measure, may have passed a better optimum on its way."""


@dataclass(frozen=True)
class WarmStart(Strategy):
    """Local solves from given plans. Where the first leads to no feasible optimum nearby, it searches from scratch.

    Attributes:
        starts: The plans, of which the first is the likeliest.
        incumbent: What is known of this problem already. If nothing beats it, its evaluation is returned as it is.
        scan: Whether to scan the decisions for one more start, since optima can appear between neighbours.
    """

    starts: Sequence[Plan]
    incumbent: OptimizeResult | None = None
    scan: bool = False
    needs_postprocessing = False

    def applies(self, simulator: Simulator) -> bool:
        return can_warm_start(simulator.compiled) and not isinstance(simulator, Ensemble)

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        compiled, local, incumbent = simulator.compiled, local_options(options), self.incumbent
        starts = [project(compiled, plan) for plan in self.starts]
        if self.scan and compiled.free_decisions:
            controls = starts[0].controls if compiled.free_controls else {}
            starts.append(search_decisions(simulator, controls, replace(options, trials=1))[0].plan)
        if incumbent:
            best, others, remaining = incumbent.evaluation, incumbent.other_optima, starts
        else:
            best, converged = _full_solve(simulator, starts[0], local)
            if not (converged and best.feasible and alike(compiled, starts[0], best.plan, _ASTRAY)):
                cold = optimize(simulator, replace(options, methods_run=[]))
                known = [optimum.plan for optimum in (cold.evaluation, *cold.other_optima)]
                new = [plan for plan in self.starts if not any(alike(compiled, plan, other) for other in known)]
                return WarmStart(new, cold).search(simulator, options, optimize) if new else cold
            others, remaining = [], starts[1:]
        for plan in remaining:
            best, *more = _challenge(simulator, best, plan, local)
            others = [*others, *more]
        if incumbent and best is incumbent.evaluation:
            return replace(incumbent, other_optima=_other_branches(compiled, best, others, local))
        before, best = best, search_neighbours(simulator, best, local)
        others = _other_branches(compiled, best, [before, *others], local)
        method = f"{methods_run(options)} from the optima of neighbouring points"
        return OptimizeResult(postprocess(simulator, best, options.tolerance), method, others)


def can_warm_start(compiled: CompiledProblem) -> bool:
    """Whether a local solve can reach every plan: it cannot reorder modes, nor change an outer decision."""
    return has_choices(compiled) and not (compiled.replans or outer_decisions(compiled) or dwell_rules(compiled))


def project(compiled: CompiledProblem, plan: Plan) -> Plan:
    """The nearest plan that this problem allows."""
    decisions = nearest_decisions(compiled, plan)
    controls = {}
    for name in compiled.free_controls:
        bounds, old = compiled.control_bounds(name, decisions), plan.controls[name]
        times = np.array(bounds.grid(compiled.horizon))
        if bounds.step is None:
            times = np.insert(times, 1, [time for time in old.times if bounds.start < time < compiled.horizon])
        values = schedules.sampled(old, times).values
        controls[name] = schedules.schedule(times, np.clip(values, bounds.low, bounds.high))
    return compiled.plan(decisions, controls)


def nearest_decisions(compiled: CompiledProblem, plan: Plan) -> dict[str, float]:
    """The decisions nearest to a plan's that this problem allows."""
    return {name: nearest(bounds, plan.decisions[name]) for name, bounds in compiled.decisions.items()}


def alike(compiled: CompiledProblem, one: Plan, other: Plan, apart: float = _APART) -> bool:
    """Whether two plans look like the same local optimum."""
    one, other = project(compiled, one), project(compiled, other)
    space = Space(compiled.decisions, compiled.free_decisions)
    room = [apart if bounds.continuous else 0 for bounds in space.ranges.values()]
    if (np.abs(space.point(one.decisions) - space.point(other.decisions)) > room).any():
        return False
    times = (np.arange(512) + 0.5) / 512 * compiled.horizon
    for name in compiled.free_controls:
        bounds = compiled.control_bounds(name, one.decisions)
        a, b = (schedules.values_at(plan.controls[name], times) - compiled.constants[name] for plan in (one, other))
        if np.abs(a - b).mean() > apart * (np.abs(a) + np.abs(b)).mean() + 1e-3 * (bounds.high - bounds.low):
            return False
    return True


def _challenge(simulator: Simulator, best: Evaluation, plan: Plan, options: LocalOptions) -> list[Evaluation]:
    """The better of the incumbent and the optimum near a plan, and then the other if it is a local optimum."""
    compiled = simulator.compiled
    if compiled.free_controls:
        coarse, converged = _coarse_solve(simulator, plan, options)
        close = coarse.objective <= best.objective + CONTENDS_WITHIN * objective_scale(best)
        is_new = not best.feasible or (close and not _same_branch(compiled, coarse, best))
        if not (is_new and coarse.violation < NEARLY_FEASIBLE):
            return [best, coarse] if converged else [best]
        plan = coarse.plan
    optimum, converged = _full_solve(simulator, plan, options)
    if not (converged and optimum.feasible):
        return [best]
    # Two solves of one optimum may differ by the tolerance.
    return [optimum, best] if not best.feasible or options.gain(best, optimum) > 1 else [best, optimum]


def _same_branch(compiled: CompiledProblem, one: Evaluation, other: Evaluation) -> bool:
    beats = one.objective < other.objective - CONTENDS_WITHIN * objective_scale(other)
    return not beats and one.rounds == other.rounds and alike(compiled, one.plan, other.plan)


def _other_branches(
    compiled: CompiledProblem, best: Evaluation, optima: Sequence[Evaluation], options: LocalOptions
) -> list[Evaluation]:
    """The best few of these optima that are on branches of their own."""
    kept = [best]
    for optimum in sorted((o for o in optima if o.violation < NEARLY_FEASIBLE), key=merit):
        # Plans that differ at no cost are one plateau.
        is_level = any(abs(optimum.objective - other.objective) <= 10 * options.allowed_error(other) for other in kept)
        if not is_level and not any(_same_branch(compiled, optimum, other) for other in kept):
            kept.append(optimum)
    return kept[1 : 1 + MAX_OTHER_OPTIMA]


def _coarse_solve(simulator: Simulator, plan: Plan, options: LocalOptions) -> LocalResult:
    start = simulator.evaluate(schedules.coarser(simulator.compiled, plan, COARSE_PIECES))
    return coarse_solve(simulator, start, options) if start.ran else LocalResult(start, False)


def _full_solve(simulator: Simulator, plan: Plan, options: LocalOptions) -> LocalResult:
    """A local optimum within the tolerance."""
    if not simulator.compiled.free_controls:
        return improve(simulator, plan, options)
    start = simulator.evaluate(schedules.coarser(simulator.compiled, plan))
    # A neighbour's optimum has the right shape, so it may start further out than a guess.
    if start.violation > 3 * NEARLY_FEASIBLE:
        start, converged = _coarse_solve(simulator, plan, options)
        if not converged and not start.feasible:
            return LocalResult(start, False)
    refined = refine(simulator, start.plan, options)
    return LocalResult(refined.evaluation, refined.converged and refined.error <= 1)
