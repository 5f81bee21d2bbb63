"""The next-generation matrix, and the reproduction numbers that are its spectral radius.

See Diekmann, Heesterbeek and Metz (Journal of Mathematical Biology, 1990), and van den Driessche and Watmough
(Mathematical Biosciences, 2002).

With delays, the linearised infected compartments obey (M(s) - F(s)) y = 0 for solutions exp(s t), where F holds the new
infections. The next-generation matrix is M^-1 F as s tends to 0. Without delays that is V^-1 F, which has the
eigenvalues of the usual F V^-1.
"""

import math
from contextlib import suppress

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import connected_components

from policyopt.analysis.new_infections import NewInfections
from policyopt.analysis.vector_field import DEEPEST_DELAY, NO_SLOPE, TRACE, ModelTranslator, Values, VectorField
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import origins
from policyopt.problem.errors import ProblemError
from policyopt.simulation.casadi.system.symbol_vector import column

NO_FINITE_SLOPE = "the rates have no finite slope where there are no cases"
_ENDLESS = "cases never stop being infectious, so one causes infections without end"
_ROUND_OFF = 1e-12


class Undefined(Exception):
    """A quantity has no value for this model. The text says why."""


class NextGeneration:
    """The next-generation matrix of a model, at any state and parameters. `rows` are the infected states."""

    def __init__(self, field: VectorField) -> None:
        self.field = field
        sources = origins(field.model)
        if not sources:
            raise ProblemError(
                'the infected compartments cannot be inferred from this model; name them, as in infected = ["E", "I"]',
                "model.infected",
            )
        self.infected = list(sources)
        self.rows = np.array([field.names.index(name) for name in self.infected])
        infections = NewInfections(field.model, self.infected)
        self.incidence = infections.incidence
        self._susceptible_of = self._most_susceptible(sources)
        self.susceptible = list(dict.fromkeys(field.names[source] for source in self._susceptible_of.values()))
        self.carriers = [field.names[row] for row in self._susceptible_of] or self.infected
        """The infected compartments that are no reservoir."""
        self._translator = translator = ModelTranslator(field.model)
        rates = column(map(translator.now, infections.rates.values()))
        z, subjects, lags = translator.delays()
        slopes = ca.jacobian(ca.vertcat(rates, subjects), ca.vertcat(translator.x[self.rows.tolist()], z))
        transitions = ca.substitute(slopes, translator.mark, ca.SX(0))
        jacobian, subjects = ca.substitute([slopes, subjects], [translator.mark], [ca.SX(1)])
        inputs = [translator.x, translator.actual, z, translator.setting]
        self._slopes = ca.Function("slopes", inputs, [transitions, jacobian, lags])
        self._subjects = ca.Function("subjects", inputs, [subjects])

    def _most_susceptible(self, sources: dict[str, list[str]]) -> dict[int, int]:
        """For each infected row that has sources, the row of the source most at risk; among equals, the largest."""
        field = self.field
        x = field.start({})[: field.count]
        risk = field.jacobian(field.with_constant_history(x + 1e-6 * field.population, {}), {})[self.rows].sum(axis=0)
        # Risks are compared to six digits, so that round-off breaks no tie.
        rank = {name: (float(f"{risk[row]:.6g}"), x[row]) for row, name in enumerate(field.names)}
        likeliest = {name: max(names, key=rank.__getitem__) for name, names in sources.items() if names}
        return {field.names.index(name): field.names.index(source) for name, source in likeliest.items()}

    def disease_free_state(self, values: Values) -> Array:
        """The disease-free state at which R0 is taken: the initial one, with its cases counted as susceptible."""
        x = self.field.start(values)[: self.field.count]
        if not (x >= 0).all():
            raise Undefined("an initial value is negative")
        for row, source in self._susceptible_of.items():
            x[source] += x[row]
        x[self.rows] = 0
        return x

    def basic_number(self, values: Values) -> float:
        """The basic reproduction number R0, or NaN where these values give it no meaning."""
        with suppress(Undefined):
            return self.effective_number(self.disease_free_state(values), values)
        return math.nan

    def effective_number(self, x: Array, values: Values) -> float:
        """The effective reproduction number at the compartments `x`, or NaN where it has no meaning."""
        with suppress(Undefined):
            return spectral_radius(self.matrix(x, values))
        return math.nan

    def matrix(self, x: Array, values: Values, trace: float = TRACE) -> Array:
        """The next-generation matrix: the cases in each infected compartment that come of those in each other."""
        if self.incidence is None:
            raise Undefined("no term of the model could be identified as new infections; write the model as flows")
        transitions, jacobian, lags = self._linearise(x, values, trace)
        if not (np.isfinite(jacobian).all() and np.isfinite(transitions).all() and (lags > 0).all()):
            raise Undefined(NO_FINITE_SLOPE)
        try:
            new = jacobian - transitions
            matrix = self._delay_matrix(transitions, new, lags) if lags.size else _ode_matrix(transitions, new)
        except np.linalg.LinAlgError:
            raise Undefined(_ENDLESS) from None
        if matrix.min() < -1e-7 * np.abs(matrix).max():
            raise Undefined("a rate of infection or of progression is negative")
        return matrix

    def strains(self, values: Values) -> list[list[int]]:
        """Groups of infected compartments that sustain each other, as positions among the infected."""
        x = self.disease_free_state(values)
        # Some links need people in compartments that start empty, and others die away as cases mount.
        slopes = [self._linearise(probe, values, TRACE)[1] for probe in (x, x + 1e-3 * self.field.population)]
        linked = np.fmax(*np.abs(slopes)) > NO_SLOPE
        labels = connected_components(linked, connection="strong")[1][: len(self.rows)]
        return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels.tolist())]

    def initial_jacobian(self) -> tuple[Array, Array]:
        """The Jacobian of the infected states and the delays' subjects where R0 is taken, and the lags."""
        return self._linearise(self.disease_free_state({}), {}, TRACE)[1:]

    def _linearise(self, x: Array, values: Values, trace: float) -> tuple[Array, Array, Array]:
        """The Jacobians without new infections (-V) and with them (F - V), and the lags, at a `trace` of cases."""
        free, setting = x.copy(), self._translator.pack(values)
        free[self.rows] = trace
        z = np.zeros(len(self._translator.delayed))
        for _ in range(min(len(z), DEEPEST_DELAY)):
            z = self._subjects(free, x, z, setting).full().ravel()
        transitions, jacobian, lags = (part.full() for part in self._slopes(free, x, z, setting))
        return transitions, jacobian, lags.ravel()

    def _delay_matrix(self, transitions: Array, new: Array, lags: Array) -> Array:
        """The next-generation matrix with delays: the limit of M(s)^-1 F(s) as s tends to 0.

        M may be singular at 0, so this takes the mean round a small circle, which is the limit if there is one.
        """
        count = len(self.rows)
        rates = np.abs(np.diag(transitions)[:count])
        reach = 1e-3 * min([1 / lags.max(), *rates[rates > _ROUND_OFF / lags.max()]])
        mean, residue = np.zeros((2, *transitions.shape))
        for turn in np.exp([0.25j * np.pi, 0.75j * np.pi]):
            s = reach * turn
            lag = np.concatenate([np.ones(count), np.exp(-s * lags)])[:, None]
            shift = np.diag(np.concatenate([np.full(count, s), np.ones(len(lags))]))
            matrix = np.linalg.solve(shift - lag * transitions, lag * new)
            mean, residue = mean + matrix.real / 2, residue + (turn * matrix).real / 2
        if spectral_radius(residue) > 1e-3 * spectral_radius(mean) + _ROUND_OFF:
            raise Undefined(_ENDLESS)
        return np.asarray(mean)


def _ode_matrix(transitions: Array, new: Array) -> Array:
    """The next-generation matrix V^-1 F of a model without delays."""
    if np.linalg.eigvals(transitions).real.max() >= -_ROUND_OFF * np.abs(transitions).max():
        raise Undefined(_ENDLESS)
    return np.linalg.solve(-transitions, new)


def spectral_radius(matrix: Array) -> float:
    """The largest modulus of an eigenvalue. Columns of zeros add none, and are dropped first."""
    used = np.flatnonzero(np.abs(matrix).sum(axis=0))
    return float(np.abs(np.linalg.eigvals(matrix[np.ix_(used, used)])).max(initial=0.0))
