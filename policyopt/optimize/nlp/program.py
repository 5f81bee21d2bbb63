"""A nonlinear program put together from many copies of a few small functions, and solved by IPOPT."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from policyopt.optimize.nlp.affine import Affine, Indices, Terms
from policyopt.optimize.nlp.condensed import Condensed, pays
from policyopt.optimize.nlp.condensed_callbacks import CondensedNLP
from policyopt.optimize.nlp.element import Element, evaluate_rows
from policyopt.optimize.nlp.sparse import SparseNLP
from policyopt.optimize.nlp.statement import Block, Statement
from policyopt.problem.arrays import Array

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "honor_original_bounds": "yes",
    "bound_relax_factor": 1e-10,
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "warm_start_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "acceptable_iter": 8,
    # Every start obeys the dynamics. Iterates that stray far from them reach 1e38 in a logarithm's exponential,
    # on which MUMPS can hang; the watchdog would step past this limit. Rough solves raise it, or they crawl.
    "theta_max_fact": 10,
    "watchdog_shortened_iter_trigger": 0,
    # A solve in trouble must give up soon: stricter pivoting and huge perturbations make the factors dense.
    "mumps_pivtolmax": 1e-5,
    "max_hessian_perturbation": 1e8,
    "max_resto_iter": 30,
}

_FIRST_WIDTH = 3e-2
"""Of a kink, as a share of the range of its two sides' difference."""

_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")


@dataclass
class Rows:
    """Constraints. Their bounds may be changed between solves."""

    entries: Affine
    lower: Array
    upper: Array


class Solution(NamedTuple):
    converged: bool
    stationary: bool
    """Whether the multipliers can be trusted: a solve that has stalled at its answer also counts as converged."""
    point: Array
    """The value of every column, for `Affine.at`."""
    multipliers: Array
    raw: dict[str, Any]


