"""The objective and the constraints as weighted sums of totals, which can be added up stage by stage."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.optimize.certificate.base import NoBoundError
from policyopt.problem.arrays import Array
from policyopt.problem.expressions.tree import Node
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.objective import objective_function

SLACK = 1e-4
"""The share by which a constraint must be broken to rule a schedule out. It covers the error of integration."""
_MULTIPLIERS = (0.1, 0.3, 1.0, 3.0)
"""For a budget: the shares of the objective that it might save, for each share by which it were raised."""
_KNOWN = ("integral", "final", "days_active", "changes", "days_on", "rounds", "peak", "lowest")
"""The totals that can be followed stage by stage."""


class _Row(NamedTuple):
    """A constant, followed by a weight for each total; and whether any of those totals is added up along the run."""

    terms: Array
    is_summed: bool


class Goals:
    """Rows of the form `constant + sum + weights @ peaks`, each divided by its scale.

    The sum holds the integrals, counts and final values. A `lowest` is the peak of the negated subject, and no peak has
    a negative weight. The first rows are at most the objective of a feasible plan: the objective itself, and its
    Lagrangians with each constraint on a sum, or budget (Fisher, Management Science 27, 1981). The other rows are
    constraints, broken where positive. One of another form is left out, which can only lower the bound.

    Attributes:
        scale: Of the objective.
        sums: The number of rows that have a sum. They come first.
        summed: For each total that is added up, its weight in each of those rows.
        peaks: The peaks and lowests that have a weight.
    """

    def __init__(self, simulator: CasadiSimulator, incumbent: Evaluation) -> None:
        self._totals = simulator.system.totals
        self.scale = max(objective_scale(incumbent), incumbent.objective_size)
        symbols = ca.SX.sym("totals", len(self._totals))
        constants = simulator.inputs.constants(incumbent.plan.decisions)
        cost, _, residuals, _ = objective_function(simulator.system)(symbols, incumbent.sizes, constants)
        objective = self._row(cost / self.scale, symbols)
        if objective is None:
            raise NoBoundError(
                "the costs are not a weighted sum of integrals, counts, final values and peaks that are to be low"
            )
        scales = simulator.typical_constraint_scales(incumbent)
        rows = (
            self._row(residuals[row] / scales[row] - SLACK, symbols)
            for row in range(len(simulator.compiled.constraints))
        )
        constraints = [row for row in rows if row is not None]
        budgets = [row.terms for row in constraints if row.is_summed]
        caps = [row.terms for row in constraints if not row.is_summed]
        lagrangians = [objective.terms + multiplier * budget for budget in budgets for multiplier in _MULTIPLIERS]
        self._objectives = 1 + len(lagrangians)
        self.sums = self._objectives + len(budgets)
        self._terms = np.array([objective.terms, *lagrangians, *budgets, *caps])
        weights = {total: each for total, each in zip(self._totals, self._terms.T[1:], strict=True) if each.any()}
        self.summed = {total: each[: self.sums] for total, each in weights.items() if not _sign(total)}
        self.peaks = [total for total in weights if _sign(total)]
        self._peak_weights = np.reshape([_sign(peak) * weights[peak] for peak in self.peaks], (-1, len(self._terms))).T

    @property
    def has_peak_cost(self) -> bool:
        return bool(self._peak_weights[0].any())

    def rows(self, sums: Array, peaks: Array) -> Array:
        """The value of each row. In all three arrays, a column stands for a schedule."""
        rows = self._terms[:, :1] + self._peak_weights @ peaks
        rows[: self.sums] += sums
        return np.asarray(rows)

    def rows_of(self, evaluation: Evaluation) -> Array:
        """The value of each row, by the simulator's totals."""
        return np.asarray(self._terms @ np.append(1.0, np.nan_to_num(evaluation.totals)))

    def bound(self, sums: Array, peaks: Array) -> Array:
        """The least cost of a feasible plan whose sums and peaks are at least these; infinite if there is none."""
        rows = self.rows(sums, peaks)
        is_broken = (rows[self._objectives :] > 0).any(axis=0)
        return np.where(is_broken, np.inf, self.scale * rows[: self._objectives].max(axis=0))

    def _row(self, goal: ca.SX, symbols: ca.SX) -> _Row | None:
        """A goal's terms, or None if it has another form."""
        slopes = ca.densify(ca.jacobian(goal, symbols))
        at_zero = ca.substitute(goal, symbols, ca.SX.zeros(symbols.numel()))
        # A `where` on a total has constant slopes too, but is not smooth.
        if not (slopes.is_constant() and goal.is_smooth()):
            return None
        weights = ca.evalf(slopes).full().ravel()
        used = {total: weight for total, weight in zip(self._totals, weights, strict=True) if weight}
        if any(total.op not in _KNOWN or _sign(total) * weight < 0 for total, weight in used.items()):
            return None
        return _Row(np.append(float(ca.evalf(at_zero)), weights), any(not _sign(total) for total in used))


def _sign(total: Node) -> int:
    return TOTALS[total.op].extremum
