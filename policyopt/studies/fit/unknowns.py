"""The numbers to estimate: each made a plain input of the model, with a range and a scale of its own."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.tree import evaluate
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.fit import Estimate
from policyopt.problem.schema.model import History, Model
from policyopt.problem.stratification.flat import Flat
from policyopt.problem.stratification.levers import moving
from policyopt.problem.stratification.values import split
from policyopt.studies.question import with_names

_PIECE = re.compile(r"(\w+)\[(\d+)\]")
_FARTHEST = 1e7
"""Where no range is given, the search stays within this factor of the guess."""
_LOGARITHMIC_FROM = 1e-3


class Unknown(NamedTuple):
    label: str
    """As the user wrote it, such as u[2]."""
    name: str
    guess: float
    low: float
    high: float
    unit: float
    """The search moves in asinh(value / unit): by ratios above this size, and by differences below it."""


class Scale:
    """Between the unknowns' values and the points of the search, where a step of 1 is a large change in any."""

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.unknowns, self.names = list(unknowns), [own.name for own in unknowns]
        guess, self.low, self.high, self._unit = np.array([own[2:] for own in unknowns]).T
        self._origin = np.arcsinh(guess / self._unit)
        reach = _FARTHEST * np.maximum(np.abs(guess), self._unit)
        self.lower, self.upper = self.point(np.maximum(self.low, -reach)), self.point(np.minimum(self.high, reach))

    def point(self, values: Array) -> Array:
        return np.asarray(np.arcsinh(values / self._unit) - self._origin)

    def values(self, point: Array) -> Array:
        return np.asarray(np.clip(self._unit * np.sinh(point + self._origin), self.low, self.high))

    def slopes(self, point: Array) -> Array:
        return np.asarray(self._unit * np.cosh(point + self._origin))

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))


def unused_name(name: str, model: Model) -> str:
    while any(name in table for table in (model.parameters, model.compartments, model.definitions, model.flows)):
        name += "_"
    return name


def with_unknowns(
    problem: Problem, policy: str, estimates: Mapping[str, Estimate], key: str
) -> tuple[Problem, list[Unknown]]:
    """The problem with each unknown of the model as a plain number, at its guess."""
    with located(key):
        problem = with_names(problem, estimates)
    compiled, model = compiled_problem(problem, policy), problem.model
    unknowns: list[Unknown] = []
    for given, estimate in estimates.items():
        with located(f"{key}.{given}"):
            for label in _pieces(given, model):
                if label in (own.label for own in unknowns):
                    raise ProblemError(f"{label} is given twice; keep one")
                model, name, stated = _exposed(label, model, compiled)
                _refuse_overlap(label, name, unknowns, compiled)
                unknowns.append(_unknown(label, name, stated, estimate, compiled))
    guesses = {own.name: own.guess for own in unknowns if own.name not in compiled.decisions}
    return problem.replace(model=model).with_values(guesses), unknowns


def _refuse_overlap(label: str, name: str, others: Sequence[Unknown], compiled: CompiledProblem) -> None:
    if (flat := compiled.dynamics.scope.groups) is None:
        return
    traits, spans = flat.copies.traits, flat.copies.spans
    for other in others:
        mine, theirs = split(name, traits, spans), split(other.name, traits, spans)
        if mine and theirs and mine[0] == theirs[0] and set(spans[mine[1]]) & set(spans[theirs[1]]):
            raise ProblemError(f"{label} and {other.label} have a group in common; estimate groups that are apart")


def _of_groups(label: str, flat: Flat) -> str:
    """The one parameter or compartment behind a name. A range of one band is another name for that band."""
    copies = flat.copies
    if label in flat.model.compartments:
        return label
    if copies.is_sum_of_compartments(label):
        plain, suffix = split(label, copies.compartments, copies.spans) or (label, "all")
        parts = [copies.name(plain, place) for place in copies.spans[suffix]]
        if len(parts) == 1:
            return parts[0]
        raise ProblemError(f"{label} is a sum over groups; estimate a parameter in it, or a group, as in {parts[0]}")
    if label not in flat.model.parameters:
        if (reached := moving(label, flat)) != [label]:
            raise ProblemError(
                f"the groups have values of their own for {label}; estimate {reached[-1]} or another, or write each "
                "value as a multiple of one parameter, and estimate that"
            )
        return label
    if not (pair := split(label, copies.traits, copies.spans)):
        return label
    alike = (f"{pair[0]}_{suffix}" for suffix, places in copies.spans.items() if places == copies.spans[pair[1]])
    return next(name for name in alike if name in flat.model.parameters)


