"""A model's rates as functions of its state and of any parameters that are set.

A state `y` holds the compartments `x`, then the value `z` of each delayed term. At rest, `z` equals its subject.
"""

from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.dynamics import Dynamics, Pieces
from policyopt.problem.expressions.tree import Node, named
from policyopt.simulation.casadi.system.symbol_vector import SX, column
from policyopt.simulation.casadi.system.translate import Translator

Values = Mapping[str, float]
"""Parameters that are set, and perhaps `t`. The others follow their formulas."""

TRACE = 1e-30
"""Stands for no cases where a derivative is taken, so that max(I, 0) has its slope from above."""


class Formulas:
    """Translates a model's expressions, and collects the delayed terms that they hold."""

    def __init__(self, model: Dynamics) -> None:
        self.model, count = model, len(model.parameters)
        self.x, self.actual = ca.SX.sym("x", len(model.initial)), ca.SX.sym("actual", len(model.initial))
        self.mark, self.setting = ca.SX.sym("mark"), ca.SX.sym("setting", 1 + 2 * count)
        self.now, self.before = Translator(self._now), Translator(self._before)
        self.delayed: dict[Node, SX] = {}
        self._slots = {name: 1 + 2 * index for index, name in enumerate(model.parameters)}
        self._names = {"t": self.setting[0]}
        for name, formula in model.parameters.items():
            given, value = self.setting[self._slots[name]], self.setting[self._slots[name] + 1]
            self._names[name] = ca.if_else(given, value, self._formula(formula))
        self._names |= {name: self.x[index] for index, name in enumerate(model.initial)}
        self._opening: set[Node] = set()

    def packed(self, values: Values) -> Array:
        setting = np.zeros(self.setting.numel())
        for name, value in values.items():
            if name == "t":
                setting[0] = value
            else:
                setting[self._slots[name] : self._slots[name] + 2] = 1, value
        return setting

    def delays(self) -> tuple[SX, SX, SX]:
        """The delayed terms met so far and those inside them: their symbols, subjects and lengths."""
        subjects: list[SX] = []
        while len(subjects) < len(self.delayed):
            subjects.append(self.now(list(self.delayed)[len(subjects)].args[0]))
        return column(self.delayed.values()), column(subjects), column(self.now(own.args[1]) for own in self.delayed)

    def _formula(self, formula: Node | Pieces) -> SX:
        if not isinstance(formula, Pieces):
            return self.now(formula)
        value = self.now(formula.values[0])
        for change, piece in zip(formula.changes, formula.values[1:], strict=True):
            value = ca.if_else(self.setting[0] >= self.now(change), self.now(piece), value)
        return value

    def _now(self, node: Node) -> SX:
        if node.op == "mark":
            return self.mark
        if node.op == "held":
            return ca.substitute(self.now(node.args[0]), self.x, self.actual)
        if node.op == "delayed":
            return self.delayed.setdefault(node, ca.SX.sym("z"))
        if node.op == "rate":
            return self.now(self.model.rates[node.name])
        return self._names[node.name] if node.name in self._names else self.now(self.model.quantities[node.name])

    def _before(self, node: Node) -> SX:
        if node.op == "rate" or node.name in self.model.routes or node in self._opening:
            return 0
        self._opening.add(node)
        formula = node.args[0] if node.args else self.model.initial.get(node.name, self.model.quantities.get(node.name))
        value = self._names[node.name] if formula is None else self.before(formula)
        self._opening.remove(node)
        return value


class Field:
    def __init__(self, model: Dynamics) -> None:
        self.model, self.names = model, list(model.initial)
        self._formulas = formulas = Formulas(model)
        rates = column(formulas.now(model.rates[name]) for name in self.names)
        flows = column(formulas.now(named(name)) for name in model.routes)
        z, subjects, lengths = formulas.delays()
        y, residual = ca.vertcat(formulas.x, z), ca.vertcat(rates, subjects - z)
        jacobian, inputs = ca.jacobian(residual, y), [y, formulas.setting]
        self.count, self.size, self.delayed = len(self.names), y.numel(), bool(z.numel())
        self.timed = bool(ca.depends_on(residual, formulas.setting[0]))
        self.passive: Array = np.diff(jacobian.sparsity().colind()) == 0
        """Tallies, such as the dead, on which no rate depends."""
        self._residual = ca.Function("residual", inputs, [residual])
        self._jacobian = ca.Function("jacobian", inputs, [jacobian])
        self._flows = ca.Function("flows", inputs, [flows])
        past = column(formulas.before(own.args[0]) for own in formulas.delayed)
        start = ca.vertcat(column(formulas.before(named(name)) for name in self.names), past)
        parameters = column(formulas.now(named(name)) for name in model.parameters)
        self._fixed = ca.Function("fixed", [formulas.setting], [start, lengths, parameters])

    def residual(self, y: Array, values: Values) -> Array:
        """The rates, then each subject less its delayed value. `y` may hold a state in each column."""
        found: Array = self._residual(y, self._formulas.packed(values)).full()
        return found.reshape(y.shape)

    def jacobian(self, y: Array, values: Values) -> Array:
        found: Array = self._jacobian(np.where(y == 0, TRACE, y), self._formulas.packed(values)).full()
        return np.where(np.abs(found) < 1e8 * TRACE, 0.0, found)

    def flows(self, y: Array, values: Values) -> dict[str, float]:
        found = self._flows(y, self._formulas.packed(values)).full().ravel()
        return dict(zip(self.model.routes, found.tolist(), strict=True))

    def sets_a_delay(self, parameter: str) -> bool:
        base = self.parameters({})[parameter]
        return not np.array_equal(self.lengths({parameter: base + 1}), self.lengths({}))

    def start(self, values: Values) -> Array:
        return self._constant(0, values)

    def lengths(self, values: Values) -> Array:
        return self._constant(1, values)

    def parameters(self, values: Values) -> dict[str, float]:
        return dict(zip(self.model.parameters, self._constant(2, values).tolist(), strict=True))

    def at_rest(self, x: Array, values: Values) -> Array:
        """The state with these compartments, had they always been so."""
        y = np.concatenate([x, np.zeros(self.size - self.count)])
        for _ in range(min(self.size - self.count, 20)):
            y[self.count :] += self.residual(y, values)[self.count :]
        return y

    @cached_property
    def population(self) -> float:
        return float(self.start({})[: self.count].sum()) or 1.0

    def _constant(self, output: int, values: Values) -> Array:
        found: Array = self._fixed(self._formulas.packed(values))[output].full()
        return found.ravel()
