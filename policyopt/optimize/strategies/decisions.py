"""Decisions: a global search, then a polish of the best few plans that differ."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from policyopt.optimize.local.base import Aim, Attempt, best_of
from policyopt.optimize.local.solve import feel_around, gained, improve
from policyopt.optimize.options import Found, Settings, distinct
from policyopt.optimize.space import Space, continuous_space
from policyopt.optimize.strategies.global_search import Decisions, search
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.workers import in_workers
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import Case
from policyopt.simulation.casadi.simulator import ROUGH, Evaluator, Outcome

_APART = 0.2
"""Plans with the same rounds are one candidate unless a decision differs by this share of its range."""

_POLISHED = 7
"""With more candidates than this, a rough polish of each picks the two that get a full one."""

_ORDINARY_WORK = 3e6
"""Instructions in one evaluation, past which the search shrinks to keep its time."""


def study_name(case: Case, *more: object) -> str:
    """Changes with anything that would change a trial's score, so that a study is never resumed wrongly."""
    model = case.dynamics
    stated = (model.parameters, model.initial, model.quantities, model.rates, model.pulses, case.stop_when)
    asked = (
        case.horizon,
        case.aftermath,
        case.decisions,
        case.controls,
        case.rules,
        case.costs,
        case.constraints,
    )
    return f"{case.policy}-{hashlib.sha256(repr((stated, asked, more)).encode()).hexdigest()[:12]}"


def _evaluate_all(case: Case, plans: Sequence[Plan]) -> list[Outcome]:
    evaluator = Evaluator(case)
    return [evaluator(plan, ROUGH) for plan in plans]


def promising(evaluator: Evaluator, controls: Mapping[str, Schedule], settings: Settings) -> list[Outcome]:
    """The best plans found with these schedules, each unlike the others, best first."""
    case = evaluator.case
    space = Space(case.decisions, case.free_decisions)

    def evaluate(choices: Sequence[Decisions]) -> list[Outcome]:
        plans = [case.plan(decisions, controls) for decisions in choices]
        if settings.jobs == 1 or len(plans) < settings.jobs:
            return [evaluator(plan, ROUGH) for plan in plans]
        size = -(-len(plans) // settings.jobs)
        tasks = (partial(_evaluate_all, case, plans[at : at + size]) for at in range(0, len(plans), size))
        outcomes = [outcome for share in in_workers(tasks, settings.jobs) for outcome in share]
        evaluator.take_sizes_from(outcomes)
        return outcomes

    middle = evaluator(case.plan(space.decisions(np.full(len(space), 0.5)), controls), ROUGH, trace=True)
    work = evaluator.work(middle)
    thrift = max(min(1.0, _ORDINARY_WORK / work), 0.1)
    scan = 96 if len(space) == 1 else min(192 * len(space), 1536)
    if settings.jobs == 1 and any(allowed.continuous for allowed in space.ranges.values()):
        evaluator.expect(round(scan * thrift), like=middle)
    trials = 16 if len(space) == 1 else 32 * len(space) if len(space) <= 4 else min(48 * len(space), 960)
    name = study_name(case, controls, settings.seed)
    outcomes = search(evaluate, space, round(scan * thrift), settings.trials or round(trials * thrift), settings, name)
    return _unlike(space, outcomes, min(3 + len(space), 10))


def _unlike(space: Space, ranked: Sequence[Outcome], count: int) -> list[Outcome]:
    """Half of the places go to the best of each switching sequence, the rest to plans far from all chosen."""
    usable = [outcome for outcome in ranked if outcome.ran] or list(ranked[:1])
    discrete = [name for name, allowed in space.ranges.items() if not allowed.continuous]
    kinds: dict[object, Outcome] = {}
    for outcome in usable:
        kinds.setdefault((outcome.rounds, *(outcome.plan.decisions[name] for name in discrete)), outcome)
    chosen = list(kinds.values())[: count // 2 + 1]
    points = [space.point(outcome.plan.decisions) for outcome in chosen]
    for outcome in usable[: max(len(usable) // 2, 1)]:
        point = space.point(outcome.plan.decisions)
        if len(chosen) < count and np.abs(np.array(points) - point).max(axis=1).min() > _APART:
            chosen.append(outcome)
            points.append(point)
    return sorted(chosen, key=lambda outcome: outcome.rank)


def polish(evaluator: Evaluator, plan: Plan, aim: Aim) -> Attempt:
    """A local optimum over the continuous decisions or, if none nearby is feasible, the closest plan."""
    attempt = Attempt(evaluator(plan), True)
    if not len(continuous_space(evaluator.case.decisions)) or not attempt.outcome.ran:
        return attempt
    if not attempt.outcome.feasible:
        attempt = improve(evaluator, plan, aim.but(closest=True))
    return improve(evaluator, attempt.outcome.plan, aim) if attempt.outcome.feasible else attempt


def best_decisions(evaluator: Evaluator, settings: Settings) -> Found:
    aim, attempts = Aim(settings.tolerance), []
    leaders = promising(evaluator, {}, settings)
    if len(leaders) > _POLISHED:
        settings.progress(f"improving {len(leaders)} plans")
        glanced = (polish(evaluator, leader.plan, aim.but(rough=True)).outcome for leader in leaders)
        leaders = sorted(glanced, key=merit)[:2]
    for count, leader in enumerate(leaders, 1):
        settings.progress(f"polishing plan {count} of {len(leaders)}")
        attempts.append(polish(evaluator, leader.plan, aim))
    attempts.sort(key=lambda attempt: attempt.outcome.rank)
    # Where gradients did not settle, the objective has steps or edges that only probing can follow.
    felt = [
        own if settled else feel_around(evaluator, own, aim) for own, settled in attempts[: 1 + (len(attempts) > 2)]
    ]
    best = best_of(*felt)
    while gained(best, better := best_neighbour(evaluator, best, aim), aim):
        best = better
    optima = [best, *sorted((*felt, *(own for own, _ in attempts[len(felt) :])), key=lambda outcome: outcome.rank)]
    rivals = distinct([outcome for outcome in optima if outcome is best or outcome.feasible], 10 * aim.tolerance)[1:]
    return Found(best, "a scan and an Optuna search, then a gradient polish", rivals)


def neighbours(case: Case, decisions: Decisions) -> Iterator[Decisions]:
    """The choices one step away in one discrete decision."""
    for name, allowed in case.decisions.items():
        if allowed.options:
            place = allowed.options.index(decisions[name])
            beside = allowed.options[max(place - 1, 0) : place + 2]
        else:
            beside = (decisions[name] - 1, decisions[name] + 1) if allowed.integer else ()
        for value in beside:
            if value != decisions[name] and allowed.low <= value <= allowed.high:
                yield decisions | {name: value}


def best_neighbour(evaluator: Evaluator, start: Outcome, aim: Aim) -> Outcome:
    plans = (evaluator.case.plan(choice) for choice in neighbours(evaluator.case, start.plan.decisions))
    return best_of(start, *(polish(evaluator, plan, aim).outcome for plan in plans))
