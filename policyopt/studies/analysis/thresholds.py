"""R0, and how it depends on each parameter."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal

import numpy as np

from policyopt.analysis.critical import Curve, derivative, nearest_root, paths_from
from policyopt.analysis.next_generation import NextGeneration, Undefined, spectral_radius
from policyopt.studies.analysis.analysis import Critical, Influence

MOST_CRITICAL = 30
"""Unless they are named, critical values are sought for this many parameters."""


def basic_number(ngm: NextGeneration) -> float:
    """R0 at the model's own values. Raises Undefined unless the linearisation holds as the cases tend to 0."""
    x = ngm.disease_free_state({})
    number = spectral_radius(ngm.matrix(x, {}))
    if not math.isclose(number, spectral_radius(ngm.matrix(x, {}, trace=1e-60)), rel_tol=1e-6, abs_tol=1e-12):
        raise Undefined("new infections are not in proportion to the cases when those are few")
    return number


def by_strain(ngm: NextGeneration) -> dict[str, float]:
    """The R0 of each strain, by its compartments. It is empty unless several strains spread."""
    matrix, strains = ngm.matrix(ngm.disease_free_state({}), {}), ngm.strains({})
    if len(strains) < 2:
        return {}
    delays = list(range(len(ngm.rows), len(matrix)))
    numbers = {}
    for strain in strains:
        if number := spectral_radius(matrix[np.ix_(strain + delays, strain + delays)]):
            numbers[", ".join(ngm.infected[row] for row in strain)] = number
    return numbers if len(numbers) > 1 else {}


def alternates(ngm: NextGeneration) -> bool:
    """Whether infection passes to and fro between two populations, as between hosts and vectors."""
    roots = np.linalg.eigvals(ngm.matrix(ngm.disease_free_state({}), {}))
    return bool(roots.real.min() < -(1 - 1e-9) * np.abs(roots).max())


def influences(ngm: NextGeneration, number: float) -> dict[str, Influence]:
    """The derivative and the elasticity of R0 for each parameter that moves it, the most elastic first."""
    by_name = {}
    for name, base in ngm.field.parameters({}).items():
        slope = derivative(_excess(ngm, name), base, number - 1)
        if math.isfinite(slope) and abs(slope * (base or 1)) > 1e-8 * number:
            by_name[name] = Influence(value=base, slope=slope, elasticity=slope * base / number if number else 0.0)
    return dict(sorted(by_name.items(), key=lambda item: -round(abs(item[1].elasticity), 6)))


def critical_values(ngm: NextGeneration, names: Sequence[str]) -> dict[str, Critical]:
    """The value of each parameter at which R0 is 1, for those that have one."""
    field = ngm.field
    critical = {}
    for name in names:
        base, excess = field.parameters({})[name], _excess(ngm, name)
        value = nearest_root(excess, base, paths_from(base))
        if value is None:
            continue

        def initial_excess(trial: float, name: str = name) -> float:
            return ngm.effective_number(field.start({name: trial})[: field.count], {name: trial}) - 1

        safe: Literal["below", "above"] = "below" if derivative(excess, value, 0.0) > 0 else "above"
        at_start = nearest_root(cache(initial_excess), value, paths_from(value))
        critical[name] = Critical(value=value, safe=safe, at_start=at_start)
    return critical


def _excess(ngm: NextGeneration, name: str) -> Curve:
    """R0 - 1 as a function of one parameter."""
    return cache(lambda value: ngm.basic_number({name: value}) - 1)
