"""Decisions: a global search, then a polish of the best few plans that differ."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.solve import feel_around, improve
from policyopt.optimize.options import OptimizeResult, SolveOptions, distinct
from policyopt.optimize.space import Space, continuous_space
from policyopt.optimize.strategies.global_search import Decisions, search
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.workers import in_workers
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.simulation.base import COARSE, Evaluation, best_of
from policyopt.simulation.casadi.simulator import CasadiSimulator

_APART = 0.2
"""Plans with the same rounds are one candidate unless a decision differs by this share of its range."""

_POLISHED = 7
"""With more candidates than this, a rough polish of each picks the two that get a full one."""

_ORDINARY_WORK = 3e6
"""Instructions in one evaluation, past which the search shrinks to keep its time."""


def study_name(compiled: CompiledProblem, *more: object) -> str:
    """Changes with anything that would change a trial's score, so that a study is never resumed wrongly."""
    model = compiled.dynamics
    stated = (model.parameters, model.initial, model.quantities, model.rates, model.impulses, compiled.stop_when)
    asked = (
        compiled.horizon,
        compiled.aftermath,
        compiled.decisions,
        compiled.controls,
        compiled.measures,
        compiled.costs,
        compiled.constraints,
    )
    return f"{compiled.policy}-{hashlib.sha256(repr((stated, asked, more)).encode()).hexdigest()[:12]}"


def _evaluate_all(compiled: CompiledProblem, plans: Sequence[Plan]) -> list[Evaluation]:
    simulator = CasadiSimulator(compiled)
    return [simulator.evaluate(plan, COARSE) for plan in plans]


def promising(simulator: CasadiSimulator, controls: Mapping[str, Schedule], settings: SolveOptions) -> list[Evaluation]:
    """The best plans found with these schedules, each unlike the others, best first."""
    compiled = simulator.compiled
    space = Space(compiled.decisions, compiled.free_decisions)

    def evaluate(choices: Sequence[Decisions]) -> list[Evaluation]:
        plans = [compiled.plan(decisions, controls) for decisions in choices]
        if settings.jobs == 1 or len(plans) < settings.jobs:
            return [simulator.evaluate(plan, COARSE) for plan in plans]
        size = -(-len(plans) // settings.jobs)
        tasks = (partial(_evaluate_all, compiled, plans[at : at + size]) for at in range(0, len(plans), size))
        evaluations = [evaluation for share in in_workers(tasks, settings.jobs) for evaluation in share]
        simulator.take_sizes_from(evaluations)
        return evaluations

    middle = simulator.evaluate(compiled.plan(space.decisions(np.full(len(space), 0.5)), controls), COARSE, trace=True)
    work = simulator.work(middle)
    thrift = max(min(1.0, _ORDINARY_WORK / work), 0.1)
    scan = 96 if len(space) == 1 else min(192 * len(space), 1536)
    if settings.jobs == 1 and any(allowed.continuous for allowed in space.ranges.values()):
        simulator.expect(round(scan * thrift), like=middle)
    trials = 16 if len(space) == 1 else 32 * len(space) if len(space) <= 4 else min(48 * len(space), 960)
    name = study_name(compiled, controls, settings.seed)
    evaluations = search(
        evaluate, space, round(scan * thrift), settings.trials or round(trials * thrift), settings, name
    )
    return _unlike(space, evaluations, min(3 + len(space), 10))


def _unlike(space: Space, ranked: Sequence[Evaluation], count: int) -> list[Evaluation]:
    """Half of the places go to the best of each switching sequence, the rest to plans far from all chosen."""
    usable = [evaluation for evaluation in ranked if evaluation.ran] or list(ranked[:1])
    discrete = [name for name, allowed in space.ranges.items() if not allowed.continuous]
    kinds: dict[object, Evaluation] = {}
    for evaluation in usable:
        kinds.setdefault((evaluation.rounds, *(evaluation.plan.decisions[name] for name in discrete)), evaluation)
    chosen = list(kinds.values())[: count // 2 + 1]
    points = [space.point(evaluation.plan.decisions) for evaluation in chosen]
    for evaluation in usable[: max(len(usable) // 2, 1)]:
        point = space.point(evaluation.plan.decisions)
        if len(chosen) < count and np.abs(np.array(points) - point).max(axis=1).min() > _APART:
            chosen.append(evaluation)
            points.append(point)
    return sorted(chosen, key=lambda evaluation: evaluation.rank)


def polish(simulator: CasadiSimulator, plan: Plan, aim: LocalOptions) -> LocalResult:
    """A local optimum over the continuous decisions or, if none nearby is feasible, the closest plan."""
    attempt = LocalResult(simulator.evaluate(plan), True)
    if not len(continuous_space(simulator.compiled.decisions)) or not attempt.evaluation.ran:
        return attempt
    if not attempt.evaluation.feasible:
        attempt = improve(simulator, plan, replace(aim, feasibility=True))
    return improve(simulator, attempt.evaluation.plan, aim) if attempt.evaluation.feasible else attempt


def best_decisions(simulator: CasadiSimulator, settings: SolveOptions) -> OptimizeResult:
    aim, attempts = LocalOptions(settings.tolerance), []
    leaders = promising(simulator, {}, settings)
    if len(leaders) > _POLISHED:
        settings.progress(f"improving {len(leaders)} plans")
        glanced = (polish(simulator, leader.plan, replace(aim, coarse=True)).evaluation for leader in leaders)
        leaders = sorted(glanced, key=merit)[:2]
    for count, leader in enumerate(leaders, 1):
        settings.progress(f"polishing plan {count} of {len(leaders)}")
        attempts.append(polish(simulator, leader.plan, aim))
    attempts.sort(key=lambda attempt: attempt.evaluation.rank)
    # Where gradients did not settle, the objective has steps or edges that only probing can follow.
    felt = [
        own if converged else feel_around(simulator, own, aim) for own, converged in attempts[: 1 + (len(attempts) > 2)]
    ]
    best = best_of(*felt)
    while aim.improved(best, better := best_neighbour(simulator, best, aim)):
        best = better
    optima = [
        best,
        *sorted((*felt, *(own for own, _ in attempts[len(felt) :])), key=lambda evaluation: evaluation.rank),
    ]
    other_optima = distinct(
        [evaluation for evaluation in optima if evaluation is best or evaluation.feasible], 10 * aim.tolerance
    )[1:]
    return OptimizeResult(best, "a scan and an Optuna search, then a gradient polish", other_optima)


def neighbours(compiled: CompiledProblem, decisions: Decisions) -> Iterator[Decisions]:
    """The choices one step away in one discrete decision."""
    for name, allowed in compiled.decisions.items():
        if allowed.options:
            place = allowed.options.index(decisions[name])
            beside = allowed.options[max(place - 1, 0) : place + 2]
        else:
            beside = (decisions[name] - 1, decisions[name] + 1) if allowed.integer else ()
        for value in beside:
            if value != decisions[name] and allowed.low <= value <= allowed.high:
                yield decisions | {name: value}


def best_neighbour(simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions) -> Evaluation:
    plans = (simulator.compiled.plan(choice) for choice in neighbours(simulator.compiled, start.plan.decisions))
    return best_of(start, *(polish(simulator, plan, aim).evaluation for plan in plans))
