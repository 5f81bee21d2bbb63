"""Latin hypercube designs (McKay, Beckman and Conover, Technometrics, 1979)."""

import numpy as np

from policyopt.problem.arrays import Array


def latin_hypercube(dimensions: int, count: int, random: np.random.Generator) -> Array:
    """`count` points of the unit cube, one at the centre of each stratum of each axis."""
    from scipy.stats import qmc  # slow to load

    engine = qmc.LatinHypercube(dimensions, scramble=False)
    engine.rng = random  # the engine would otherwise spawn a stream of its own
    return engine.random(count)
