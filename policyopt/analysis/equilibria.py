"""States at rest that keep the totals which the model conserves.

Each delayed term is treated as a stage, tau z' = subject - z. That system has the delay model's states of rest, and
its conserved totals too: those in a fixed stage, as in I - tau * incidence, included.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy.linalg import lstsq, null_space, qr

from policyopt.analysis.next_generation import Generations
from policyopt.analysis.vector_field import Field, Values
from policyopt.problem.arrays import Array
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import evaluate

_AT_REST = 1e-11
_NOBODY = 1e-14
_NEWTON_STEPS, _SETTLING_STEPS = 40, 70
_PREVALENCES = (0.9, 0.3, 1e-2, 1e-4)


class Landscape:
    """One model at one setting of its parameters."""

    def __init__(self, generations: Generations, values: Values) -> None:
        self.generations, self.field, self.values = generations, generations.field, values
        field = self.field
        self.lengths = field.lengths(values)
        self.active = ~field.passive
        self._mass = np.concatenate([np.ones(field.count), self.lengths])
        samples = field.population * 10 ** np.random.default_rng(0).uniform(-3, 0, (field.size, 2 * field.size + 10))
        rates = field.residual(samples / field.count, values)
        rates = rates[:, np.isfinite(rates).all(axis=0)]
        self._all_totals = _conserved(rates, np.ones(field.size, bool)) * self._mass
        self.totals = _conserved(rates, self.active) * self._mass
        """A row for each conserved combination of the compartments on which rates depend."""
        self._free = field.at_rest(generations.free_state(values), values)
        self._origin = _after_transfers(field, values)

    def disease_free(self) -> Array | None:
        """Where the model comes to rest if the initial cases are counted as susceptible."""
        moving = self._without(self.generations.rows)
        start = np.where(np.abs(self._free) > _NOBODY * self.field.population, self._free, 0.0)
        y = start if self._rests(start) else self._newton(self._settle(start, moving), moving, [], start)
        emptied = y is not None and start[self.active].any() and not y[self.active].any()
        return None if y is None or emptied else self._with_tallies(y, start)

    def endemic(self) -> list[Array]:
        """Those found from several starts, for each strain alone and for strains together."""
        found: list[Array] = []
        rows = [self.generations.rows[strain] for strain in self.generations.strains(self.values)]
        for present in _subsets(rows):
            moving = self._without(np.setdiff1d(self.generations.rows, np.concatenate(present)))
            for start in self._starts(present, moving):
                y = self._newton(start, moving, present, self._origin)
                if y is not None and self._has_cases(y, present) and not any(self._same(y, own) for own in found):
                    found.append(y)
        return [self._with_tallies(y, self._origin) for y in found]

    def near(self, y: Array) -> Array | None:
        """The endemic state that continues one found at nearby values."""
        rows = self.generations.rows
        present = [rows[y[rows] > 0]]
        found = self._newton(np.nan_to_num(y), self._without(rows[y[rows] == 0]), present, self._origin)
        if found is not None:
            return found
        alike = [own for own in self.endemic() if np.array_equal(own[rows] > 0, y[rows] > 0)]
        return min(alike, key=lambda own: float(np.abs(own - y)[self.active].sum()), default=None)

    def freedom(self, y: Array) -> int:
        """The dimension of the continuum of disease-free states through this one."""
        moving = self._without(self.generations.rows)
        slopes = self.field.jacobian(np.nan_to_num(y), self.values)[self.active]
        system = np.vstack([slopes, self.totals])[:, moving]
        return int(null_space(_unit_rows(system), rcond=1e-11).shape[1]) if moving.any() else 0

    def _without(self, rows: Array) -> Array:
        moving = self.active.copy()
        moving[rows] = False
        return moving

    def _starts(self, present: Sequence[Array], moving: Array) -> Iterator[Array]:
        field, rows = self.field, np.concatenate(present)
        for share in _PREVALENCES:
            x = self._free[: field.count] * (1 - share)
            x[rows] = share * field.population / len(rows)
            start = field.at_rest(x, self.values)
            yield start
            if share in (_PREVALENCES[0], _PREVALENCES[-1]):
                yield self._settle(start, moving)

    def _settle(self, y: Array, moving: Array) -> Array:
        """Implicit Euler steps of growing length, which damp every oscillation."""
        y, pace = y.copy(), 0.0
        for _ in range(_SETTLING_STEPS):
            slopes = self.field.jacobian(y, self.values)[np.ix_(moving, moving)]
            pace = pace * 0.75 or 2 * float(np.abs(np.diag(slopes) / self._mass[moving]).max(initial=0.0)) or 1.0
            try:
                step = np.linalg.solve(
                    pace * np.diag(self._mass[moving]) - slopes, self.field.residual(y, self.values)[moving]
                )
            except np.linalg.LinAlgError:
                break
            y = self._stepped(y, moving, step, [])
        return y

    def _newton(self, y: Array, moving: Array, present: Sequence[Array], origin: Array) -> Array | None:
        """Each strain's rates are taken per case, so that having none is no solution."""
        for _ in range(_NEWTON_STEPS):
            rates, slopes = self.field.residual(y, self.values), self.field.jacobian(y, self.values)
            if not (np.isfinite(rates).all() and np.isfinite(slopes).all() and self._has_cases(y, present)):
                return None
            gaps = self.totals @ (y - origin)
            if self._rests(y) and (np.abs(gaps) <= _AT_REST * np.abs(self.totals) @ (np.abs(y) + origin)).all():
                return y
            for rows in present:
                slopes[np.ix_(rows, rows)] -= rates[rows, None] / y[rows].sum()
            sizes = np.maximum(np.abs(y[moving]), 1e-6 * self.field.population)
            system = np.vstack([slopes[self.active], self.totals])[:, moving] * sizes
            norms = np.linalg.norm(system, axis=1)
            norms[norms == 0] = 1
            wanted = -np.concatenate([rates[self.active], gaps]) / norms
            if not (np.isfinite(norms).all() and np.isfinite(wanted).all()):
                return None
            step = lstsq(system / norms[:, None], wanted, cond=1e-13, lapack_driver="gelsy")[0]
            y = self._stepped(y, moving, step * sizes, present)
        return None

    def _stepped(self, y: Array, moving: Array, step: Array, present: Sequence[Array]) -> Array:
        after, nobody = y.copy(), _NOBODY * self.field.population
        after[moving] += step
        after[np.abs(after) < nobody] = 0
        low = (after < 0) & (np.arange(len(y)) < self.field.count)
        for rows in present:
            low[rows] |= not after[rows].any()
        return np.where(low, 0.1 * y, after)

    def _rests(self, y: Array) -> bool:
        sizes = np.abs(self.field.jacobian(y, self.values)) @ np.abs(y)
        return bool((np.abs(self.field.residual(y, self.values)) <= _AT_REST * sizes)[self.active].all())

    def _has_cases(self, y: Array, present: Sequence[Array]) -> bool:
        least = 100 * _NOBODY * self.field.population
        # First cases that a fixed stage never releases are no endemic state once they infect nobody.
        flowing = not present or not self.field.delayed or np.abs(y[self.field.count :]).max() > least
        return bool(flowing) and all(least < y[rows].sum() < 1e15 * self.field.population for rows in present)

    def _same(self, first: Array, second: Array) -> bool:
        return np.allclose(first[self.active], second[self.active], rtol=1e-5, atol=1e-11 * self.field.population)

    def _with_tallies(self, y: Array, origin: Array) -> Array:
        """A tally is NaN unless a conserved total fixes it, or nothing has moved."""
        passive = self.field.passive
        y = np.where(passive, origin, y)
        resting = np.abs(self.field.residual(y, self.values)) <= _AT_REST * (
            np.abs(self.field.jacobian(y, self.values)) @ np.abs(y)
        )
        if not passive.any() or (np.array_equal(y, origin) and resting.all()):
            return y
        weights = self._all_totals[:, passive]
        inverse = np.linalg.pinv(weights) if weights.size else weights.T
        fixed = np.isclose(np.diag(inverse @ weights), 1) & resting[passive]
        y[passive] = np.where(fixed, y[passive] + inverse @ self._all_totals @ (origin - y), np.nan)
        return y