class Program:
    def __init__(self) -> None:
        self._width = 1
        self._variables: list[tuple[Indices, Array, Array, Array]] = []
        self._blocks: list[Block] = []
        self._rows: list[Rows] = []
        self._kinks: list[tuple[Affine, Affine, Rows]] = []
        self._chain: tuple[Block, Rows] | None = None

    def variables(
        self, guess: ArrayLike, scale: ArrayLike = 1.0, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Affine:
        guess, scale, lower, upper = np.broadcast_arrays(np.asarray(guess, dtype=float), scale, lower, upper)
        columns = self._allocate(guess.shape)
        self._variables.append((columns.ravel(), *(np.ravel(v / scale) for v in (guess, lower, upper))))  # type: ignore[arg-type]
        return Affine(columns[..., None], np.asarray(scale, dtype=float)[..., None])

    def apply(self, element: Element, variables: Sequence[Affine], parameters: Sequence[Array]) -> Block:
        if element.kinks:
            point = self._by_column()[0]
            for earlier in self._blocks:
                earlier.fill(point)
            inputs = np.hstack([group.at(point) for group in variables])
            sides = np.nan_to_num(evaluate_rows(element.exact, inputs, np.hstack(parameters))[1])
            a, b = sides[:, ::2], sides[:, 1::2]
            ranges = np.maximum(np.abs(a - b), 1e-2 * np.abs(a)).max(axis=0)
            ranges[ranges == 0] = 1
            variables = [*variables, self.variables(np.maximum(a, b), ranges)]
        columns = self._allocate((variables[0].shape[0], element.value.nnz_out(0)))
        self._blocks.append(block := Block(element, variables, list(parameters), columns))
        if element.kinks:
            above = block["above a"] * (1 / ranges), block["above b"] * (1 / ranges)
            for side in above:
                self.require(side, 0, np.inf)
            self._kinks.append((*above, self.require(block["product"] * ranges**-2.0, -np.inf, _FIRST_WIDTH**2)))
        return block

    def narrow_kinks(self, solution: Solution, wanted: float) -> bool:
        """Narrow the width wherever a maximum is more than `wanted` too high, and say whether one was."""
        narrowed = False
        for above_a, above_b, products in self._kinks:
            too_high = np.minimum(above_a.at(solution.point), above_b.at(solution.point)).max(axis=0) > wanted
            too_high &= products.upper[0] > wanted**2
            products.upper[:, too_high] /= 100
            narrowed |= bool(too_high.any())
        return narrowed

    def require(self, entries: Affine, lower: ArrayLike = 0.0, upper: ArrayLike = 0.0) -> Rows:
        self._rows.append(Rows(entries, *(np.array(np.broadcast_to(b, entries.shape), float) for b in (lower, upper))))
        return self._rows[-1]

    def offer_chain(self, block: Block, defects: Rows) -> None:
        """These rows determine the block's nodes, as `chain` describes. If it pays, IPOPT will see neither."""
        if pays(block, sum(len(columns) for columns, *_ in self._variables) - defects.upper.size):
            self._chain = block, defects

    def total(self, terms: Affine, guess: float, scale: float) -> Affine:
        """A long sum, for use in a block. A sparse program stays sparse only if that is a variable of its own."""
        if self._chain:
            return terms
        variable = self.variables(guess, scale)
        self.require((variable - terms) * (1 / scale))
        return variable

    def minimise(self, objective: Affine, options: dict[str, Any]) -> Solution:
        ends = np.cumsum([0, *(rows.upper.size for rows in self._rows)]).tolist()
        spans = zip(self._rows, pairwise(ends), strict=True)
        rows = Terms.joined(rows.entries.terms(np.arange(*span)) for rows, span in spans)
        guess, free = self._by_column()[0], np.concatenate([columns for columns, *_ in self._variables])
        statement = Statement(guess, free, self._blocks, rows, ends[-1], objective.terms(np.arange(1)))
        self._form: CondensedNLP | SparseNLP = (
            CondensedNLP(Condensed(statement, self._chain[0], self._places(self._chain[1])))
            if self._chain
            else SparseNLP(statement)
        )
        hang = {"max_cpu_time": 15 + len(free) / 100}  # a last resort
        self._options: dict[str, Any] = _IPOPT | self._form.options | hang | options
        self._warm: dict[float, ca.Function] = {}
        return self._solve(self._solver(self._options), {"x0": guess[self._form.free]})

    def again(self, last: Solution, barrier: float = 1) -> Solution:
        """Solve from an earlier solution, after a small change. The first `barrier` is in units of the tolerance."""
        if barrier not in self._warm:
            warm = {
                "warm_start_init_point": "yes",
                "mu_init": barrier * self._options["tol"],
                "mu_strategy": "monotone",
            }
            self._warm[barrier] = self._solver(self._options | warm)
        return self._solve(self._warm[barrier], {f"{name}0": last.raw[name] for name in ("x", "lam_x", "lam_g")})

    def multipliers(self, rows: Rows, solution: Solution) -> Array:
        """How fast the cost falls as the upper bounds of these rows rise."""
        return solution.multipliers[self._places(rows)]

    def _places(self, rows: Rows) -> Indices:
        place = next(index for index, own in enumerate(self._rows) if own is rows)
        return sum(own.upper.size for own in self._rows[:place]) + np.arange(rows.upper.size)

    def _by_column(self) -> Array:
        """The guesses, the lower bounds and the upper bounds."""
        table = np.ones((3, self._width))
        for columns, *entries in self._variables:
            table[:, columns] = entries
        return table

    def _allocate(self, shape: tuple[int, ...]) -> Indices:
        first, self._width = self._width, self._width + int(np.prod(shape))
        return np.arange(first, self._width).reshape(shape)

    def _solver(self, options: dict[str, Any]) -> ca.Function:
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        return ca.nlpsol("program", "ipopt", self._form.problem, {**quiet, **self._form.functions, "ipopt": options})

    def _solve(self, solver: ca.Function, start: dict[str, Any]) -> Solution:
        form, (_, lbx, ubx) = self._form, self._by_column()[:, self._form.free]
        lower = np.concatenate([rows.lower.ravel() for rows in self._rows])
        upper = np.concatenate([rows.upper.ravel() for rows in self._rows])
        raw = solver(**start, p=form.parameters(), lbx=lbx, ubx=ubx, lbg=lower[form.rows], ubg=upper[form.rows])
        point, status = form.point(raw["x"].full().ravel()), (stats := solver.stats())["return_status"]
        if status in _INTERRUPTED and not form.lost:
            raise KeyboardInterrupt  # CasADi catches it inside IPOPT, and reports it as a failed solve
        multipliers = np.zeros(len(lower))
        multipliers[form.rows] = raw["lam_g"].full().ravel()
        stationary = stats["success"] and stats["iterations"]["inf_du"][-1] < 1e-4
        return Solution(stats["success"], stationary, point, multipliers, raw)
