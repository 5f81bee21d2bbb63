"""Equilibria with their types, and the Hopf bifurcation at which an endemic one starts to oscillate."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from policyopt.analysis.critical import nearest_root, paths_from
from policyopt.analysis.equilibria import EquilibriumSolver
from policyopt.analysis.next_generation import NextGeneration, Undefined
from policyopt.analysis.stability import spectrum, type_of
from policyopt.problem.arrays import Array
from policyopt.studies.analysis.analysis import Equilibrium, Hopf, Root

HOPF_RANGE = 8
"""A Hopf threshold is sought within this factor of the parameter's value."""

_ROOTS_SHOWN = 6


def find_equilibria(solver: EquilibriumSolver) -> list[Array]:
    """The disease-free equilibrium, if there is one, then the endemic ones."""
    return [y for y in (solver.disease_free(), *solver.endemic()) if y is not None]


def finite_state(names: Sequence[str], y: Array) -> dict[str, float]:
    """The compartments by name, without the accumulators that have no limit."""
    return {name: value for name, value in zip(names, y.tolist(), strict=False) if math.isfinite(value)}


def classify_equilibrium(solver: EquilibriumSolver, y: Array, left_out: dict[str, str]) -> Equilibrium:
    """An equilibrium with its flows and its linear stability. If that is undefined, `left_out` gets the reason."""
    field, ngm = solver.field, solver.ngm
    endemic = bool(y[ngm.rows].any())
    known = np.nan_to_num(y)
    number = math.nan if endemic else ngm.effective_number(known[: field.count], solver.values)
    equilibrium = Equilibrium(
        endemic=endemic,
        state=finite_state(field.names, y),
        flows=field.flows(known, solver.values),
        continuum=0 if endemic else solver.continuum_dimension(y),
        R=None if math.isnan(number) else number,
    )
    try:
        roots = spectrum(solver, y, equilibrium.continuum)
    except Undefined as reason:
        left_out["stability"] = str(reason)
        return equilibrium
    name = type_of(roots)
    if field.delayed:
        name = name.replace("unstable node", "saddle")  # there are always more roots, further left
        roots = _with_conjugates(roots[roots.imag >= 0][:_ROOTS_SHOWN])
    return equilibrium.model_copy(
        update={
            "type": name,
            "stable": None if name == "marginal" else name.startswith("stable"),
            "eigenvalues": [Root(real=root.real, imag=root.imag) for root in roots],
        }
    )


def _with_conjugates(roots: Array) -> Array:
    pairs = []
    for root in roots:
        pairs.append(root)
        if root.imag:
            pairs.append(root.conjugate())
    return np.array(pairs)


def hopf_threshold(ngm: NextGeneration, name: str, endemic: Array) -> Hopf | None:
    """The nearest Hopf bifurcation of an endemic equilibrium in one parameter, if there is one in range.

    The equilibrium is continued in the parameter until its rightmost pair of roots crosses the imaginary axis.
    """
    base = ngm.field.parameters({})[name]
    states = {base: endemic}

    @cache
    def rightmost(value: float) -> complex:
        solver = EquilibriumSolver(ngm, {name: value})
        nearest = states[min(states, key=lambda solved: abs(solved - value))]
        if (solver.lags > 0).all() and (y := solver.continue_from(nearest)) is not None:
            states[value] = y
            with suppress(Undefined, IndexError):
                return complex(spectrum(solver, y, most_points=300)[0])
        return complex(math.nan)

    factors = np.geomspace(1, HOPF_RANGE, 7)[1:].tolist()
    paths = [path[: len(factors)] for path in paths_from(base, factors)]
    value = nearest_root(lambda trial: rightmost(trial).real, base, paths, halvings=5)
    if value is None:
        return None
    frequency = rightmost(value).imag
    if not frequency:
        return None  # a real root crosses, which is no Hopf bifurcation
    number = ngm.basic_number({name: value})
    return Hopf(
        value=value, R0=None if math.isnan(number) else number, frequency=frequency, period=math.tau / frequency
    )