def _unit_rows(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(norms > 0, norms, 1))


def _conserved(rates: Array, among: Array) -> Array:
    """The combinations of some rates that vanish at every sample, each with as few terms as pivoting gives."""
    norms = np.linalg.norm(rates[among], axis=1)
    norms[norms == 0] = 1
    basis = null_space((rates[among] / norms[:, None]).T, rcond=1e-12).T if among.any() else np.zeros((0, 0))
    totals = np.zeros((len(basis), len(among)))
    if len(basis):
        basis = np.linalg.solve(basis[:, qr(basis, pivoting=True)[2][: len(basis)]], basis)
        totals[:, among] = _unit_rows(np.where(np.abs(basis) > 1e-11, basis, 0) / norms)
    return totals


def _after_transfers(field: Field, values: Values) -> Array:
    """The start, with the transfers of a fixed amount made."""
    y, constants = field.start(values), {**field.model.base_values(), **field.parameters(values)}
    for pulse in field.model.impulses.values():
        with suppress(KeyError, ProblemError):
            amount = evaluate(pulse.amount, constants)
            for name, sign in zip(pulse.route, (-1, 1), strict=True):
                if name:
                    y[field.names.index(name)] += sign * amount
    return y


def _subsets(strains: list[Array]) -> list[Sequence[Array]]:
    count = len(strains)
    sizes = range(1, count + 1) if count <= 3 else (1, count) if count <= 8 else (count,)
    return [subset for size in sizes for subset in combinations(strains, size)]
