"""The equilibria of a model that keep the values of its conserved quantities.

Each delayed term is treated as a stage, tau z' = subject - z. That system has the delay model's equilibria, and its
conservation laws too: those of a fixed sojourn, as in I - tau * incidence, included.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy.linalg import lstsq, null_space, qr

from policyopt.analysis.next_generation import NextGeneration
from policyopt.analysis.vector_field import Values, VectorField
from policyopt.problem.arrays import Array
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import evaluate

_TOLERANCE = 1e-11
"""At an equilibrium each residual is below this share of the terms that make it up."""
_NOBODY = 1e-14
"""A compartment below this share of the population is empty but for round-off."""
_NEWTON_STEPS, _PSEUDO_TIME_STEPS = 40, 70
_PREVALENCES = (0.9, 0.3, 1e-2, 1e-4)
"""The starts of the search for endemic equilibria."""


class EquilibriumSolver:
    """Finds the equilibria of one model at one setting of its parameters.

    The unknowns are the `active` states. Accumulators, on which no rate depends, are filled in afterwards.
    """

    def __init__(self, ngm: NextGeneration, values: Values) -> None:
        field = ngm.field
        self.ngm, self.field, self.values = ngm, field, values
        self.lags = field.lags(values)
        self.active = ~field.accumulators
        self._mass = np.concatenate([np.ones(field.count), self.lags])
        samples = field.population * 10 ** np.random.default_rng(0).uniform(-3, 0, (field.size, 2 * field.size + 10))
        rates = field.residual(samples / field.count, values)
        rates = rates[:, np.isfinite(rates).all(axis=0)]
        self._all_laws = _conservation_laws(rates, np.ones(field.size, bool)) * self._mass
        self.laws = _conservation_laws(rates, self.active) * self._mass
        """A row for each conserved combination of the compartments on which rates depend."""
        self._free = field.with_constant_history(ngm.disease_free_state(values), values)
        self._origin = _after_transfers(field, values)

    def disease_free(self) -> Array | None:
        """The disease-free equilibrium that is reached if the initial cases are counted as susceptible."""
        moving = self._without(self.ngm.rows)
        start = np.where(np.abs(self._free) > _NOBODY * self.field.population, self._free, 0.0)
        at_rest = self._is_stationary(start)[self.active].all()
        y = start if at_rest else self._newton(self._relax(start, moving), moving, [], start)
        if y is None or (start[self.active].any() and not y[self.active].any()):
            return None  # a population that dies out has no disease-free equilibrium
        return self._with_accumulators(y, start)

    def endemic(self) -> list[Array]:
        """The endemic equilibria found from several starts, for each strain alone and for strains together."""
        states: list[Array] = []
        rows = [self.ngm.rows[strain] for strain in self.ngm.strains(self.values)]
        for present in _subsets(rows):
            moving = self._without(np.setdiff1d(self.ngm.rows, np.concatenate(present)))
            for start in self._starts(present, moving):
                y = self._newton(start, moving, present, self._origin)
                if y is not None and not any(self._same(y, known) for known in states):
                    states.append(y)
        return [self._with_accumulators(y, self._origin) for y in states]

    def continue_from(self, y: Array) -> Array | None:
        """The endemic equilibrium on the branch of `y`, which was found at nearby values: natural continuation."""
        rows = self.ngm.rows
        state = self._newton(np.nan_to_num(y), self._without(rows[y[rows] == 0]), [rows[y[rows] > 0]], self._origin)
        if state is not None:
            return state
        alike = [other for other in self.endemic() if np.array_equal(other[rows] > 0, y[rows] > 0)]
        return min(alike, key=lambda other: float(np.abs(other - y)[self.active].sum()), default=None)

    def continuum_dimension(self, y: Array) -> int:
        """The dimension of the continuum of disease-free states through this one."""
        moving = self._without(self.ngm.rows)
        slopes = self.field.jacobian(np.nan_to_num(y), self.values)[self.active]
        system = np.vstack([slopes, self.laws])[:, moving]
        return int(null_space(system / _row_norms(system)[:, None], rcond=1e-11).shape[1]) if moving.any() else 0

    def _without(self, rows: Array) -> Array:
        """The mask of the active states, less these rows."""
        moving = self.active.copy()
        moving[rows] = False
        return moving

    def _starts(self, present: Sequence[Array], moving: Array) -> Iterator[Array]:
        """Starts for Newton's method, with the strains in `present` at several prevalences."""
        field, rows = self.field, np.concatenate(present)
        for share in _PREVALENCES:
            x = self._free[: field.count] * (1 - share)
            x[rows] = share * field.population / len(rows)
            start = field.with_constant_history(x, self.values)
            yield start
            if share in (_PREVALENCES[0], _PREVALENCES[-1]):
                yield self._relax(start, moving)

    def _relax(self, y: Array, moving: Array) -> Array:
        """Approach an equilibrium by implicit Euler steps of growing length, which damp every oscillation.

        This is pseudo-transient continuation (Kelley and Keyes, SIAM Journal on Numerical Analysis, 1998).
        """
        mass, inverse_step = self._mass[moving], 0.0
        for _ in range(_PSEUDO_TIME_STEPS):
            slopes = self.field.jacobian(y, self.values)[np.ix_(moving, moving)]
            inverse_step *= 0.75
            if not inverse_step:
                inverse_step = 2 * float(np.abs(np.diag(slopes) / mass).max(initial=0.0)) or 1.0
            rates = self.field.residual(y, self.values)[moving]
            try:
                y = self._take_step(y, moving, np.linalg.solve(inverse_step * np.diag(mass) - slopes, rates), [])
            except np.linalg.LinAlgError:
                break
        return y

    def _newton(self, y: Array, moving: Array, present: Sequence[Array], origin: Array) -> Array | None:
        """Solve for an equilibrium with the conserved quantities of `origin`, by Gauss-Newton; None on failure.

        The rates of each strain in `present` are taken per case, which deflates the solution with no cases.
        """
        for _ in range(_NEWTON_STEPS):
            rates, slopes = self.field.residual(y, self.values), self.field.jacobian(y, self.values)
            if not (np.isfinite(rates).all() and np.isfinite(slopes).all() and self._has_cases(y, present)):
                return None
            drift = self.laws @ (y - origin)
            conserved = (np.abs(drift) <= _TOLERANCE * np.abs(self.laws) @ (np.abs(y) + origin)).all()
            if conserved and self._is_stationary(y)[self.active].all():
                return y
            for rows in present:
                slopes[np.ix_(rows, rows)] -= rates[rows, None] / y[rows].sum()
            sizes = np.maximum(np.abs(y[moving]), 1e-6 * self.field.population)
            system = np.vstack([slopes[self.active], self.laws])[:, moving] * sizes
            norms = _row_norms(system)
            target = -np.concatenate([rates[self.active], drift]) / norms
            if not (np.isfinite(norms).all() and np.isfinite(target).all()):
                return None
            step = lstsq(system / norms[:, None], target, cond=1e-13, lapack_driver="gelsy")[0]
            y = self._take_step(y, moving, step * sizes, present)
        return None

    def _take_step(self, y: Array, moving: Array, step: Array, present: Sequence[Array]) -> Array:
        """The state after a step. A compartment that would go negative, or a strain that would vanish, only shrinks."""
        after = y.copy()
        after[moving] += step
        after[np.abs(after) < _NOBODY * self.field.population] = 0
        low = (after < 0) & (np.arange(len(y)) < self.field.count)
        for rows in present:
            low[rows] |= not after[rows].any()
        return np.where(low, 0.1 * y, after)

    def _is_stationary(self, y: Array) -> Array:
        """For each state, whether its rate is zero to the tolerance."""
        sizes = np.abs(self.field.jacobian(y, self.values)) @ np.abs(y)
        return np.asarray(np.abs(self.field.residual(y, self.values)) <= _TOLERANCE * sizes)

    def _has_cases(self, y: Array, present: Sequence[Array]) -> bool:
        """Whether each strain in `present` has cases, and has not diverged."""
        least = 100 * _NOBODY * self.field.population
        # First cases that a fixed sojourn never releases are no endemic state once they infect nobody.
        flowing = not present or not self.field.delayed or np.abs(y[self.field.count :]).max() > least
        return bool(flowing) and all(least < y[rows].sum() < 1e15 * self.field.population for rows in present)

    def _same(self, first: Array, second: Array) -> bool:
        return np.allclose(first[self.active], second[self.active], rtol=1e-5, atol=1e-11 * self.field.population)

    def _with_accumulators(self, y: Array, origin: Array) -> Array:
        """Fill in the accumulators. Each is NaN unless a conservation law fixes it, or nothing has moved."""
        accumulators = self.field.accumulators
        y = np.where(accumulators, origin, y)
        resting = self._is_stationary(y)
        if not accumulators.any() or (np.array_equal(y, origin) and resting.all()):
            return y
        weights = self._all_laws[:, accumulators]
        inverse = np.linalg.pinv(weights) if weights.size else weights.T
        fixed = np.isclose(np.diag(inverse @ weights), 1) & resting[accumulators]
        y[accumulators] = np.where(fixed, y[accumulators] + inverse @ self._all_laws @ (origin - y), np.nan)
        return y


