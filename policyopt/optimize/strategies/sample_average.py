"""The best plan over an ensemble: the ordinary searches and local solvers, then scenario discarding."""

from dataclasses import replace

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalResult
from policyopt.optimize.local.nelder_mead import NelderMead
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.postprocess import postprocess
from policyopt.optimize.strategies.base import Optimize, OptimizeResult, Strategy, local_options, methods_run
from policyopt.optimize.strategies.decisions import search_decisions, search_neighbours
from policyopt.optimize.strategies.initial_guesses import initial_guesses
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.strategies.mixed_integer.ensemble_search import anneal_over_ensemble
from policyopt.optimize.strategies.mixed_integer.relaxation import relaxation
from policyopt.optimize.uncertainty.sampling import sampled_ensemble
from policyopt.optimize.uncertainty.scenario_discarding import ScenarioDiscarding
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation, Simulator, best_of
from policyopt.simulation.ensemble import Ensemble

_FREE_PIECES = 30
"""Of a control without a step. Its times are not refined."""
_FEW_SAMPLES = 10
"""The samples over which controls are first shaped, since each piece costs a derivative in every sample."""
_MAX_PASSES = 8


class SampleAverage(Strategy):
    """For an ensemble. The result's objective is the statistic over the samples that it was optimised on."""

    needs_postprocessing = False

    def applies(self, simulator: Simulator) -> bool:
        return isinstance(simulator, Ensemble)

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        assert isinstance(simulator, Ensemble)
        compiled, spec = simulator.compiled, simulator.spec
        count = len(spec.samples) - 1 if spec.statistic == "nominal" else len(spec.samples)
        few = simulator
        if compiled.free_controls:
            few = sampled_ensemble(simulator.nominal, spec.problem, options.seed, min(count, _FEW_SAMPLES))
        best = simulator.evaluate(_best_coarse_optimum(few, options, optimize).plan)
        if dwell_rules(compiled):
            best = anneal_over_ensemble(simulator, best, options)
        tuning = ""
        if best.ran and (compiled.constraints or spec.statistic == "worst"):
            discarding = ScenarioDiscarding(simulator, options.seed)
            best, converged = _with_hard_samples(discarding, best, options)
            tuning = "" if discarding.sample_set.whole else f", tuned on {len(discarding.sample_set.samples):,} more"
        else:
            best, converged = _polish(simulator, best, options)
        method = f"{methods_run(options)} over {count} samples{tuning}"
        return OptimizeResult(best, method, warnings=_grid_warnings(compiled), converged=converged)


def _best_coarse_optimum(ensemble: Ensemble, options: SolveOptions, optimize: Optimize) -> Evaluation:
    """The best of coarse solves from several starts, with any value between a control's levels allowed."""
    compiled = ensemble.compiled
    nominal = ensemble.nominal.for_problem(relaxation(compiled, dwell_rules(compiled)))
    quick = replace(options, tolerance=max(options.tolerance, 1e-2), trials=None, storage=None, methods_run=[])
    plans = [optimize(nominal, quick).evaluation.plan]
    if compiled.free_controls:
        # The nominal optimum may break a constraint by far, yet lead to a much better plan than a guess that meets it.
        guess = best_of(*initial_guesses(ensemble, plans[0].decisions, np.random.default_rng(options.seed)))
        plans = [_on_fixed_grids(compiled, plan, guess.end) for plan in (*plans, guess.plan)]
    if compiled.free_decisions:
        controls = plans[0].controls if compiled.free_controls else {}
        candidates = search_decisions(ensemble, controls, options, effort=0.5)
        count = 1 if compiled.free_controls else min(1 + len(compiled.free_decisions), 4)
        plans = [*(candidate.plan for candidate in candidates[:count]), *plans]
    coarse = local_options(options, coarse=True)
    best = best_of(*(improve(ensemble, plan, coarse).evaluation for plan in plans))
    return search_neighbours(ensemble, best, coarse)


def _on_fixed_grids(compiled: CompiledProblem, plan: Plan, end: float) -> Plan:
    """A plan on its controls' steps. Without a step, half of the pieces are even, and half where the value changes."""
    controls = {}
    for name in compiled.free_controls:
        bounds = compiled.control_bounds(name, plan.decisions)
        schedule = schedules.ending_at(plan.controls[name], compiled.horizon)
        grid = np.array(bounds.grid(compiled.horizon))
        if not bounds.step:
            times = np.linspace(bounds.start, end if bounds.start < end < compiled.horizon else compiled.horizon, 301)
            change = np.abs(np.diff(schedules.resampled(schedule, times).values, prepend=schedule.values[0]))
            density = np.convolve(np.sqrt(change), np.ones(31), mode="same")
            weight = np.append(0, np.cumsum(density / (density.mean() or 1) + 1))
            grid = np.interp(np.linspace(0, weight[-1], _FREE_PIECES + 1), weight, times)
            grid[-1] = compiled.horizon
        controls[name] = schedules.resampled(schedule, grid)
    return compiled.plan(plan.decisions, controls)


def _with_hard_samples(discarding: ScenarioDiscarding, best: Evaluation, options: SolveOptions) -> LocalResult:
    """Add the hardest samples and solve again, until the rest hold no surprise. Returns the best by all samples."""
    passes, converged = [], True
    for count in range(_MAX_PASSES + 1):
        options.progress(f"tuning the plan on further samples: pass {count + 1}")
        passes.append(LocalResult(discarding.evaluate(best), converged))
        if count == _MAX_PASSES or (count and discarding.confirms(best, options.tolerance)):
            break
        ensemble = discarding.extended_ensemble()
        best = ensemble.evaluate(best.plan)
        if dwell_rules(ensemble.compiled):
            best = best_of(best, anneal_over_ensemble(ensemble, best, options, again=True))
        best, converged = _polish(ensemble, best, options)
    return min(passes, key=lambda result: result.evaluation.rank)


def _polish(ensemble: Ensemble, start: Evaluation, options: SolveOptions) -> LocalResult:
    """A full local solve of all but the mixed-integer controls, post-processed."""
    compiled, solver = ensemble.compiled, NelderMead()
    fixed = {rule.name: range(len(start.plan.controls[rule.name].values)) for rule in dwell_rules(compiled)}
    local = local_options(options, fixed_pieces=fixed)
    best, converged = improve(ensemble, start.plan, local)
    # A threshold changes the number of rounds in one sample after another, which gradients cannot see.
    if any(measure.when or measure.until for measure in compiled.measures) and solver.supports(ensemble, best, local):
        options.progress("probing around the plan")
        options.methods_run.append(solver.name)
        best = solver.solve(ensemble, best, local).evaluation
    return LocalResult(postprocess(ensemble, best, options.tolerance), converged)


def _grid_warnings(compiled: CompiledProblem) -> list[Notice]:
    """A warning for each control without a step, since no time is refined under uncertainty."""
    discrete = [rule.name for rule in dwell_rules(compiled)]
    warnings = []
    for name in compiled.free_controls:
        if "step" not in compiled.controls[name].numbers:
            pieces = "about 60" if name in discrete else _FREE_PIECES
            message = (
                f"Under uncertainty, {name} changes only on a grid of {pieces} pieces, so a finer schedule may do a "
                "little better. Give it a step to choose the grid."
            )
            warnings.append(Notice(code=Code.COARSE_SCHEDULE, message=message, data={"control": name}))
    return warnings
