"""The unknowns of a fit: each is made a plain input of the model, with bounds and a coordinate for the search."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem
from policyopt.problem.compiled.groups import Flat
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.errors import unknown as unknown_name
from policyopt.problem.expressions.tree import evaluate
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.fit import Estimate
from policyopt.problem.schema.model import History, Model
from policyopt.problem.stratification.levers import moving
from policyopt.problem.stratification.values import split
from policyopt.studies.question import with_group_parameters

_HISTORY_VALUE = re.compile(r"(\w+)\[(\d+)\]")
_FARTHEST = 1e7
"""Where no range is given, the search stays within this factor of the guess."""
_LOGARITHMIC_FROM = 1e-3
"""A positive unknown is searched on a logarithmic scale down to this share of its guess."""


class Unknown(NamedTuple):
    """One quantity to estimate, from `guess` and between `low` and `high`."""

    label: str
    """As the user wrote it, such as u[2]."""
    name: str
    """In the model, such as u_2."""
    guess: float
    low: float
    high: float
    unit: float
    """The search moves in asinh(value / unit): by ratios above this size, and by differences below it."""


class ParameterTransform:
    """The transform between the unknowns' values and the points of the search.

    The guess is at the origin, and a step of 1 is a large change in any unknown. `low` and `high` bound the values, and
    `lower` and `upper`, which are always finite, bound the points.
    """

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.unknowns = list(unknowns)
        self.names = [unknown.name for unknown in unknowns]
        self.low = np.array([unknown.low for unknown in unknowns])
        self.high = np.array([unknown.high for unknown in unknowns])
        self._unit = np.array([unknown.unit for unknown in unknowns])
        guess = np.array([unknown.guess for unknown in unknowns])
        self._origin = np.arcsinh(guess / self._unit)
        reach = _FARTHEST * np.maximum(np.abs(guess), self._unit)
        self.lower, self.upper = self.point(np.maximum(self.low, -reach)), self.point(np.minimum(self.high, reach))

    def point(self, values: Array) -> Array:
        return np.asarray(np.arcsinh(values / self._unit) - self._origin)

    def values(self, point: Array) -> Array:
        return np.asarray(np.clip(self._unit * np.sinh(point + self._origin), self.low, self.high))

    def derivatives(self, point: Array) -> Array:
        """The derivative of each value with respect to its coordinate."""
        return np.asarray(self._unit * np.cosh(point + self._origin))

    def named(self, point: Array) -> dict[str, float]:
        """The values at a point, by the unknowns' names in the model."""
        return dict(zip(self.names, self.values(point).tolist(), strict=True))


def unused_name(name: str, model: Model) -> str:
    """The name, with as many underscores added as make it new to the model."""
    while any(name in table for table in (model.parameters, model.compartments, model.definitions, model.flows)):
        name += "_"
    return name


def with_unknowns(
    problem: Problem, policy: str, estimates: Mapping[str, Estimate], key: str
) -> tuple[Problem, list[Unknown]]:
    """The problem with each unknown of the model as a plain number at its guess, and the unknowns.

    Errors are located under `key`.
    """
    with located(key):
        problem = with_group_parameters(problem, estimates)
    compiled = compiled_problem(problem, policy)
    model = problem.model
    unknowns: list[Unknown] = []
    for entry, estimate in estimates.items():
        with located(f"{key}.{entry}"):
            for label in _expand_history(entry, model):
                if label in (unknown.label for unknown in unknowns):
                    raise ProblemError(f"{label} is given twice; keep one")
                model, name, value = _expose(label, model, compiled)
                _refuse_overlap(label, name, unknowns, compiled)
                unknowns.append(_make_unknown(label, name, value, estimate, compiled))
    guesses = {unknown.name: unknown.guess for unknown in unknowns if unknown.name not in compiled.decisions}
    return problem.replace(model=model).with_values(guesses), unknowns


def _refuse_overlap(label: str, name: str, others: Sequence[Unknown], compiled: CompiledProblem) -> None:
    """Refuse two unknowns that set the same parameter of one group."""
    flat = compiled.dynamics.scope.groups
    if flat is None:
        return
    traits, spans = flat.copies.traits, flat.copies.spans
    first = split(name, traits, spans)
    for other in others:
        second = split(other.name, traits, spans)
        if first and second and first[0] == second[0] and set(spans[first[1]]) & set(spans[second[1]]):
            raise ProblemError(f"{label} and {other.label} have a group in common; estimate groups that are apart")


def _resolve_in_groups(label: str, flat: Flat) -> str:
    """The one parameter or compartment behind a name. A range of one band is another name for that band."""
    copies = flat.copies
    if label in flat.model.compartments:
        return label
    if copies.is_sum_of_compartments(label):
        plain, suffix = split(label, copies.compartments, copies.spans) or (label, "all")
        parts = [copies.name(plain, group) for group in copies.spans[suffix]]
        if len(parts) == 1:
            return parts[0]
        raise ProblemError(f"{label} is a sum over groups; estimate a parameter in it, or a group, as in {parts[0]}")
    if label not in flat.model.parameters:
        reached = moving(label, flat)
        if reached != [label]:
            raise ProblemError(
                f"the groups have values of their own for {label}; estimate {reached[-1]} or another, or write each "
                "value as a multiple of one parameter, and estimate that"
            )
        return label
    trait_and_suffix = split(label, copies.traits, copies.spans)
    if not trait_and_suffix:
        return label
    trait, suffix = trait_and_suffix
    synonyms = (f"{trait}_{other}" for other, groups in copies.spans.items() if groups == copies.spans[suffix])
    return next(name for name in synonyms if name in flat.model.parameters)


