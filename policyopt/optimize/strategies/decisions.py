"""Decisions: a global search, then a local solve from the best few plans that differ."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from policyopt.io.study_key import record, search_key
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Decisions, Space
from policyopt.optimize.strategies.base import (
    Optimize,
    OptimizeResult,
    SearchEnd,
    Strategy,
    distinct,
    local_options,
    methods_run,
)
from policyopt.optimize.strategies.global_search import global_search
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.thresholds import budget_scale, same_cost_within
from policyopt.optimize.workers import evaluate_in_workers
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule
from policyopt.simulation.base import COARSE, Evaluation, Simulator, best_of
from policyopt.simulation.ensemble import Ensemble

_APART = 0.2
"""Plans with the same rounds are one candidate unless a decision differs by this share of its range."""
_MAX_POLISHED = 7
"""With more candidates than this, a coarse solve of each picks the two that get a full one."""


class DecisionSearch(Strategy):
    """For a policy that leaves only decisions free."""

    def applies(self, simulator: Simulator) -> bool:
        return bool(simulator.compiled.free_decisions) and not simulator.compiled.free_controls

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        local = local_options(options)
        candidates = search_decisions(simulator, {}, options)
        if len(candidates) > _MAX_POLISHED:
            options.progress(f"improving {len(candidates)} plans")
            coarse = local_options(options, coarse=True)
            candidates = sorted((improve(simulator, c.plan, coarse).evaluation for c in candidates), key=merit)[:2]
        optima = []
        for count, candidate in enumerate(candidates, 1):
            options.progress(f"polishing plan {count} of {len(candidates)}")
            optima.append(improve(simulator, candidate.plan, local).evaluation)
        best = search_neighbours(simulator, best_of(*optima), local)
        feasible = sorted((optimum for optimum in optima if optimum.feasible), key=lambda optimum: optimum.rank)
        others = distinct([best, *feasible], same_cost_within(options.tolerance))[1:]
        searches = [SearchEnd("a local solve from the scan", optimum) for optimum in optima]
        return OptimizeResult(best, methods_run(options), others, searches=searches)


def search_decisions(
    simulator: Simulator, controls: Mapping[str, Schedule], options: SolveOptions, effort: float = 1.0
) -> list[Evaluation]:
    """The best decisions found under these schedules, each unlike the others, best first."""
    compiled = simulator.compiled
    space = Space(compiled.decisions, compiled.free_decisions)

    def evaluate(choices: Sequence[Decisions]) -> list[Evaluation]:
        plans = [compiled.plan(decisions, controls) for decisions in choices]
        if options.jobs == 1 or len(plans) < options.jobs:
            return _evaluate_all(simulator, plans)
        return evaluate_in_workers(simulator, plans, COARSE, options.jobs)

    middle = simulator.evaluate(compiled.plan(space.middle(), controls), COARSE, trace=True)
    budget = effort * budget_scale(simulator, middle)
    scan = round(budget * (96 if len(space) == 1 else min(192 * len(space), 1536)))
    trials = 16 if len(space) == 1 else 32 * len(space) if len(space) <= 4 else min(48 * len(space), 960)
    if options.jobs == 1 and any(bounds.continuous for bounds in space.ranges.values()):
        simulator.expect(scan, like=middle)
    name = search_key(compiled, controls, options.seed, *_sample_key(simulator))
    evaluations = global_search(evaluate, space, scan, options.trials or round(budget * trials), options, name)
    return _diverse(space, evaluations, min(3 + len(space), 10))


def _evaluate_all(simulator: Simulator, plans: Sequence[Plan]) -> list[Evaluation]:
    return [simulator.evaluate(plan, COARSE) for plan in plans]


def _sample_key(simulator: Simulator) -> list[str]:
    """What an ensemble adds to the key of a stored search. Its words are part of the format."""
    if not isinstance(simulator, Ensemble):
        return []
    spec = simulator.spec
    statistic = {"statistic": spec.statistic, "level": spec.level, "probability": spec.probability}
    return [record("Brief", **statistic, samples=spec.samples, costed=spec.costed, held=None)]


def _diverse(space: Space, ranked: Sequence[Evaluation], count: int) -> list[Evaluation]:
    """Half of the places go to the best of each switching sequence, the rest to plans far from all that are chosen."""
    usable = [evaluation for evaluation in ranked if evaluation.ran] or list(ranked[:1])
    discrete = [name for name, bounds in space.ranges.items() if not bounds.continuous]
    sequences: dict[object, Evaluation] = {}
    for evaluation in usable:
        sequences.setdefault((evaluation.rounds, *(evaluation.plan.decisions[name] for name in discrete)), evaluation)
    chosen = list(sequences.values())[: count // 2 + 1]
    points = [space.point(evaluation.plan.decisions) for evaluation in chosen]
    for evaluation in usable[: max(len(usable) // 2, 1)]:
        point = space.point(evaluation.plan.decisions)
        if len(chosen) < count and np.abs(np.array(points) - point).max(axis=1).min() > _APART:
            chosen.append(evaluation)
            points.append(point)
    return sorted(chosen, key=lambda evaluation: evaluation.rank)


def search_neighbours(simulator: Simulator, best: Evaluation, options: LocalOptions) -> Evaluation:
    """A neighbourhood search: step one discrete decision at a time, and re-solve the rest, while that gains."""
    compiled = simulator.compiled
    while True:
        plans = (compiled.plan(choice, best.plan.controls) for choice in _neighbours(compiled, best.plan.decisions))
        better = best_of(best, *(improve(simulator, plan, options).evaluation for plan in plans))
        if not options.improved(best, better):
            return best
        best = better


def _neighbours(compiled: CompiledProblem, decisions: Decisions) -> Iterator[Decisions]:
    """The choices one step away in one discrete decision."""
    for name, bounds in compiled.decisions.items():
        if bounds.options:
            place = bounds.options.index(decisions[name])
            adjacent = bounds.options[max(place - 1, 0) : place + 2]
        else:
            adjacent = (decisions[name] - 1, decisions[name] + 1) if bounds.integer else ()
        for value in adjacent:
            if value != decisions[name] and bounds.low <= value <= bounds.high:
                yield decisions | {name: value}
