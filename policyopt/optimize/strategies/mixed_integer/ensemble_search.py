"""The search over mode sequences where the simulator is an ensemble."""

import math
from dataclasses import replace
from random import Random

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.schedules import merged
from policyopt.optimize.strategies.base import SearchEnd
from policyopt.optimize.strategies.mixed_integer.annealing import SequenceSearch
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.strategies.mixed_integer.grid import control_grid
from policyopt.optimize.strategies.mixed_integer.moves import ModeSequences
from policyopt.optimize.strategies.mixed_integer.polish import on_steps_of
from policyopt.optimize.thresholds import budget_scale
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import COARSE, Evaluation
from policyopt.simulation.ensemble import Ensemble, ensemble_of, tail_mean, tail_parts

_WALK_STEPS, _MAX_ENUMERATED = 1_500, 1_000
_RESCORED = 20
"""The best sequences of each walk that the whole ensemble evaluates."""


def anneal_over_ensemble(
    ensemble: Ensemble, around: Evaluation, options: SolveOptions, nominal: Plan | None = None
) -> tuple[list[SearchEnd], bool]:
    """The end of each walk over the mode sequences, with the rest of the plan as it is; and whether no plan is left.

    With the `nominal` optimum, walks start from it and from roundings of `around`. Without it, one walk goes on from
    `around`. Long walks are affordable only over a few samples, so the whole ensemble ranks the best that they met.
    """
    options.progress("searching the stretches")
    compiled, rules, random = ensemble.compiled, dwell_rules(ensemble.compiled), Random(options.seed)
    busy_until, known = min(around.end or compiled.horizon, compiled.horizon), nominal or around.plan
    grids = [control_grid(rule, busy_until, merged(known.controls[rule.name])) for rule in rules]
    full = SequenceSearch(ensemble, grids, around, options)
    budget = budget_scale(ensemble, ensemble.evaluate(around.plan, COARSE, trace=True))

    def end(method: str, sequences: ModeSequences) -> SearchEnd:
        return SearchEnd(method, ensemble.evaluate(on_steps_of(rules, full.plan(sequences))))

    def walk(start: ModeSequences, acceptance: float) -> ModeSequences:
        cheap = SequenceSearch(_reduced(ensemble, full.plan(full.best)), grids, around, options)
        cheap.anneal(start, round(_WALK_STEPS * budget), acceptance, random)
        return min([start, *sorted(cheap.scores, key=cheap.score)[:_RESCORED]], key=full.score)

    roundings = full.starts(around.plan, constants=16)
    if full.enumerate(round(_MAX_ENUMERATED * budget)):
        is_all = not compiled.free_decisions and len(rules) == len(compiled.free_controls)
        return [end("trying every allowed schedule", full.best)], is_all and all(grid.exact for grid in grids)
    if nominal is None:
        return [end("a walk", walk(full.best, 0.04))], False
    walks = [
        ("a walk from the relaxed optimum", roundings[0], 0.04),
        ("a walk from the relaxed optimum", roundings[1], 0.15),
        ("a walk from the nominal optimum", full.starts(nominal, constants=0)[1], 0.04),
    ]
    ends = [(method, walk(start, acceptance)) for method, start, acceptance in walks]
    if all(sequences != full.best for _, sequences in ends):
        ends.append(("a constant plan or a rounding", full.best))
    return [end(*pair) for pair in ends], False


def _reduced(ensemble: Ensemble, plan: Plan) -> Ensemble:
    """Scenario reduction: two samples that stand for this plan's cost, and the two hardest for each constraint.

    Each limit is moved so that the plan is as far from it as in the whole ensemble.
    """
    runs, spec = [ensemble.run(plan, member, COARSE) for member in ensemble.members], ensemble.spec
    if not all(math.isfinite(run.violation) for run in runs):
        return ensemble
    costs = np.array([run.objective for run in runs[: spec.costed]])
    parts = tail_parts(costs, ensemble.tail, spec.weights)
    is_dear = costs > parts @ costs
    halves = [half for half in (parts * is_dear, parts * ~is_dear) if half.any()]
    costed = [int(np.where(half > 0, np.abs(costs - half @ costs / half.sum()), np.inf).argmin()) for half in halves]
    count = len(ensemble.compiled.constraints)
    residuals = np.array([run.residuals[:count] for run in runs])
    enforced = ensemble.enforced(np.array([run.scaled_residuals[:count] for run in runs]))
    hardest = np.argsort(-np.where(enforced, residuals, -np.inf), axis=0)[:2].ravel()
    kept = list(dict.fromkeys([*costed, *hardest]))
    backoff = np.zeros(count) if spec.backoff is None else spec.backoff.copy()
    if spec.tail_weights is not None:
        for row, (column, weights) in enumerate(zip(residuals.T, spec.tail_weights.T, strict=True)):
            backoff[row] += tail_mean(column, 1 - spec.probability, weights) - column[weights > 0].max()
    reduced = replace(
        spec,
        statistic="mean",
        samples=[spec.samples[place] for place in kept],
        costed=len(costed),
        enforced=enforced[kept],
        weights=np.array([half.sum() for half in halves]),
        tail_weights=None,
        backoff=backoff,
    )
    return ensemble_of(ensemble.nominal, reduced)
