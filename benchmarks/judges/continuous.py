"""Judges for plans of real numbers: SLSQP from many starts, and differential evolution. Both are SciPy's."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from hard_problems.case import Case, Outcome
from hard_problems.epidemic import COARSE, FINE, Array
from hard_problems.policies import Stepped, Tiers
from scipy.optimize import differential_evolution, minimize

MARGIN = 1e-5
"""The share of each limit that is left unused, for the error of the judges' simulator."""


def best_first(case: Case, plans: Array, step: float = COARSE) -> Array:
    """The distinct plans, sorted by rank."""
    plans = np.unique(plans, axis=0)
    return plans[np.argsort(case.ranks(plans, step), kind="stable")]


def slsqp(case: Case, start: Array, step: float = COARSE, iterations: int = 80) -> Array:
    """A local optimum, with forward differences. Where days of action count, an idle step stays idle."""
    lowest, highest = case.policy.bounds()
    counts_days = case.prices.daily > 0 or case.days < np.inf
    free = start > 0 if counts_days else np.ones(len(start), bool)
    if not free.any():
        return start
    # A day moves an epidemic about as much as a few percent of strength do.
    scales = np.minimum(highest - lowest, 30)[free]
    floor = 1e-6 if counts_days else 0
    low, high = lowest[free] / scales + floor, highest[free] / scales

    def plans_at(points: Array) -> Array:
        plans = np.tile(start, (len(points), 1))
        plans[:, free] = points * scales
        return plans

    @lru_cache(maxsize=1)
    def values(key: bytes) -> Outcome:
        return case.evaluate(plans_at(np.frombuffer(key)[None]), step)

    @lru_cache(maxsize=1)
    def slopes(key: bytes) -> Outcome:
        point = np.frombuffer(key)
        shifts = np.where(point + 1e-7 > high, -1e-7, 1e-7)
        costs, residuals = case.evaluate(plans_at(np.vstack([point, point + np.diag(shifts)])), step)
        # Prevalence grows exponentially, so its logarithm is the nearer to linear.
        logarithms = np.log(residuals + 1.1)
        return Outcome((costs[1:] - costs[0]) / shifts, (logarithms[1:] - logarithms[0]).T / shifts)

    weight = 10 / case.evaluate(start[None], step).costs[0]
    limits = {
        "type": "ineq",
        "fun": lambda point: np.log(1.1 - MARGIN) - np.log(values(point.tobytes()).residuals[0] + 1.1),
        "jac": lambda point: -slopes(point.tobytes()).residuals,
    }
    found = minimize(
        lambda point: weight * values(point.tobytes()).costs[0],
        np.clip(start[free] / scales, low, high),
        jac=lambda point: weight * slopes(point.tobytes()).costs,
        method="SLSQP",
        bounds=np.column_stack([low, high]),
        constraints=limits,
        options={"maxiter": iterations, "ftol": 1e-6},
    )
    return np.clip(plans_at(found.x[None])[0], lowest, highest)


def exchange(case: Case, plan: Array, random: np.random.Generator, tries: int) -> Array:
    """Improve a stepped control by changing the steps in which it acts, with SLSQP after each change."""
    rank, untried = case.ranks(plan[None])[0], _other_supports(case, plan)
    for _ in range(tries):
        if not untried:
            break
        other = slsqp(case, untried.pop(random.integers(len(untried))), iterations=30)
        if (other_rank := case.ranks(other[None])[0]) < rank * (1 - 1e-5):
            plan, rank, untried = other, other_rank, _other_supports(case, other)
    return plan


def _other_supports(case: Case, plan: Array) -> list[Array]:
    """At each edge of a stretch of action: the steps beside it swapped or made alike, or all later steps moved."""
    acts, others = plan > 1e-9, []
    plan = np.where(acts, plan, 0)
    for edge in np.flatnonzero(np.diff(acts)):
        before, left, right, after = np.split(plan, [edge, edge + 1, edge + 2])
        for middle in (
            [right, left],
            [left, left],
            [right, right],
            [left, left, right],
            [left, right, right],
            [left],
            [right],
        ):
            others.append(np.concatenate([before, *middle, after, [0]])[: len(plan)])
    return [other for other in np.unique(others, axis=0) if case.policy.step * np.count_nonzero(other) <= case.days]