def _pieces(label: str, model: Model) -> list[str]:
    """A history stands for each of its values that is a number."""
    history = model.parameters.get(label)
    if not isinstance(history, History):
        return [label]
    if numbers := [f"{label}[{place}]" for place, own in enumerate(history.values, 1) if not isinstance(own, str)]:
        return numbers
    raise ProblemError(f"the values of {label} are formulas; estimate the parameters that they name")


def _exposed(label: str, model: Model, compiled: CompiledProblem) -> tuple[Model, str, float | None]:
    """The model with a name for this unknown; that name; and its stated value, which a decision lacks."""
    scope = compiled.dynamics.scope
    if scope.groups and label not in compiled.decisions:
        label = _of_groups(label, scope.groups)
    if piece := _PIECE.fullmatch(label):
        scope.require(piece[1], "parameter")
        history, place = model.parameters.get(piece[1]), int(piece[2])
        if not isinstance(history, History):
            raise ProblemError(f"{piece[1]} has no times and values; write {piece[1]} alone")
        if not 1 <= place <= len(history.values):
            raise ProblemError(f"the values of {piece[1]} are numbered from 1 to {len(history.values)}")
        stated = evaluate(scope.constant(history.values[place - 1], ""), compiled.constants)
        name = unused_name(f"{piece[1]}_{place}", model)
        values = [name if index == place else own for index, own in enumerate(history.values, 1)]
        changed = {name: stated, piece[1]: history.replace(values=values)}
        return model.replace(parameters={**model.parameters, **changed}), name, stated
    if label in compiled.decisions:
        if compiled.decisions[label].integer or compiled.decisions[label].options:
            raise ProblemError(f"{label} moves in steps or is fixed; to estimate it, give it as [min, max]")
        return model, label, None
    if label in compiled.dynamics.initial:
        return model, label, compiled.dynamics.initial_values()[label]
    if label not in scope.kinds:
        known = [*compiled.dynamics.parameters, *compiled.dynamics.initial, *compiled.decisions]
        raise ProblemError(unknown("parameter, compartment or decision", label, known))
    scope.require(label, "parameter")
    if label not in scope.constants:
        raise ProblemError(f"{label} changes with time; estimate the parameters in its formula")
    return model, label, compiled.constants[label]


def _unknown(label: str, name: str, stated: float | None, estimate: Estimate, compiled: CompiledProblem) -> Unknown:
    def given(source: str | float | None, default: float) -> float:
        if source is None:
            return default
        return evaluate(compiled.dynamics.scope.constant(source, "", date=True), compiled.constants)

    allowed = compiled.decisions.get(name)
    high = given(estimate.max, allowed.high if allowed else math.inf)
    signed = min(high, given(estimate.guess, stated or 0.0)) < 0
    low = given(estimate.min, allowed.low if allowed else -math.inf if signed else 0.0)
    if low >= high:
        raise ProblemError(f"min must be below max; found {low:g} and {high:g}")
    if name in compiled.dynamics.initial and low < 0:
        raise ProblemError(f"an initial value cannot be negative; found a min of {low:g}")
    guess = given(estimate.guess, stated if stated is not None and low <= stated <= high else middle(low, high))
    if not low <= guess <= high:
        raise ProblemError(f"the guess {guess:g} is outside the range from {low:g} to {high:g}")
    if guess > 0 and low >= 0:
        return Unknown(label, name, guess, low, high, _LOGARITHMIC_FROM * guess)
    is_share = name in compiled.dynamics.initial and sum(compiled.dynamics.initial_values().values()) < 2
    return Unknown(label, name, guess, low, high, min(abs(guess) or (1e-5 if is_share else 1.0), high - low))


def middle(low: float, high: float) -> float:
    if math.isinf(high - low):
        return low + abs(low) if math.isfinite(low) else high - abs(high)
    return math.sqrt(low * high) if low > 0 and high > 10 * low else (low + high) / 2
