"""Rounding a free-form schedule to a few spells of constant intensity, by optimal segmentation.

The dynamic programme is Bellman's (On the approximation of curves by line segments using dynamic programming, 1961).
"""

from typing import NamedTuple

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Schedule


class Spell(NamedTuple):
    """A span of time at one intensity."""

    start: float
    duration: float
    intensity: float


def spells_near(target: Schedule, count: int, weakest: float, *, cumulative: bool) -> list[Spell]:
    """The spells, in order, with the least squared distance from the target or, if `cumulative`, its running integral.

    The target's intensities are from 0 to 1, and a spell's from `weakest` to 1. The target's pieces are cut into
    `count` segments, each of which gives one spell with its integral and its centre.
    """
    times, values = np.array(target.times), np.clip(target.values, 0, 1)
    pieces = len(values)
    spells, errors = {}, np.full((pieces + 1, pieces + 1), np.inf)
    for first in range(pieces):
        for last in range(first + 1, pieces + 1):
            edges, wanted = times[first : last + 1], values[first:last]
            spells[first, last] = spell = _spell(edges, wanted, weakest)
            lengths = np.diff(edges)
            given = spell.intensity * np.diff(edges.clip(spell.start, spell.start + spell.duration))
            if cumulative:
                errors[first, last] = np.cumsum(given - wanted * lengths) ** 2 @ lengths
            else:
                errors[first, last] = given.sum() * spell.intensity - 2 * given @ wanted + wanted**2 @ lengths
    best, origins = errors[0], []
    for _ in range(count - 1):
        totals = best[:, None] + errors
        origins.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    cuts = [pieces]
    for origin in reversed(origins):
        cuts.insert(0, int(origin[cuts[0]]))
    return [spells[segment] for segment in zip([0, *cuts], cuts, strict=False)]


def _spell(edges: Array, values: Array, weakest: float) -> Spell:
    """The spell with the integral and the centre of these pieces, at their typical intensity."""
    areas = values * np.diff(edges)
    area = float(areas.sum())
    if area == 0:
        return Spell(float(edges[0]), 0.0, 1.0)
    intensity = max(float(areas @ values) / area, weakest)
    duration = area / intensity
    centre = float(areas @ (edges[:-1] + edges[1:])) / 2 / area
    return Spell(float(max(min(centre - duration / 2, edges[-1] - duration), edges[0])), duration, intensity)
