"""Which judges try which problem, and the best plan that they find. Their effort is counted in runs, not seconds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from hard_problems.case import INFEASIBLE, Case
from hard_problems.epidemic import FINE, Array
from hard_problems.generator import generate
from hard_problems.policies import Dated, Stepped, Tiers

from judges.continuous import best_first, evolutions, evolve_near, exchange, many_starts, niches, safe_ranks, slsqp
from judges.replay import replayed_value
from judges.rules import rules_of
from judges.stepped import descend, enumeration, forward_programme, grid_programme

_MOST_ENUMERATED = 600_000


class Judgement(NamedTuple):
    """The judges' best plan for the problem with this fingerprint, its replayed value, and who found it."""

    fingerprint: str
    judge: str
    value: float
    estimates: dict[str, float]
    """Each judge's best value by the judges' own simulator. These count for nothing."""
    plan: list[float]


def judge(seed: int) -> Judgement:
    """Run the judges that suit a problem, and replay their plans from the best down until no other can be better."""
    _, case, witness = generate(seed)
    random = np.random.default_rng(seed)
    plans = {name: _finish(case, found, random) for name, found in _searches(case, random) if len(found)}
    plans["witness"] = witness
    ranks = dict(zip(plans, case.ranks(np.array(list(plans.values())), FINE).tolist(), strict=True))
    estimates = {
        name: round(ranks[name], 7) for name in sorted(ranks, key=ranks.__getitem__) if ranks[name] < INFEASIBLE
    }
    best, winner = math.inf, ""
    for name, estimate in estimates.items():
        if estimate < best * (1 - 2e-5) and (value := replayed_value(case, plans[name])) < best:
            best, winner = value, name
    if not winner:
        raise RuntimeError(f"not even the witness of problem {seed} passes its replay")
    return Judgement(case.fingerprint(), winner, best, estimates, plans[winner].tolist())


def _searches(case: Case, random: np.random.Generator) -> Iterator[tuple[str, Array]]:
    """Each suitable judge's name, and its plans."""
    policy = case.policy
    if isinstance(policy, Tiers):
        yield "differential evolution", evolutions(case, random, count=3, size=100, generations=60)
        elites = niches(case, random, count=5, generations=35)
        yield "niched evolution", np.array([evolve_near(case, case.ranks, elite, random, 0.03) for elite in elites])
    elif isinstance(policy, Dated):
        yield "SLSQP", many_starts(case, random, 16 if case.samples else 50)
        found = evolutions(case, random, count=2 if case.samples else 3, size=20 + 10 * policy.count, generations=60)
        yield "differential evolution", _polished(case, found)
        if not policy.graded:
            yield "forward DP", _polished(case, _lockdowns_on_a_grid(case, random))
    elif case.samples or policy.supply:
        yield "SLSQP", many_starts(case, random, 24)
    else:
        yield from _stepped_searches(case, random)


def _stepped_searches(case: Case, random: np.random.Generator) -> Iterator[tuple[str, Array]]:
    policy, rules = case.policy, rules_of(case)
    if policy.levels and len(policy.levels) ** policy.steps <= _MOST_ENUMERATED:
        yield "enumeration", enumeration(case, rules)
        return
    has_grid = not case.epidemic.sigma and not case.epidemic.advantage
    if has_grid:
        yield "grid DP", _refined(case, grid_programme(case, rules, width=2000), random)
    steps_tried = [8e6] if policy.levels else [3e6] if has_grid else [3e6, 1e6]
    widths = [int(tried / (policy.steps * len(rules.levels))) for tried in steps_tried]
    found = [_refined(case, forward_programme(case, rules, random, width), random) for width in widths]
    yield "forward DP", np.vstack(found)
    if not policy.levels and not case.prices.daily and case.days == math.inf:
        yield "SLSQP", many_starts(case, random, 10)


def _polished(case: Case, plans: Array) -> Array:
    return np.array([slsqp(case, plan) for plan in plans])


def _refined(case: Case, schedules: Array, random: np.random.Generator) -> Array:
    """Schedules of levels as they are. For a continuous control, a local search from the best few."""
    if case.policy.levels or not len(schedules):
        return schedules
    firsts = np.sort(np.unique(schedules > 0, axis=0, return_index=True)[1])
    best = best_first(case, _polished(case, schedules[firsts[:6]]))[0]
    return exchange(case, best, random, tries=50)[None]


def _lockdowns_on_a_grid(case: Case, random: np.random.Generator) -> Array:
    """The best dated lockdowns that begin and end on multiples of a few days."""
    policy, plans = case.policy, []
    for step in (2, 4):
        stepped = replace(case, policy=Stepped(policy.horizon, step, policy.strongest, (0, policy.strongest)))
        for schedule in forward_programme(stepped, rules_of(stepped, policy.count), random, 3000)[:1]:
            times = step * np.flatnonzero(np.diff(schedule, prepend=0, append=0))
            plan = np.zeros((2, policy.count))
            plan[:, : len(times) // 2] = times[::2], np.minimum(times[1::2] - times[::2], policy.longest)
            plans.append(plan.ravel())
    return np.array(plans)


def _finish(case: Case, plans: Array, random: np.random.Generator) -> Array:
    """The best of a judge's plans, improved with the fine Runge-Kutta step so that it survives its replay."""
    if isinstance(case.policy, Stepped) and case.policy.levels:
        best = best_first(case, plans, FINE)[0]
        return best_first(case, np.array([best, descend(case, best, 4 * FINE)]), FINE)[0]
    costs, residuals = case.evaluate(plans)
    # A search that stopped just short of feasible may still be the best.
    leaders = plans[np.argsort(costs * (1 + np.maximum(residuals.max(axis=1), 0)))[:2]]
    if isinstance(case.policy, Tiers):
        return evolve_near(case, partial(safe_ranks, case), leaders[0], random, 0.01)
    finished = [slsqp(case, plan, FINE, iterations=40) for plan in leaders]
    return best_first(case, np.vstack([plans, finished]), FINE)[0]
