"""A nonlinear program put together from many copies of a few small functions, and solved by IPOPT.

See Wächter and Biegler, "On the implementation of an interior-point filter line-search algorithm for large-scale
nonlinear programming", Mathematical Programming (2006).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from policyopt.optimize.nlp.affine import Affine, Indices
from policyopt.optimize.nlp.assembly import Assembly, Block
from policyopt.optimize.nlp.condensed import CondensedFunctions, is_worth_condensing
from policyopt.optimize.nlp.condensed_callbacks import CondensedNLP
from policyopt.optimize.nlp.element import Element, evaluate_rows
from policyopt.optimize.nlp.sparse import SparseNLP
from policyopt.problem.arrays import Array
from policyopt.problem.deadline import search_must_stop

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
    # on which MUMPS can hang; the watchdog would step past this limit. Coarse solves raise it, or they crawl.
    "theta_max_fact": 10,
    "watchdog_shortened_iter_trigger": 0,
    # A solve in trouble must give up soon: stricter pivoting and huge perturbations make the factors dense.
    "mumps_pivtolmax": 1e-5,
    "max_hessian_perturbation": 1e8,
    "max_resto_iter": 30,
}

_INITIAL_KINK_WIDTH = 3e-2
"""As a share of the range of the difference between the kink's two sides."""
_FAR, _FAR_KINK_WIDTH = 0.02, 1e-4
"""A kink that the guess stays this far from is this narrow. A wide one would add a small error at every node."""
_MIN_KINK_ERROR = 1e-5
"""The least error in a lifted maximum, in the same unit, for which its kink is narrowed."""

_STATIONARY_WITHIN = 1e-4
"""The largest dual infeasibility at which the multipliers are trusted."""

_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")


@dataclass
class Constraints:
    """lower <= entries <= upper, in these `rows` of the program. The bounds may be changed between solves."""

    entries: Affine
    rows: Indices
    lower: Array
    upper: Array


class Solution(NamedTuple):
    """Where a run of IPOPT ended."""

    converged: bool
    stationary: bool
    """Whether the multipliers can be trusted: a solve that has stalled at its answer also counts as converged."""
    point: Array
    """The value of every column, for `Affine.at`."""
    multipliers: Array
    """For each row, how fast the cost falls as its upper bound rises."""
    raw: dict[str, Any]
    """CasADi's own result, for a warm start."""


