"""Differential evolution over the decisions (Storn and Price, Journal of Global Optimization, 1997), by SciPy."""

import math

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from policyopt.optimize.local.nelder_mead import barrier_merit
from policyopt.optimize.space import Space
from policyopt.problem.arrays import Array
from policyopt.problem.latin_hypercube import latin_hypercube
from policyopt.simulation.base import COARSE, Evaluation, Simulator, best_of

_MEMBERS_PER_DECISION, _FEWEST_MEMBERS, _MOST_MEMBERS = 8, 16, 48
_CONVERGED = 3e-4
"""It stops once the standard deviation of the members' costs is this share of their mean."""


def evolve(simulator: Simulator, evaluations: int, like: Evaluation, random: np.random.Generator) -> Evaluation:
    """The best plan of one population, which takes nothing from any other search but the size of a cost `like` this."""
    compiled = simulator.compiled
    space = Space(compiled.decisions, compiled.free_decisions)
    best: Evaluation | None = None

    def merit(point: Array) -> float:
        nonlocal best
        evaluation = simulator.evaluate(compiled.plan(space.decisions(point)), COARSE)
        best = best_of(best or evaluation, evaluation)
        return barrier_merit(evaluation, like)

    members = min(max(_MEMBERS_PER_DECISION * len(space), _FEWEST_MEMBERS), _MOST_MEMBERS)
    differential_evolution(
        merit,
        Bounds(np.zeros(len(space)), np.ones(len(space))),
        strategy="randtobest1bin",
        init=latin_hypercube(len(space), members, random),
        maxiter=math.ceil(evaluations / members),
        mutation=(0.4, 0.9),
        recombination=0.9,
        tol=_CONVERGED,
        polish=False,
        rng=random,
    )
    assert best is not None
    return best
