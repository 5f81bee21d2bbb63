"""The best plan over samples: a search, a local solve of the best few, then tuning of the best."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from policyopt.optimize.local.base import Aim, Attempt, best_of
from policyopt.optimize.local.solve import gained, simplex
from policyopt.optimize.options import UNSETTLED, Found, Settings
from policyopt.optimize.postprocess import tidy
from policyopt.optimize.space import continuous_space
from policyopt.optimize.strategies.decisions import neighbours
from policyopt.optimize.strategies.mixed_integer.dwell import dwells_of
from policyopt.optimize.strategies.nested import best_nested
from policyopt.optimize.strategies.selection import outer_decisions
from policyopt.optimize.uncertainty.descent import descend
from policyopt.optimize.uncertainty.sampling import Use, draw
from policyopt.optimize.uncertainty.scenario_discarding import Tuning
from policyopt.optimize.uncertainty.starts import FREE_PIECES, annealed, certain_optima, searched, start_schedules
from policyopt.problem.compiled.problem import Case
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem
from policyopt.problem.schema.uncertainty import Uncertainty
from policyopt.results.result import Notice
from policyopt.simulation.casadi.simulator import Outcome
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


def optimise_over_samples(problem: Problem, case: Case, settings: Settings) -> Found:
    """The outcome's objective is the statistic over the samples that it was optimised on."""
    case = replace(case, outputs={})
    if outer := outer_decisions(case):
        return best_nested(case, outer, partial(optimise_over_samples, problem), settings)
    uncertainty = problem.uncertainty
    assert uncertainty is not None
    assert uncertainty.required is not None
    ensemble = _ensemble(problem, uncertainty, case, sample_count(uncertainty), settings.seed)
    few = _ensemble(problem, uncertainty, case, min(sample_count(uncertainty), _FEW), settings.seed)
    method = _Method(case, settings)
    best = method.first(ensemble, few if case.free_controls else ensemble)
    how = f"{method.name} over {len(ensemble.members) - (uncertainty.optimize == 'nominal')} samples"
    if best.ran and (case.constraints or uncertainty.optimize == "worst"):
        count = max(
            uncertainty.fresh_samples, min(math.ceil(_EXPECTED_BREAKS / (1 - uncertainty.required)), _MOST_TUNING)
        )
        draws = draw(problem, Use.TUNING, count, settings.seed)
        best = method.tuned(Tuning(ensemble, draws), best)
        how += "" if draws.whole else f", tuned on {len(draws.samples):,} more"
    else:
        best = method.improved(ensemble, best)
    return Found(best, how, warnings=[UNSETTLED] * (not method.settled) + method.coarseness())


def _ensemble(problem: Problem, uncertainty: Uncertainty, case: Case, count: int, seed: int) -> Ensemble:
    samples = draw(problem, Use.OPTIMISING, count, seed).samples
    costed = len(samples)
    if uncertainty.optimize == "nominal":
        nominal = case.constants | case.dynamics.initial_values()
        samples, costed = [{name: nominal.get(name, 0.0) for name in samples[0]}, *samples], 1
    brief = Brief(uncertainty.optimize, uncertainty.tail_level, uncertainty.required or 0.0, samples, costed)
    ensemble = Ensemble(case, brief)
    for world in (world for world in ensemble.members if world.fault):
        values = ", ".join(f"{name} = {value:.4g}" for name, value in world.sample.items())
        raise ProblemError(f"no plan can be run at {values}: {world.fault}. Narrow it with min or max", "uncertainty")
    return ensemble