def random_plans(case: Case, random: np.random.Generator, count: int) -> Array:
    """Plans spread over where good ones may lie."""
    policy = case.policy
    lowest, highest = policy.bounds()
    points = random.random((count, len(lowest)))
    plans = lowest + points * (highest - lowest)
    if isinstance(policy, Tiers):
        tiers = len(policy.strongest)
        # The best tiers often have several values at their bounds.
        points = np.clip(1.3 * points - 0.15, 0, 1)
        plans = lowest + points * (highest - lowest)
        plans[:, :tiers] = lowest[:tiers] * (highest[:tiers] / lowest[:tiers]) ** points[:, :tiers]
    elif isinstance(policy, Stepped):
        times = np.arange(len(lowest)) % policy.steps / policy.steps
        first, last = random.random((2, count, 1))
        plans = (
            highest * points ** (2 * random.random((count, 1))) * ((0.3 * first - 0.1 <= times) & (times <= 0.3 + last))
        )
    elif not policy.graded:
        times = np.sort(points) * random.uniform(0.2, 1, (count, 1)) * policy.horizon
        plans = np.hstack([times[:, ::2], np.minimum(times[:, 1::2] - times[:, ::2], policy.longest)])
    return plans


def many_starts(case: Case, random: np.random.Generator, count: int) -> Array:
    """SLSQP from `count` starts, each the best of a few random plans."""
    starts = [best_first(case, random_plans(case, random, 2 ** (1 + number % 6)))[0] for number in range(count)]
    return np.array([slsqp(case, start) for start in starts])


def safe_ranks(case: Case, plans: Array) -> Array:
    """For tiers, the worse rank with thresholds a little lower or higher: the best often lie next to one more round."""
    nudge = np.zeros(plans.shape[1])
    nudge[: len(case.policy.strongest)] = 2 * MARGIN
    costs, residuals = case.evaluate(np.vstack([plans * (1 - nudge), plans * (1 + nudge)]), 2 * FINE)
    return Outcome(costs, residuals + MARGIN).ranks().reshape(2, -1).max(axis=0)


def evolve(
    case: Case, ranks: Callable[[Array], Array], population: Array, random: np.random.Generator, generations: int
) -> Array:
    """The best plan of a run of differential evolution (Storn and Price 1997)."""
    lowest, highest = case.policy.bounds()
    found = differential_evolution(
        lambda columns: ranks(columns.T),
        np.column_stack([lowest, highest]),
        strategy="randtobest1bin",
        maxiter=generations,
        tol=1e-7,
        recombination=0.9,
        rng=random,
        polish=False,
        init=population,
        updating="deferred",
        vectorized=True,
    )
    return np.clip(found.x, lowest, highest)


def evolutions(case: Case, random: np.random.Generator, count: int, size: int, generations: int) -> Array:
    """The best plan of each of `count` runs, which start from the best tenth of a random scan."""
    scans = (best_first(case, random_plans(case, random, 10 * size))[:size] for _ in range(count))
    return np.array([evolve(case, case.ranks, scan, random, generations) for scan in scans])


def niches(case: Case, random: np.random.Generator, count: int, generations: int) -> Array:
    """For tiers, the best plans of `count` different switching sequences, by mutating the best of each.

    The best sequence may have a tiny share of the space, which differential evolution alone tends to lose.
    """
    lowest, highest = case.policy.bounds()
    plans = random_plans(case, random, 15000)
    for _ in range(generations):
        plans = best_first(case, plans)[:700]
        lengths, u, _ = case.policy.run(case.epidemic, case.epidemic.start(len(plans)), plans, 2 * COARSE)
        last_tier = (u == plans[:, -1:]) & (lengths > 0)
        sequences = np.column_stack([np.count_nonzero(lengths, axis=1), last_tier[:, :6], lengths[:, :8] // 42])
        elites = plans[np.sort(np.unique(sequences, axis=0, return_index=True)[1])][:150]
        parents = elites[random.integers(len(elites), size=1200)]
        moves = random.normal(size=parents.shape) * 10 ** random.uniform(-2, -0.2, (len(parents), 1))
        plans = np.vstack([elites, np.clip(parents * np.exp(moves), lowest, highest)])
    return elites[:count]


def evolve_near(
    case: Case, ranks: Callable[[Array], Array], plan: Array, random: np.random.Generator, spread: float
) -> Array:
    """Differential evolution from a plan and from others whose values differ from its by about the share `spread`."""
    nearby = plan * (1 + spread * random.normal(size=(40, len(plan))))
    return evolve(case, ranks, np.vstack([plan, nearby]), random, generations=70)
