"""The best plan over samples: a search, a local solve of the best few, then tuning of the best."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.solve import simplex
from policyopt.optimize.options import UNSETTLED, OptimizeResult, SolveOptions
from policyopt.optimize.postprocess import postprocess
from policyopt.optimize.space import continuous_space
from policyopt.optimize.strategies.decisions import neighbours
from policyopt.optimize.strategies.mixed_integer.dwell import dwells_of
from policyopt.optimize.strategies.nested import best_nested
from policyopt.optimize.strategies.selection import outer_decisions
from policyopt.optimize.uncertainty.descent import descend
from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.optimize.uncertainty.scenario_discarding import Tuning
from policyopt.optimize.uncertainty.starts import FREE_PIECES, annealed, certain_optima, searched, start_schedules
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem
from policyopt.problem.schema.uncertainty import Uncertainty
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation, best_of
from policyopt.simulation.ensemble import Brief, Ensemble

_PASSES = 8
_FEW = 10
"""The samples over which controls are first shaped, since each piece costs a run a sample."""

_EXPECTED_BREAKS = 50
"""There are enough tuning samples for this many to break a constraint, up to the most below."""

_MOST_TUNING = 20_000


def sample_count(uncertainty: Uncertainty) -> int:
    """By default, enough for five in the tail of a CVaR."""
    tail = round(5 / (1 - uncertainty.tail_level)) if uncertainty.optimize == "cvar" else 0
    return uncertainty.samples or min(max(tail, 30), 100)


def optimise_over_samples(problem: Problem, compiled: CompiledProblem, settings: SolveOptions) -> OptimizeResult:
    """The outcome's objective is the statistic over the samples that it was optimised on."""
    compiled = replace(compiled, outputs={})
    if outer := outer_decisions(compiled):
        return best_nested(compiled, outer, partial(optimise_over_samples, problem), settings)
    uncertainty = problem.uncertainty
    assert uncertainty is not None
    assert uncertainty.required is not None
    ensemble = _ensemble(problem, uncertainty, compiled, sample_count(uncertainty), settings.seed)
    few = _ensemble(problem, uncertainty, compiled, min(sample_count(uncertainty), _FEW), settings.seed)
    method = _Method(compiled, settings)
    best = method.first(ensemble, few if compiled.free_controls else ensemble)
    how = f"{method.name} over {len(ensemble.members) - (uncertainty.optimize == 'nominal')} samples"
    if best.ran and (compiled.constraints or uncertainty.optimize == "worst"):
        count = max(
            uncertainty.fresh_samples, min(math.ceil(_EXPECTED_BREAKS / (1 - uncertainty.required)), _MOST_TUNING)
        )
        draws = draw_samples(problem, Use.TUNING, count, settings.seed)
        best = method.tuned(Tuning(ensemble, draws), best)
        how += "" if draws.whole else f", tuned on {len(draws.samples):,} more"
    else:
        best = method.improved(ensemble, best)
    return OptimizeResult(best, how, warnings=[UNSETTLED] * (not method.converged) + method.coarseness())


def _ensemble(problem: Problem, uncertainty: Uncertainty, compiled: CompiledProblem, count: int, seed: int) -> Ensemble:
    samples = draw_samples(problem, Use.OPTIMISING, count, seed).samples
    costed = len(samples)
    if uncertainty.optimize == "nominal":
        nominal = compiled.constants | compiled.dynamics.initial_values()
        samples, costed = [{name: nominal.get(name, 0.0) for name in samples[0]}, *samples], 1
    brief = Brief(uncertainty.optimize, uncertainty.tail_level, uncertainty.required or 0.0, samples, costed)
    ensemble = Ensemble(compiled, brief)
    for world in (world for world in ensemble.members if world.fault):
        values = ", ".join(f"{name} = {value:.4g}" for name, value in world.sample.items())
        raise ProblemError(f"no plan can be run at {values}: {world.fault}. Narrow it with min or max", "uncertainty")
    return ensemble