def _expand_history(label: str, model: Model) -> list[str]:
    """The labels that one label stands for: for a history, each of its values that is a number."""
    history = model.parameters.get(label)
    if not isinstance(history, History):
        return [label]
    labels = [f"{label}[{nth}]" for nth, value in enumerate(history.values, 1) if not isinstance(value, str)]
    if not labels:
        raise ProblemError(f"the values of {label} are formulas; estimate the parameters that they name")
    return labels


def _expose(label: str, model: Model, compiled: CompiledProblem) -> tuple[Model, str, float | None]:
    """Make an unknown a named input. Returns the model, that name, and its stated value, which a decision lacks."""
    scope = compiled.dynamics.scope
    if scope.groups and label not in compiled.decisions:
        label = _resolve_in_groups(label, scope.groups)
    if match := _HISTORY_VALUE.fullmatch(label):
        return _expose_history_value(match[1], int(match[2]), model, compiled)
    if label in compiled.decisions:
        if compiled.decisions[label].integer or compiled.decisions[label].options:
            raise ProblemError(f"{label} moves in steps or is fixed; to estimate it, give it as [min, max]")
        return model, label, None
    if label in compiled.dynamics.initial:
        return model, label, compiled.dynamics.initial_values()[label]
    if label not in scope.kinds:
        known = [*compiled.dynamics.parameters, *compiled.dynamics.initial, *compiled.decisions]
        raise ProblemError(unknown_name("parameter, compartment or decision", label, known))
    scope.require(label, "parameter")
    if label not in scope.constants:
        raise ProblemError(f"{label} changes with time; estimate the parameters in its formula")
    return model, label, compiled.constants[label]


def _expose_history_value(
    parameter: str, nth: int, model: Model, compiled: CompiledProblem
) -> tuple[Model, str, float]:
    """Move the `nth` value of a history, counted from 1, into a parameter of its own."""
    scope = compiled.dynamics.scope
    scope.require(parameter, "parameter")
    history = model.parameters.get(parameter)
    if not isinstance(history, History):
        raise ProblemError(f"{parameter} has no times and values; write {parameter} alone")
    if not 1 <= nth <= len(history.values):
        raise ProblemError(f"the values of {parameter} are numbered from 1 to {len(history.values)}")
    value = evaluate(scope.constant(history.values[nth - 1], ""), compiled.constants)
    name = unused_name(f"{parameter}_{nth}", model)
    values = list(history.values)
    values[nth - 1] = name
    parameters = {**model.parameters, name: value, parameter: history.replace(values=values)}
    return model.replace(parameters=parameters), name, value


def _make_unknown(label: str, name: str, value: float | None, estimate: Estimate, compiled: CompiledProblem) -> Unknown:
    """Fill in the bounds and the guess that `estimate` leaves out. `value` is the one that the model states."""

    def number_or(source: str | float | None, default: float) -> float:
        if source is None:
            return default
        return evaluate(compiled.dynamics.scope.constant(source, "", date=True), compiled.constants)

    decision = compiled.decisions.get(name)
    high = number_or(estimate.max, decision.high if decision else math.inf)
    may_be_negative = min(high, number_or(estimate.guess, value or 0.0)) < 0
    default_low = -math.inf if may_be_negative else 0.0
    low = number_or(estimate.min, decision.low if decision else default_low)
    if low >= high:
        raise ProblemError(f"min must be below max; found {low:g} and {high:g}")
    is_initial_value = name in compiled.dynamics.initial
    if is_initial_value and low < 0:
        raise ProblemError(f"an initial value cannot be negative; found a min of {low:g}")
    guess = number_or(estimate.guess, value if value is not None and low <= value <= high else default_guess(low, high))
    if not low <= guess <= high:
        raise ProblemError(f"the guess {guess:g} is outside the range from {low:g} to {high:g}")
    if guess > 0 and low >= 0:
        return Unknown(label, name, guess, low, high, _LOGARITHMIC_FROM * guess)
    size = abs(guess)
    if size == 0:
        # A guess of 0 gives no size, so take about one person, also where the compartments are shares.
        is_share = is_initial_value and sum(compiled.dynamics.initial_values().values()) < 2
        size = 1e-5 if is_share else 1.0
    return Unknown(label, name, guess, low, high, min(size, high - low))


def default_guess(low: float, high: float) -> float:
    """A default guess within bounds: their mean, which is geometric if they are more than a factor of ten apart."""
    if math.isinf(high - low):
        return low + abs(low) if math.isfinite(low) else high - abs(high)
    if low > 0 and high > 10 * low:
        return math.sqrt(low * high)
    return (low + high) / 2
