"""A model's vector field: its rates as functions of the state and of any parameters that are set.

A state `y` holds the compartments `x`, then the value `z` of each delayed term. At an equilibrium, `z` equals its
subject.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Dynamics
from policyopt.problem.expressions.tree import Node, named
from policyopt.simulation.casadi.system.symbol_vector import SX, column
from policyopt.simulation.casadi.system.translate import Translator

Values = Mapping[str, float]
"""Parameters that are set, and perhaps `t`. The others follow their formulas."""

TRACE = 1e-30
"""Stands for no cases where a derivative is taken, so that max(I, 0) has its slope from above."""
NO_SLOPE = 1e8 * TRACE
"""A slope below this comes only of `TRACE`, and is zero."""
DEEPEST_DELAY = 20
"""The most passes made to fill in delayed terms that are nested in each other."""


class ModelTranslator:
    """Translates a model's expressions into CasADi, and collects the delayed terms that they hold.

    `now` translates at the present, and `before` as a delay sees the time before 0. The symbol `setting` holds the
    time, then for each parameter whether it is set and its value. `actual` is the state that frozen parts read.
    """

    def __init__(self, model: Dynamics) -> None:
        self.model = model
        self.x, self.actual = ca.SX.sym("x", len(model.initial)), ca.SX.sym("actual", len(model.initial))
        self.mark, self.setting = ca.SX.sym("mark"), ca.SX.sym("setting", 1 + 2 * len(model.parameters))
        self.now, self.before = Translator(self._now), Translator(self._before)
        self.delayed: dict[Node, SX] = {}
        self._slots = {name: 1 + 2 * index for index, name in enumerate(model.parameters)}
        self._names = {"t": self.setting[0]}
        for name, formula in model.parameters.items():
            given, value = self.setting[self._slots[name]], self.setting[self._slots[name] + 1]
            base = self.now.formula(formula, lambda time: self.setting[0] >= self.now(time))
            self._names[name] = ca.if_else(given, value, base)
        self._names |= {name: self.x[index] for index, name in enumerate(model.initial)}
        self._opening: set[Node] = set()

    def pack(self, values: Values) -> Array:
        """The value of the symbol `setting`."""
        setting = np.zeros(self.setting.numel())
        for name, value in values.items():
            if name == "t":
                setting[0] = value
            else:
                setting[self._slots[name] : self._slots[name] + 2] = 1, value
        return setting

    def delays(self) -> tuple[SX, SX, SX]:
        """The delayed terms met so far and those inside them: their symbols, subjects and lags."""
        subjects: list[SX] = []
        while len(subjects) < len(self.delayed):
            subjects.append(self.now(list(self.delayed)[len(subjects)].args[0]))
        return column(self.delayed.values()), column(subjects), column(self.now(node.args[1]) for node in self.delayed)

    def _now(self, node: Node) -> SX:
        if node.op == "mark":
            return self.mark
        if node.op == "frozen":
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


class VectorField:
    """The vector field of a model and its Jacobian. Of its `size` states, the first `count` are compartments."""

    def __init__(self, model: Dynamics) -> None:
        self.model, self.names = model, list(model.initial)
        self._translator = translator = ModelTranslator(model)
        rates = column(translator.now(model.rates[name]) for name in self.names)
        flows = column(translator.now(named(name)) for name in model.routes)
        z, subjects, lags = translator.delays()
        y, residual = ca.vertcat(translator.x, z), ca.vertcat(rates, subjects - z)
        jacobian = ca.jacobian(residual, y)
        inputs = [y, translator.setting]
        self.count, self.size, self.delayed = len(self.names), y.numel(), bool(z.numel())
        self.time_varying = bool(ca.depends_on(residual, translator.setting[0]))
        """Whether the system is non-autonomous."""
        self.accumulators: Array = np.diff(jacobian.sparsity().colind()) == 0
        """Which states are accumulators, such as the dead, on which no rate depends."""
        self._residual = ca.Function("residual", inputs, [residual])
        self._jacobian = ca.Function("jacobian", inputs, [jacobian])
        self._flows = ca.Function("flows", inputs, [flows])
        past = column(translator.before(node.args[0]) for node in translator.delayed)
        start = ca.vertcat(column(translator.before(named(name)) for name in self.names), past)
        parameters = column(translator.now(named(name)) for name in model.parameters)
        self._fixed = ca.Function("fixed", [translator.setting], [start, lags, parameters])
        self.population = float(self.start({})[: self.count].sum()) or 1.0

    def residual(self, y: Array, values: Values) -> Array:
        """The rates, then each subject less its delayed value. `y` may hold a state in each column."""
        return np.asarray(self._residual(y, self._translator.pack(values)).full()).reshape(y.shape)

    def jacobian(self, y: Array, values: Values) -> Array:
        """The Jacobian of `residual`, with one-sided slopes where a compartment is empty."""
        matrix = self._jacobian(np.where(y == 0, TRACE, y), self._translator.pack(values)).full()
        return np.where(np.abs(matrix) < NO_SLOPE, 0.0, matrix)

    def flows(self, y: Array, values: Values) -> dict[str, float]:
        rates = self._flows(y, self._translator.pack(values)).full().ravel()
        return dict(zip(self.model.routes, rates.tolist(), strict=True))

    def sets_a_delay(self, parameter: str) -> bool:
        """Whether a parameter changes any lag."""
        base = self.parameters({})[parameter]
        return not np.array_equal(self.lags({parameter: base + 1}), self.lags({}))

    def start(self, values: Values) -> Array:
        return self._constant(0, values)

    def lags(self, values: Values) -> Array:
        return self._constant(1, values)

    def parameters(self, values: Values) -> dict[str, float]:
        """The value of every parameter, given those that are set."""
        return dict(zip(self.model.parameters, self._constant(2, values).tolist(), strict=True))

    def with_constant_history(self, x: Array, values: Values) -> Array:
        """The state with these compartments and a constant history."""
        y = np.concatenate([x, np.zeros(self.size - self.count)])
        for _ in range(min(self.size - self.count, DEEPEST_DELAY)):
            y[self.count :] += self.residual(y, values)[self.count :]
        return y

    def _constant(self, output: int, values: Values) -> Array:
        return np.asarray(self._fixed(self._translator.pack(values))[output].full()).ravel()
