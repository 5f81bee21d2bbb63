"""R0, and how it depends on each parameter."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal

import numpy as np

from policyopt.analysis.critical import Curve, crossing, paths_from, slope
from policyopt.analysis.next_generation import Generations, Undefined, radius
from policyopt.studies.analysis.analysis import Critical, Influence

MOST_CRITICAL = 30
"""Unless they are named, critical values are sought for this many parameters."""


def basic_number(generations: Generations) -> float:
    x = generations.free_state({})
    found = radius(generations.matrix(x, {}))
    if not math.isclose(found, radius(generations.matrix(x, {}, trace=1e-60)), rel_tol=1e-6, abs_tol=1e-12):
        raise Undefined("new infections are not in proportion to the cases when those are few")
    return found


def by_strain(generations: Generations) -> dict[str, float]:
    matrix, strains = generations.matrix(generations.free_state({}), {}), generations.strains({})
    if len(strains) < 2:
        return {}
    delays = list(range(len(generations.rows), len(matrix)))
    found = {}
    for strain in strains:
        if number := radius(matrix[np.ix_(strain + delays, strain + delays)]):
            found[", ".join(generations.infected[row] for row in strain)] = number
    return found if len(found) > 1 else {}


def alternates(generations: Generations) -> bool:
    """Whether infection passes to and fro between two populations, as between hosts and vectors."""
    roots = np.linalg.eigvals(generations.matrix(generations.free_state({}), {}))
    return bool(roots.real.min() < -(1 - 1e-9) * np.abs(roots).max())


def influences(generations: Generations, number: float) -> dict[str, Influence]:
    found = {}
    for name, base in generations.field.parameters({}).items():
        rise = slope(_excess(generations, name), base, number - 1)
        if math.isfinite(rise) and abs(rise * (base or 1)) > 1e-8 * number:
            found[name] = Influence(value=base, slope=rise, elasticity=rise * base / number if number else 0.0)
    return dict(sorted(found.items(), key=lambda item: -round(abs(item[1].elasticity), 6)))


def critical_values(generations: Generations, names: Sequence[str]) -> dict[str, Critical]:
    field, found = generations.field, {}
    for name in names:
        base, excess = field.parameters({})[name], _excess(generations, name)
        if (value := crossing(excess, base, paths_from(base))) is None:
            continue

        def at_start(given: float, name: str = name) -> float:
            return generations.effective(field.start({name: given})[: field.count], {name: given}) - 1

        safe: Literal["below", "above"] = "below" if slope(excess, value, 0.0) > 0 else "above"
        found[name] = Critical(value=value, safe=safe, at_start=crossing(cache(at_start), value, paths_from(value)))
    return found


def _excess(generations: Generations, name: str) -> Curve:
    return cache(lambda value: generations.basic({name: value}) - 1)
