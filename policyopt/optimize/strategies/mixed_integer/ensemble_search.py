"""The search over mode sequences where the simulator is an ensemble."""

import math
from dataclasses import replace
from random import Random

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.mixed_integer.annealing import SequenceSearch
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.strategies.mixed_integer.grid import control_grid
from policyopt.optimize.strategies.mixed_integer.polish import on_steps_of
from policyopt.optimize.thresholds import budget_scale
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import COARSE, Evaluation
from policyopt.simulation.ensemble import Ensemble, ensemble_of

_WALK_STEPS, _MAX_ENUMERATED = 1_500, 1_000
_RESCORED = 20
"""The best sequences of each walk that the whole ensemble evaluates."""


def anneal_over_ensemble(
    ensemble: Ensemble, around: Evaluation, options: SolveOptions, *, again: bool = False
) -> Evaluation:
    """The best mode sequences found, with the rest of the plan as it is. `again` is for a plan that has had a search.

    Long walks are affordable only over a few samples. The whole ensemble then ranks the best that they met.
    """
    options.progress("searching the stretches")
    rules, random = dwell_rules(ensemble.compiled), Random(options.seed)
    grids = [control_grid(rule, min(around.end or rule.horizon, rule.horizon)) for rule in rules]
    full = SequenceSearch(ensemble, grids, around, options)
    starts = full.starts(around.plan, constants=16)
    budget = budget_scale(ensemble, ensemble.evaluate(around.plan, COARSE, trace=True))
    if not full.enumerate(round(_MAX_ENUMERATED * budget)):
        walks = [] if again else [(starts[0], 0.04), (starts[1], 0.15)]
        for start, acceptance in [*walks, (None, 0.04)]:
            cheap = SequenceSearch(_reduced(ensemble, full.plan(full.best)), grids, around, options)
            cheap.anneal(start or full.best, round(_WALK_STEPS * budget), acceptance, random)
            for sequences in sorted(cheap.scores, key=cheap.score)[:_RESCORED]:
                full.score(sequences)
    return ensemble.evaluate(on_steps_of(rules, full.plan(full.best)))


def _reduced(ensemble: Ensemble, plan: Plan) -> Ensemble:
    """Scenario reduction: two samples that stand for this plan's cost, and the two hardest for each constraint."""
    runs, spec = [ensemble.run(plan, member, COARSE) for member in ensemble.members], ensemble.spec
    if not all(math.isfinite(run.violation) for run in runs):
        return ensemble
    dearest = np.argsort([-run.objective for run in runs[: spec.costed]])
    costed = list(dict.fromkeys(dearest[(np.array([0.2, 0.8]) * ensemble.tail * spec.costed).astype(int)]))
    residuals = np.array([run.scaled_residuals[: len(ensemble.compiled.constraints)] for run in runs])
    enforced = ensemble.enforced(residuals)
    hardest = np.argsort(-np.where(enforced, residuals, -np.inf), axis=0)[:2].ravel()
    kept = list(dict.fromkeys([*costed, *hardest]))
    samples = [spec.samples[place] for place in kept]
    spec = replace(spec, statistic="mean", samples=samples, costed=len(costed), enforced=enforced[kept])
    return ensemble_of(ensemble.nominal, spec)
