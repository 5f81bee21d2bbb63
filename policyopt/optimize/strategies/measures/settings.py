"""A measure's settings: its dates, lengths, strengths and thresholds, whichever decisions they are written with."""

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from policyopt.optimize.space import Decisions, Space, nearest
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, MeasureSpec
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate, named, names, walk

Settings = dict[str, float]
"""By key: "start", "duration" and the like, and "set.u", "when" and the like for the constants in those formulas."""

_TIMES = ("start", "duration", "every", "ramp", "lag", "review", "min_on", "min_off")
_STAY = 1e-6
"""The weight that keeps a decision where it is, if no setting says where it should go."""
_EXACT = 1e-6
_UNDEFINED = 1e3
"""The error of a setting whose formula has no value."""
_SAME_CONDITION = {">": ">=", "<": "<="}


class Template(NamedTuple):
    """A measure, split into its settings and the rest. Measures of one `form` are alike: only their settings differ."""

    form: Hashable
    formulas: dict[str, Node]

    @property
    def is_dated(self) -> bool:
        """Whether it is one spell, from its `start` for its `duration`."""
        return "duration" in self.formulas and self.formulas.keys().isdisjoint({"every", "when", "until"})


class Fit(NamedTuple):
    """Decisions, and the largest relative error in the free settings that they were to give."""

    decisions: Decisions
    error: float


class Measures:
    """The map between a policy's decisions and the settings of its measures.

    Attributes:
        templates: By the name of the measure, in the order of the file.
    """

    def __init__(self, compiled: CompiledProblem) -> None:
        self.compiled = compiled
        self.templates = {measure.name: _template(compiled, measure) for measure in compiled.measures}

    def settings(self, decisions: Mapping[str, float]) -> dict[str, Settings]:
        """The settings of each measure. One that has no value is NaN."""
        values = {**self.compiled.constants, **decisions}
        return {
            name: {key: _value(formula, values) for key, formula in template.formulas.items()}
            for name, template in self.templates.items()
        }

    def is_free(self, measure: str, key: str) -> bool:
        """Whether a decision can change this setting."""
        formula = self.templates[measure].formulas.get(key)
        return formula is not None and not set(names(formula)).isdisjoint(self.compiled.free_decisions)

    @cached_property
    def movable(self) -> list[str]:
        """The dated measures whose start is free, in order of their ranges of dates, and then of priority."""
        compiled = self.compiled
        middle = Space(compiled.decisions, compiled.free_decisions).middle()
        values = compiled.constants | compiled.plan(middle).decisions
        places = {
            measure.name: (_value(measure.numbers["start"], values), _value(measure.numbers["priority"], values))
            for measure in compiled.measures
            if self.templates[measure.name].is_dated and self.is_free(measure.name, "start")
        }
        return sorted(places, key=places.__getitem__)

    def are_alike(self, one: str, other: str) -> bool:
        """Whether two measures have one form."""
        return self.templates[one].form == self.templates[other].form

    def are_interchangeable(self, one: str, other: str) -> bool:
        """Whether two measures differ only in settings that are free in both."""
        return self._fixed_part(one) == self._fixed_part(other)

    def fit_in_order(self, wanted: Mapping[str, Settings], near: Mapping[str, float]) -> Decisions:
        """As `fit`, but interchangeable measures take their spells in order of time, if their ranges allow it.

        That breaks their symmetry, so that a later spell overrules an earlier one and can lie inside it. It also suits
        measures whose dates are counted from one another.
        """
        classes: dict[Hashable, list[str]] = {}
        for name in self.movable:
            if name in wanted:
                classes.setdefault(self._fixed_part(name), []).append(name)
        ordered = dict(wanted)
        for members in classes.values():
            spells = sorted((wanted[name] for name in members), key=lambda spell: spell["start"])
            ordered.update(zip(members, spells, strict=True))
        fit = self.fit(ordered, near)
        if fit.error > _EXACT and ordered != wanted:
            fit = min(fit, self.fit(wanted, near), key=lambda each: each.error)
        return fit.decisions

    def _fixed_part(self, name: str) -> Hashable:
        form, formulas = self.templates[name]
        return form, frozenset((key, None if self.is_free(name, key) else node) for key, node in formulas.items())

    def fit(self, wanted: Mapping[str, Settings], near: Mapping[str, float]) -> Fit:
        """The decisions that come closest to these settings, by bounded least squares. All others stay as in `near`."""
        compiled = self.compiled
        targets = [
            (self.templates[name].formulas[key], value, compiled.horizon if key in _TIMES else abs(value) or 1.0)
            for name, settings in wanted.items()
            for key, value in settings.items()
            if self.is_free(name, key) and math.isfinite(value)
        ]
        used = {name for formula, *_ in targets for name in names(formula)}
        free = [name for name in compiled.free_decisions if name in used]
        if not free:
            return Fit(dict(near), 0.0)
        low, high = np.array([compiled.decisions[name][:2] for name in free]).T
        origin = ((np.array([near[name] for name in free]) - low) / (high - low)).clip(0, 1)

        def decisions_at(point: Array) -> Decisions:
            return {**near, **dict(zip(free, (low + point * (high - low)).tolist(), strict=True))}

        def errors(point: Array) -> Array:
            values = compiled.constants | decisions_at(point)
            misses = [(_value(formula, values) - value) / scale for formula, value, scale in targets]
            return np.append(np.nan_to_num(misses, nan=_UNDEFINED), _STAY * (point - origin))

        fitted = least_squares(errors, origin, bounds=(0, 1), method="dogbox", xtol=1e-12, gtol=1e-14, max_nfev=50)
        decisions = {name: nearest(compiled.decisions[name], value) for name, value in decisions_at(fitted.x).items()}
        return Fit(decisions, float(np.abs(fitted.fun[: len(targets)]).max()))


def _template(compiled: CompiledProblem, measure: MeasureSpec) -> Template:
    constants = compiled.dynamics.scope.constants | compiled.decisions.keys()
    formulas = {key: node for key, node in measure.numbers.items() if key != "priority"}

    def without_constants(node: Node, key: str) -> Node:
        """The formula with each largest constant part taken out as a setting: `key`, then `key'` and so on."""
        if constants.issuperset(names(node)) and not any(part.op in ("rate", "delayed") for part in walk(node)):
            while key in formulas:
                key += "'"
            formulas[key] = node
            return named(key)
        operands = tuple(without_constants(operand, key) for operand in node.args)
        return node._replace(op=_SAME_CONDITION.get(node.op, node.op), args=operands)

    parts = {f"set.{lever}": node for lever, node in measure.set.items()}
    parts |= {f"scale.{lever}": node for lever, node in measure.scale.items()}
    parts |= {key: node for key in ("amount", "when", "until") if (node := getattr(measure, key)) is not None}
    shapes = frozenset((key, without_constants(node, key)) for key, node in parts.items())
    return Template((shapes, measure.route), formulas)


def _value(formula: Node, values: Mapping[str, float]) -> float:
    try:
        return evaluate(formula, values)
    except ProblemError:
        return math.nan
