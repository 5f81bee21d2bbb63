"""Equilibria with their types, and where an endemic one starts to oscillate."""

import math
from contextlib import suppress
from functools import cache

import numpy as np

from policyopt.analysis.critical import crossing, paths_from
from policyopt.analysis.equilibria import Landscape
from policyopt.analysis.next_generation import Generations, Undefined
from policyopt.analysis.stability import spectrum, type_of
from policyopt.problem.arrays import Array
from policyopt.studies.analysis.analysis import Equilibrium, Hopf, Root

HOPF_RANGE = 8
"""A Hopf threshold is sought within this factor of the parameter's value."""

_ROOTS_SHOWN = 6


def states_of(landscape: Landscape) -> list[Array]:
    free = landscape.disease_free()
    return [*([] if free is None else [free]), *landscape.endemic()]


def described(landscape: Landscape, y: Array, left_out: dict[str, str]) -> Equilibrium:
    field, generations = landscape.field, landscape.generations
    endemic, known = bool(y[generations.rows].any()), np.nan_to_num(y)
    number = math.nan if endemic else generations.effective(known[: field.count], landscape.values)
    found = Equilibrium(
        endemic=endemic,
        state={name: value for name, value in zip(field.names, y.tolist(), strict=False) if math.isfinite(value)},
        flows=field.flows(known, landscape.values),
        continuum=0 if endemic else landscape.freedom(y),
        R=None if math.isnan(number) else number,
    )
    try:
        roots = spectrum(landscape, y, found.continuum)
    except Undefined as reason:
        left_out["stability"] = str(reason)
        return found
    name = type_of(roots)
    if field.delayed:
        name = name.replace("unstable node", "saddle")  # there are always more roots, further left
        roots = roots[roots.imag >= 0][:_ROOTS_SHOWN]
        roots = np.array([own for root in roots for own in ([root, root.conjugate()] if root.imag else [root])])
    return found.model_copy(
        update={
            "type": name,
            "stable": None if name == "marginal" else name.startswith("stable"),
            "eigenvalues": [Root(real=root.real, imag=root.imag) for root in roots],
        }
    )


def hopf_threshold(generations: Generations, name: str, endemic: Array) -> Hopf | None:
    base = generations.field.parameters({})[name]
    states = {base: endemic}

    @cache
    def rightmost(value: float) -> complex:
        landscape = Landscape(generations, {name: value})
        nearest = states[min(states, key=lambda own: abs(own - value))]
        if (landscape.lengths > 0).all() and (y := landscape.near(nearest)) is not None:
            states[value] = y
            with suppress(Undefined, IndexError):
                return complex(spectrum(landscape, y, most_points=300)[0])
        return complex(math.nan)

    factors = np.geomspace(1, HOPF_RANGE, 7)[1:].tolist()
    paths = [path[:6] for path in paths_from(base, factors)]
    value = crossing(lambda own: rightmost(own).real, base, paths, halvings=5)
    if value is None or not (frequency := rightmost(value).imag):
        return None
    number = generations.basic({name: value})
    return Hopf(
        value=value, R0=None if math.isnan(number) else number, frequency=frequency, period=math.tau / frequency
    )
