"""Reproduction numbers, from the next-generation matrix.

With delays, the linearised infected compartments obey (M(s) - F(s)) y = 0 for solutions exp(s t), where F holds the
new infections. The next-generation matrix is M^-1 F as s tends to 0; without delays that is the usual V^-1 F.
"""

import math

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import connected_components

from policyopt.analysis.new_infections import Contacts
from policyopt.analysis.vector_field import TRACE, Field, Formulas, Values
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.infected import origins
from policyopt.problem.errors import ProblemError
from policyopt.simulation.casadi.system.symbol_vector import column

_ROUND_OFF = 1e-12


class Undefined(Exception):
    """A quantity has no value for this model. The text says why."""


class Generations:
    def __init__(self, field: Field) -> None:
        self.field, sources = field, origins(field.model)
        if not sources:
            raise ProblemError(
                'the infected compartments cannot be inferred from this model; name them, as in infected = ["E", "I"]',
                "model.infected",
            )
        self.infected = list(sources)
        self.rows = np.array([field.names.index(name) for name in self.infected])
        contacts = Contacts(field.model, self.infected)
        self.incidence = contacts.incidence
        self._homes = self._most_susceptible(sources)
        self.susceptible = list(dict.fromkeys(field.names[home] for home in self._homes.values()))
        self.carriers = [field.names[row] for row in self._homes] or self.infected
        """The infected compartments that are no reservoir."""
        self._formulas = formulas = Formulas(field.model)
        rates = column(map(formulas.now, contacts.rates.values()))
        z, subjects, lengths = formulas.delays()
        slopes = ca.jacobian(ca.vertcat(rates, subjects), ca.vertcat(formulas.x[self.rows.tolist()], z))
        others = ca.substitute(slopes, formulas.mark, ca.SX(0))
        whole, subjects = ca.substitute([slopes, subjects], [formulas.mark], [ca.SX(1)])
        inputs = [formulas.x, formulas.actual, z, formulas.setting]
        self._slopes = ca.Function("slopes", inputs, [others, whole, lengths])
        self._subjects, self._delays = ca.Function("subjects", inputs, [subjects]), z.numel()

    def _most_susceptible(self, sources: dict[str, list[str]]) -> dict[int, int]:
        field = self.field
        x = field.start({})[: field.count]
        probe = x + 1e-6 * field.population
        risk = field.jacobian(field.at_rest(probe, {}), {})[self.rows].sum(axis=0)
        homes = {}
        for row, names in zip(self.rows.tolist(), sources.values(), strict=True):
            if names:
                homes[row] = max(map(field.names.index, names), key=lambda own: (float(f"{risk[own]:.6g}"), x[own]))
        return homes

    def free_state(self, values: Values) -> Array:
        """The initial compartments, with the cases counted as susceptible."""
        x = self.field.start(values)[: self.field.count]
        if not (x >= 0).all():
            raise Undefined("an initial value is negative")
        for row, home in self._homes.items():
            x[home] += x[row]
        x[self.rows] = 0
        return x

    def basic(self, values: Values) -> float:
        """R0, or NaN where these values give it no meaning."""
        try:
            return radius(self.matrix(self.free_state(values), values))
        except Undefined:
            return math.nan

    def effective(self, x: Array, values: Values) -> float:
        try:
            return radius(self.matrix(x, values))
        except Undefined:
            return math.nan

    def matrix(self, x: Array, values: Values, trace: float = TRACE) -> Array:
        """The cases in each infected compartment that come of those in each other, one generation on."""
        if self.incidence is None:
            raise Undefined("no term of the model could be identified as new infections; write the model as flows")
        others, whole, lengths = self._linearised(x, values, trace)
        if not (np.isfinite(whole).all() and np.isfinite(others).all() and (lengths > 0).all()):
            raise Undefined("the rates have no finite slope where there are no cases")
        try:
            matrix = self._renewal(others, whole - others, lengths) if lengths.size else _ordinary(others, whole)
        except np.linalg.LinAlgError:
            raise Undefined(_ENDLESS) from None
        if matrix.min() < -1e-7 * np.abs(matrix).max():
            raise Undefined("a rate of infection or of progression is negative")
        return matrix

    def strains(self, values: Values) -> list[list[int]]:
        """Groups of infected compartments that sustain each other, as positions among the infected."""
        x = self.free_state(values)
        # Some links need people in compartments that start empty, and others die away as cases mount.
        slopes = [self._linearised(probe, values, TRACE)[1] for probe in (x, x + 1e-3 * self.field.population)]
        linked = np.fmax(*np.abs(slopes)) > 1e8 * TRACE
        labels = connected_components(linked, connection="strong")[1][: len(self.rows)]
        return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels.tolist())]

    def early(self) -> tuple[Array, Array]:
        """The slopes of the infected compartments and of the delays' subjects at the outset, and the delays."""
        return self._linearised(self.free_state({}), {}, TRACE)[1:]

    def _linearised(self, x: Array, values: Values, trace: float) -> tuple[Array, Array, Array]:
        free, setting, z = x.copy(), self._formulas.packed(values), np.zeros(self._delays)
        free[self.rows] = trace
        for _ in range(min(self._delays, 20)):
            z = self._subjects(free, x, z, setting).full().ravel()
        others, whole, lengths = (part.full() for part in self._slopes(free, x, z, setting))
        return others, whole, lengths.ravel()

    def _renewal(self, others: Array, new: Array, lengths: Array) -> Array:
        """M may be singular at 0, so take the mean round a small circle, which is the limit if there is one."""
        count = len(self.rows)
        rates = np.abs(np.diag(others)[:count])
        reach = 1e-3 * min([1 / lengths.max(), *rates[rates > _ROUND_OFF / lengths.max()]])
        mean, residue = np.zeros((2, *others.shape))
        for turn in np.exp([0.25j * np.pi, 0.75j * np.pi]):
            s = reach * turn
            lag = np.concatenate([np.ones(count), np.exp(-s * lengths)])[:, None]
            own = np.diag(np.concatenate([np.full(count, s), np.ones(len(lengths))]))
            matrix = np.linalg.solve(own - lag * others, lag * new)
            mean, residue = mean + matrix.real / 2, residue + (turn * matrix).real / 2
        if radius(residue) > 1e-3 * radius(mean) + _ROUND_OFF:
            raise Undefined(_ENDLESS)
        return np.asarray(mean)


_ENDLESS = "cases never stop being infectious, so one causes infections without end"


def _ordinary(others: Array, whole: Array) -> Array:
    if np.linalg.eigvals(others).real.max() >= -_ROUND_OFF * np.abs(others).max():
        raise Undefined(_ENDLESS)
    return np.linalg.solve(-others, whole - others)


def radius(matrix: Array) -> float:
    used = np.flatnonzero(np.abs(matrix).sum(axis=0))
    return float(np.abs(np.linalg.eigvals(matrix[np.ix_(used, used)])).max(initial=0.0))