def _row_norms(matrix: Array) -> Array:
    """The norm of each row, or 1 for a row of zeros, so that it can be divided by."""
    norms: Array = np.linalg.norm(matrix, axis=1)
    return np.where(norms == 0, 1.0, norms)


def _conservation_laws(rates: Array, among: Array) -> Array:
    """The combinations of some rates that vanish at every sample, each with as few terms as pivoting gives."""
    norms = _row_norms(rates[among])
    basis = null_space((rates[among] / norms[:, None]).T, rcond=1e-12).T if among.any() else np.zeros((0, 0))
    laws = np.zeros((len(basis), len(among)))
    if len(basis):
        pivoted = np.linalg.solve(basis[:, qr(basis, pivoting=True)[2][: len(basis)]], basis)
        weights = np.where(np.abs(pivoted) > 1e-11, pivoted, 0) / norms
        laws[:, among] = weights / _row_norms(weights)[:, None]
    return laws


def _after_transfers(field: VectorField, values: Values) -> Array:
    """The initial state, with the transfers of a fixed amount made."""
    y, constants = field.start(values), {**field.model.base_values(), **field.parameters(values)}
    for impulse in field.model.impulses.values():
        with suppress(KeyError, ProblemError):
            amount = evaluate(impulse.amount, constants)
            for name, sign in zip(impulse.route, (-1, 1), strict=True):
                if name:
                    y[field.names.index(name)] += sign * amount
    return y


def _subsets(strains: list[Array]) -> list[Sequence[Array]]:
    """The sets of strains to try: every set of a few, each alone and all together for more, and only all for many."""
    count = len(strains)
    if count > 8:
        return [strains]
    sizes = range(1, count + 1) if count <= 3 else (1, count)
    return [subset for size in sizes for subset in combinations(strains, size)]