class _Method:
    def __init__(self, compiled: CompiledProblem, settings: SolveOptions) -> None:
        self._compiled, self._settings, self._aim = compiled, settings, LocalOptions(settings.tolerance)
        self._dwells = dwells_of(compiled)
        self._stretched = [dwell.name for dwell in self._dwells]
        self._triggered = any(rule.when or rule.until for rule in compiled.measures)
        self.converged = True
        parts = ["an Optuna search"] * bool(compiled.free_decisions) + ["simulated annealing"] * bool(self._dwells)
        self.name = " and ".join([*parts, "sequential quadratic programming"])

    def first(self, full: Ensemble, ensemble: Ensemble) -> Evaluation:
        """The best of several starts, each roughly improved over `ensemble`, as it fares over the `full` one."""
        compiled, settings, coarse = self._compiled, self._settings, replace(self._aim, coarse=True)
        if compiled.free_controls:
            starts = list(map(ensemble.evaluate, start_schedules(ensemble, self._dwells, settings)))
            if compiled.free_decisions:
                starts.append(ensemble.evaluate(searched(ensemble, starts[0].plan.controls, settings)[0].plan))
        else:
            starts = [ensemble.evaluate(own.plan) for own in searched(ensemble, {}, settings)]
            starts += map(ensemble.evaluate, certain_optima(ensemble, compiled, settings))
        best = best_of(*(self._local(ensemble, start, coarse, ()).evaluation for start in starts))
        if self._dwells:
            return annealed(full, self._dwells, full.evaluate(best.plan), settings)
        while coarse.improved(best, better := self._best_neighbour(ensemble, best)):
            best = better
        return full.evaluate(best.plan)

    def tuned(self, tuning: Tuning, best: Evaluation) -> Evaluation:
        """Its excess is the one that the tuning samples show."""
        tried = []
        for count in range(_PASSES + 1):
            self._settings.progress(f"tuning the plan on further samples: pass {count + 1}")
            tuning.measure(best.plan)
            tried.append((tuning.rank(best), best))
            if count == _PASSES or (count and tuning.confirms(best, self._aim.tolerance)):
                break
            ensemble = tuning.ensemble()
            best = ensemble.evaluate(best.plan)
            if self._dwells:
                best = best_of(best, annealed(ensemble, self._dwells, best, self._settings, again=True))
            best = self.improved(ensemble, best)
        (excess, cost), best = min(tried, key=lambda pair: pair[0])
        return replace(best, objective=cost, residuals=best.residuals * 0 + excess)

    def improved(self, ensemble: Ensemble, start: Evaluation) -> Evaluation:
        best, self.converged = self._local(ensemble, start, self._aim, self._stretched)
        space = continuous_space(self._compiled.decisions)
        if len(space) and (self._triggered or not self.converged):
            # A threshold changes the number of rounds in one sample after another, which gradients cannot see.
            self._settings.progress("probing around the plan")
            controls = best.plan.controls
            best = simplex(
                lambda own: ensemble.evaluate(self._compiled.plan(own, controls)), space, best, self._aim, (0.03,), 30
            )
            self.converged |= not self._compiled.free_controls
        return postprocess(ensemble, best, self._aim.tolerance)

    def coarseness(self) -> list[Notice]:
        """Under uncertainty, no time is refined."""
        return [
            Notice(
                code=Code.COARSE_SCHEDULE,
                message=f"Under uncertainty, {name} changes only on a grid of "
                f"{'about 60' if name in self._stretched else FREE_PIECES} pieces, so a finer schedule may do a little "
                "better. Give it a step to choose the grid.",
            )
            for name in self._compiled.free_controls
            if "step" not in self._compiled.controls[name].numbers
        ]

    def _local(self, ensemble: Ensemble, start: Evaluation, aim: LocalOptions, frozen: Collection[str]) -> LocalResult:
        attempt, progress = LocalResult(start, True), self._settings.progress
        if start.violation > 0.05:
            attempt = descend(ensemble, start, replace(aim, feasibility=True), frozen, progress)
        if attempt.evaluation.violation <= 0.05:
            attempt = descend(ensemble, attempt.evaluation, aim, frozen, progress)
            if not attempt.evaluation.feasible:
                attempt = descend(ensemble, attempt.evaluation, replace(aim, feasibility=True), frozen, progress)
        return attempt

    def _best_neighbour(self, ensemble: Ensemble, start: Evaluation) -> Evaluation:
        plans = (
            self._compiled.plan(own, start.plan.controls) for own in neighbours(self._compiled, start.plan.decisions)
        )
        coarse = replace(self._aim, coarse=True)
        return best_of(
            start, *(self._local(ensemble, ensemble.evaluate(plan), coarse, ()).evaluation for plan in plans)
        )