class Program:
    """A nonlinear program. Add variables, blocks and constraints, and then call `minimise`."""

    def __init__(self) -> None:
        self._width, self._height = 1, 0
        self._variables: list[tuple[Indices, Array]] = []
        self._blocks: list[Block] = []
        self._constraints: list[Constraints] = []
        self._kinks: list[tuple[Affine, Affine, Constraints]] = []
        self._condensing: tuple[Block, Indices] | None = None

    def variables(
        self, guess: ArrayLike, scale: ArrayLike = 1.0, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Affine:
        """Add an array of variables. IPOPT sees each divided by its scale."""
        guess, scale, lower, upper = np.broadcast_arrays(np.asarray(guess, dtype=float), scale, lower, upper)
        columns = self._allocate(guess.shape)
        self._variables.append((columns.ravel(), (np.array([guess, lower, upper]) / scale).reshape(3, -1)))
        return Affine(columns[..., None], np.asarray(scale, dtype=float)[..., None])

    def apply(self, element: Element, variables: Sequence[Affine], parameters: Sequence[Array]) -> Block:
        """Add a copy of the element for each row of the inputs, with the variables and constraints of its kinks."""
        if element.kinks:
            point = self._guess_and_bounds()[0]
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
            slacks = block["above a"] * (1 / ranges), block["above b"] * (1 / ranges)
            for slack in slacks:
                self.constrain(slack, 0, np.inf)
            is_far = (a - b > _FAR * ranges).all(axis=0) | (b - a > _FAR * ranges).all(axis=0)
            widths = np.where(is_far, _FAR_KINK_WIDTH, _INITIAL_KINK_WIDTH)
            products = self.constrain(block["product"] * ranges**-2.0, -np.inf, widths**2)
            self._kinks.append((*slacks, products))
        return block

    def narrow_kinks(self, solution: Solution, tolerance: float) -> bool:
        """Narrow tenfold each kink whose lifted maximum is too high for the tolerance, and say whether one was."""
        allowed, narrowed = max(tolerance, _MIN_KINK_ERROR), False
        for above_a, above_b, products in self._kinks:
            too_high = np.minimum(above_a.at(solution.point), above_b.at(solution.point)).max(axis=0) > allowed
            too_high &= products.upper[0] > allowed**2
            products.upper[:, too_high] /= 100
            narrowed |= bool(too_high.any())
        return narrowed

    def constrain(self, entries: Affine, lower: ArrayLike = 0.0, upper: ArrayLike = 0.0) -> Constraints:
        """Add constraints. With no bounds given, the entries must be 0."""
        lower, upper = np.full(entries.shape, lower, float), np.full(entries.shape, upper, float)
        self._constraints.append(Constraints(entries, self._height + np.arange(upper.size), lower, upper))
        self._height += upper.size
        return self._constraints[-1]

    def allow_condensing(self, stages: Block, defects: Constraints) -> None:
        """Declare that the defects determine the stages' nodes, as `state_elimination` describes.

        If condensing is worth while, IPOPT will see neither.
        """
        if is_worth_condensing(stages, sum(len(columns) for columns, _ in self._variables) - len(defects.rows)):
            self._condensing = stages, defects.rows

    def long_sum(self, terms: Affine, guess: float, scale: float) -> Affine:
        """A long sum, for use in a block. A sparse program stays sparse only if that is a variable of its own."""
        if self._condensing:
            return terms
        variable = self.variables(guess, scale)
        self.constrain((variable - terms) * (1 / scale))
        return variable

    def minimise(self, cost: Affine, options: dict[str, Any]) -> Solution:
        """Assemble the program and solve it from the guess, with these IPOPT options.

        At the deadline of a search it returns the point that it has reached, as not converged.
        """
        matrix = sparse.vstack([group.entries.matrix(self._width) for group in self._constraints])
        guess = self._guess_and_bounds()[0]
        free = np.concatenate([columns for columns, _ in self._variables])
        assembly = Assembly(guess, free, self._blocks, matrix, cost.matrix(self._width))
        self._nlp: CondensedNLP | SparseNLP = (
            CondensedNLP(CondensedFunctions(assembly, *self._condensing)) if self._condensing else SparseNLP(assembly)
        )
        time_limit = {"max_cpu_time": 15 + len(free) / 100}  # a last resort against a hang
        self._options: dict[str, Any] = _IPOPT | self._nlp.options | time_limit | options
        self._warm_solvers: dict[float, ca.Function] = {}
        return self._solve(self._solver(self._options), {"x0": guess[self._nlp.free]})

    def warm_start(self, last: Solution, barrier: float = 1) -> Solution:
        """Solve from an earlier solution, after a small change. The first `barrier` is in units of the tolerance."""
        if barrier not in self._warm_solvers:
            mu = barrier * self._options["tol"]
            warm = {"warm_start_init_point": "yes", "mu_init": mu, "mu_strategy": "monotone"}
            self._warm_solvers[barrier] = self._solver(self._options | warm)
        start = {f"{name}0": last.raw[name] for name in ("x", "lam_x", "lam_g")}
        return self._solve(self._warm_solvers[barrier], start)

    def _guess_and_bounds(self) -> Array:
        """Three rows, with an entry for each column: the guesses, the lower bounds and the upper bounds."""
        table = np.ones((3, self._width))
        for columns, entries in self._variables:
            table[:, columns] = entries
        return table

    def _allocate(self, shape: tuple[int, ...]) -> Indices:
        columns = self._width + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._width += columns.size
        return np.asarray(columns)

    def _solver(self, options: dict[str, Any]) -> ca.Function:
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        return ca.nlpsol("program", "ipopt", self._nlp.problem, {**quiet, **self._nlp.functions, "ipopt": options})

    def _solve(self, solver: ca.Function, start: dict[str, Any]) -> Solution:
        nlp = self._nlp
        _, lbx, ubx = self._guess_and_bounds()[:, nlp.free]
        lbg = np.concatenate([group.lower for group in self._constraints], axis=None)[nlp.rows]
        ubg = np.concatenate([group.upper for group in self._constraints], axis=None)[nlp.rows]
        raw = solver(**start, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        point, stats = nlp.point(raw["x"].full().ravel()), solver.stats()
        if stats["return_status"] in _INTERRUPTED and not (nlp.aborted or search_must_stop()):
            raise KeyboardInterrupt  # CasADi catches it inside IPOPT, and reports it as a failed solve
        multipliers = np.zeros(self._height)
        multipliers[nlp.rows] = raw["lam_g"].full().ravel()
        stationary = stats["success"] and stats["iterations"]["inf_du"][-1] < _STATIONARY_WITHIN
        return Solution(stats["success"], stationary, point, multipliers, raw)