class _Method:
    def __init__(self, case: Case, settings: Settings) -> None:
        self._case, self._settings, self._aim = case, settings, Aim(settings.tolerance)
        self._dwells = dwells_of(case)
        self._stretched = [dwell.name for dwell in self._dwells]
        self._triggered = any(rule.when or rule.until for rule in case.rules)
        self.settled = True
        parts = ["an Optuna search"] * bool(case.free_decisions) + ["simulated annealing"] * bool(self._dwells)
        self.name = " and ".join([*parts, "sequential quadratic programming"])

    def first(self, full: Ensemble, ensemble: Ensemble) -> Outcome:
        """The best of several starts, each roughly improved over `ensemble`, as it fares over the `full` one."""
        case, settings, rough = self._case, self._settings, self._aim.but(rough=True)
        if case.free_controls:
            starts = list(map(ensemble, start_schedules(ensemble, self._dwells, settings)))
            if case.free_decisions:
                starts.append(ensemble(searched(ensemble, starts[0].plan.controls, settings)[0].plan))
        else:
            starts = [ensemble(own.plan) for own in searched(ensemble, {}, settings)]
            starts += map(ensemble, certain_optima(ensemble, case, settings))
        best = best_of(*(self._local(ensemble, start, rough, ()).outcome for start in starts))
        if self._dwells:
            return annealed(full, self._dwells, full(best.plan), settings)
        while gained(best, better := self._best_neighbour(ensemble, best), rough):
            best = better
        return full(best.plan)

    def tuned(self, tuning: Tuning, best: Outcome) -> Outcome:
        """Its excess is the one that the tuning samples show."""
        tried = []
        for count in range(_PASSES + 1):
            self._settings.progress(f"tuning the plan on further samples: pass {count + 1}")
            tuning.measure(best.plan)
            tried.append((tuning.rank(best), best))
            if count == _PASSES or (count and tuning.confirms(best, self._aim.tolerance)):
                break
            ensemble = tuning.ensemble()
            best = ensemble(best.plan)
            if self._dwells:
                best = best_of(best, annealed(ensemble, self._dwells, best, self._settings, again=True))
            best = self.improved(ensemble, best)
        (excess, cost), best = min(tried, key=lambda pair: pair[0])
        return replace(best, objective=cost, excesses=best.excesses * 0 + excess)

    def improved(self, ensemble: Ensemble, start: Outcome) -> Outcome:
        best, self.settled = self._local(ensemble, start, self._aim, self._stretched)
        space = continuous_space(self._case.decisions)
        if len(space) and (self._triggered or not self.settled):
            # A threshold changes the number of rounds in one sample after another, which gradients cannot see.
            self._settings.progress("probing around the plan")
            controls = best.plan.controls
            best = simplex(lambda own: ensemble(self._case.plan(own, controls)), space, best, self._aim, (0.03,), 30)
            self.settled |= not self._case.free_controls
        return tidy(ensemble, best, self._aim.tolerance)

    def coarseness(self) -> list[Notice]:
        """Under uncertainty, no time is refined."""
        return [
            Notice(
                code="coarse_schedule",
                message=f"Under uncertainty, {name} changes only on a grid of "
                f"{'about 60' if name in self._stretched else FREE_PIECES} pieces, so a finer schedule may do a little "
                "better. Give it a step to choose the grid.",
            )
            for name in self._case.free_controls
            if "step" not in self._case.controls[name].numbers
        ]

    def _local(self, ensemble: Ensemble, start: Outcome, aim: Aim, frozen: Collection[str]) -> Attempt:
        attempt, progress = Attempt(start, True), self._settings.progress
        if start.violation > 0.05:
            attempt = descend(ensemble, start, aim.but(closest=True), frozen, progress)
        if attempt.outcome.violation <= 0.05:
            attempt = descend(ensemble, attempt.outcome, aim, frozen, progress)
            if not attempt.outcome.feasible:
                attempt = descend(ensemble, attempt.outcome, aim.but(closest=True), frozen, progress)
        return attempt

    def _best_neighbour(self, ensemble: Ensemble, start: Outcome) -> Outcome:
        plans = (self._case.plan(own, start.plan.controls) for own in neighbours(self._case, start.plan.decisions))
        rough = self._aim.but(rough=True)
        return best_of(start, *(self._local(ensemble, ensemble(plan), rough, ()).outcome for plan in plans))
