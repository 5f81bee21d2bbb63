"""A nonlinear program put together from many copies of a few small functions, and solved by IPOPT.

Each small function is differentiated once. A program's Jacobian and Hessian are sparse products of those blocks,
so a new mesh costs milliseconds, where differentiating the whole would cost more than solving it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from policyopt.optimize.affine import Affine, Indices, Terms
from policyopt.optimize.kinks import lift
from policyopt.problem.run import Array
from policyopt.symbolic.slots import SX, column

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "honor_original_bounds": "yes",
    "bound_relax_factor": 1e-10,
    "nlp_scaling_method": "none",
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "warm_start_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "acceptable_iter": 8,
    # Every start obeys the dynamics. Iterates that stray far from them reach 1e38 in a logarithm's exponential,
    # on which MUMPS can hang; the watchdog would step past this limit.
    "theta_max_fact": 10,
    "watchdog_shortened_iter_trigger": 0,
    # A solve in trouble must give up soon: stricter pivoting and huge perturbations make the factors dense.
    "mumps_pivtolmax": 1e-5,
    "max_hessian_perturbation": 1e8,
    "max_resto_iter": 30,
}

_WIDE_ELEMENT = 100
"""Variables. With more, setting dense rows aside (QAMD) makes MUMPS over twice as slow as plain AMD."""

_FIRST_WIDTH = 3e-2
"""Of a kink, as a share of the range of its two sides' difference."""

_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")


class Element:
    """Named outputs as a function of groups of variables and groups of parameters."""

    def __init__(
        self, variables: Sequence[SX], parameters: Sequence[SX], outputs: dict[str, SX], *, smoothed: Sequence[str] = ()
    ) -> None:
        """The kinks in the `smoothed` outputs become further variables, which a program adds by itself."""
        v, p = column(variables), column(parameters)
        lifted = lift(ca.cse(column(outputs[name] for name in smoothed)), v)
        self.exact = ca.Function("exact", [v, p], [column(outputs.values()), lifted.exact_sides])
        parts = ca.vertsplit(lifted.expressions, np.cumsum([0, *(outputs[name].numel() for name in smoothed)]).tolist())
        outputs = outputs | dict(zip(smoothed, parts, strict=False)) | lifted.ties()
        v, out, self.kinks = column([v, lifted.maxima]), ca.cse(column(outputs.values())), lifted.maxima.numel()
        sizes = np.cumsum([0, *(entries.numel() for entries in outputs.values())])
        self.outputs = {name: slice(sizes[index], sizes[index + 1]) for index, name in enumerate(outputs)}
        multipliers = ca.SX.sym("multipliers", out.numel())
        jacobian, hessian = ca.jacobian(out, v), ca.hessian(ca.dot(multipliers, out), v)[0]
        self.value = ca.Function("value", [v, p], [out])
        self.jacobian = ca.Function("jacobian", [v, p], [out, column(jacobian.nonzeros())], {"cse": True})
        self.hessian = ca.Function("hessian", [v, p, multipliers], [column(hessian.nonzeros())], {"cse": True})
        self.jacobian_pattern, self.hessian_pattern = jacobian.sparsity(), hessian.sparsity()

    def __call__(self, variables: Sequence[Array], parameters: Sequence[Array]) -> dict[str, Array]:
        """The outputs for many copies: every array has a row for each."""
        values, _ = evaluate_rows(self.exact, np.hstack(variables), np.hstack(parameters))
        return {name: values[:, place] for name, place in self.outputs.items()}


def evaluate_rows(function: ca.Function, *arguments: Array) -> list[Array]:
    """A function of vectors applied to each row of its arguments."""
    count = len(arguments[0])
    buffer, call = function.map(count).buffer()
    inputs = [np.ascontiguousarray(argument, dtype=float).reshape(-1) for argument in arguments]
    outputs = [np.zeros(count * function.nnz_out(index)) for index in range(function.n_out())]
    for index, array in enumerate(inputs):
        buffer.set_arg(index, array.data)
    for index, array in enumerate(outputs):
        buffer.set_res(index, array.data)
    call()
    return [array.reshape(count, function.nnz_out(index)) for index, array in enumerate(outputs)]


@dataclass
class Block:
    """Copies of one element. Its parameters may be changed between solves."""

    element: Element
    variables: Sequence[Affine]
    parameters: list[Array]
    columns: Indices

    def __getitem__(self, output: str) -> Affine:
        columns = self.columns[:, self.element.outputs[output], None]
        return Affine(columns, np.ones(columns.shape))


@dataclass
class Rows:
    """Constraints. Their bounds may be changed between solves."""

    entries: Affine
    lower: Array
    upper: Array


class Solution(NamedTuple):
    converged: bool
    point: Array
    """The value of every column, for `Affine.at`."""
    raw: dict[str, Any]


class Program:
    def __init__(self) -> None:
        self._width = 1
        self._variables: list[tuple[Indices, Array, Array, Array]] = []
        self._blocks: list[Block] = []
        self._rows: list[Rows] = []
        self._kinks: list[tuple[Affine, Affine, Rows]] = []

    def variables(
        self, guess: ArrayLike, scale: ArrayLike = 1.0, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Affine:
        guess, scale, lower, upper = np.broadcast_arrays(np.asarray(guess, dtype=float), scale, lower, upper)
        columns = self._allocate(guess.shape)
        self._variables.append((columns.ravel(), *(np.ravel(v / scale) for v in (guess, lower, upper))))  # type: ignore[arg-type]
        return Affine(columns[..., None], np.asarray(scale, dtype=float)[..., None])

    def apply(self, element: Element, variables: Sequence[Affine], parameters: Sequence[Array]) -> Block:
        if element.kinks:
            point = np.ones(self._width)
            for columns, guess, _, _ in self._variables:
                point[columns] = guess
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

    def minimise(self, objective: Affine, options: dict[str, Any]) -> Solution:
        wide = any(block.element.value.nnz_in(0) > _WIDE_ELEMENT for block in self._blocks)
        self._options = {**_IPOPT, **({"mumps_pivot_order": 0} if wide else {}), **options}
        self._build(objective)
        self._options["max_cpu_time"] = 15 + len(self._free) / 100  # a last resort against a hang
        guess = np.concatenate([guess for _, guess, _, _ in self._variables])
        self._warm: ca.Function | None = None
        return self._solve(self._solver(self._options), {"x0": guess})

    def again(self, last: Solution) -> Solution:
        """Solve from an earlier solution, after a small change of parameters or bounds."""
        warm = {
            "warm_start_init_point": "yes",
            "mu_init": 100 * self._options["tol"],
            "mu_strategy": "monotone",
        }
        self._warm = self._warm or self._solver(self._options | warm)
        return self._solve(self._warm, {f"{name}0": last.raw[name] for name in ("x", "lam_x", "lam_g")})

    def multipliers(self, rows: Rows, solution: Solution) -> Array:
        """How fast the cost falls as the upper bounds of these rows rise."""
        place = next(index for index, own in enumerate(self._rows) if own is rows)
        first = sum(own.upper.size for own in self._rows[:place])
        return np.asarray(solution.raw["lam_g"].full().ravel()[first : first + rows.upper.size])

    def _allocate(self, shape: tuple[int, ...]) -> Indices:
        first, self._width = self._width, self._width + int(np.prod(shape))
        return np.arange(first, self._width).reshape(shape)

    def _solver(self, options: dict[str, Any]) -> ca.Function:
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        return ca.nlpsol("program", "ipopt", self._problem, {**quiet, **self._derivatives, "ipopt": options})

    def _solve(self, solver: ca.Function, start: dict[str, Any]) -> Solution:
        parameters = np.concatenate([np.hstack(block.parameters).ravel() for block in self._blocks])
        raw = solver(
            **start,
            p=parameters,
            lbx=np.concatenate([lower for _, _, lower, _ in self._variables]),
            ubx=np.concatenate([upper for _, _, _, upper in self._variables]),
            lbg=np.concatenate([rows.lower.ravel() for rows in self._rows]),
            ubg=np.concatenate([rows.upper.ravel() for rows in self._rows]),
        )
        if (stats := solver.stats())["return_status"] in _INTERRUPTED:
            raise KeyboardInterrupt  # CasADi catches it inside IPOPT, and reports it as a failed solve
        point = np.ones(self._width)
        point[self._free] = raw["x"].full().ravel()
        for block in self._blocks:
            inputs = np.hstack([group.at(point) for group in block.variables])
            point[block.columns] = evaluate_rows(block.element.value, inputs, np.hstack(block.parameters))[0]
        return Solution(stats["success"], point, raw)

    def _build(self, objective: Affine) -> None:
        self._free = np.concatenate([columns for columns, *_ in self._variables])
        ends = np.cumsum([0, *(rows.upper.size for rows in self._rows)]).tolist()
        spans = zip(self._rows, pairwise(ends), strict=True)
        rows, height = Terms.joined(rows.entries.terms(np.arange(*span)) for rows, span in spans), ends[-1]
        cost = objective.terms(np.arange(1))
        sizes = [sum(group.size for group in block.parameters) for block in self._blocks]
        w, p = ca.MX.sym("w", len(self._free)), ca.MX.sym("p", sum(sizes))
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", height)
        (f, _), (g, slope) = self._linear(cost, 1, w), self._linear(rows, height, w)
        g_too, jacobian, hessian = g, slope, ca.MX(w.numel(), w.numel())
        for block, own in zip(self._blocks, ca.vertsplit(p, np.cumsum([0, *sizes]).tolist()), strict=True):
            element, count = block.element, len(block.columns)
            stacked, gather = self._linear(_gather(block), count * element.value.nnz_in(0), w)
            inputs = ca.reshape(stacked, -1, count), ca.reshape(own, -1, count)
            to_rows, to_cost = rows.matrix(height, block.columns.ravel()), cost.matrix(1, block.columns.ravel())
            outputs = ca.vec(element.value.map(count)(*inputs))
            g += ca.mtimes(to_rows, outputs)
            if to_cost.nnz():
                f += ca.mtimes(to_cost, outputs)
            outputs, slopes = element.jacobian.map(count)(*inputs)
            g_too += ca.mtimes(to_rows, ca.vec(outputs))
            jacobian += ca.mtimes(to_rows, ca.mtimes(_diagonal(element.jacobian_pattern, slopes), gather))
            weights = ca.densify(ca.mtimes(to_rows.T, multipliers) + weight * to_cost.T)
            curvatures = element.hessian.map(count)(*inputs, ca.reshape(weights, -1, count))
            hessian += ca.mtimes(gather.T, ca.mtimes(_diagonal(element.hessian_pattern, curvatures), gather))
        self._problem = {"x": w, "p": p, "f": ca.densify(f), "g": g}
        self._derivatives = {
            "jac_g": ca.Function("nlp_jac_g", [w, p], [g_too, jacobian]),
            "hess_lag": ca.Function("nlp_hess_l", [w, p, weight, multipliers], [ca.triu(hessian)]),
        }

    def _linear(self, terms: Terms, height: int, w: ca.MX) -> tuple[ca.MX, ca.MX]:
        slope = ca.MX(terms.matrix(height, self._free))
        constant = np.bincount(terms.rows, terms.weights * (terms.columns == 0), height).astype(float)
        return ca.mac(slope, w, ca.MX(ca.DM(constant))), slope


def _gather(block: Block) -> Terms:
    """The matrix that gives each copy's variables, copy after copy."""
    ends = np.cumsum([0, *(group.shape[1] for group in block.variables)]).tolist()
    rows = np.arange(len(block.columns) * ends[-1]).reshape(len(block.columns), ends[-1])
    return Terms.joined(
        group.terms(rows[:, a:b]) for group, (a, b) in zip(block.variables, pairwise(ends), strict=True)
    )


def _diagonal(pattern: ca.Sparsity, nonzeros: ca.MX) -> ca.MX:
    whole = ca.kron(ca.Sparsity.diag(nonzeros.size2()), pattern)
    return ca.sparsity_cast(ca.densify(ca.vec(nonzeros)), whole) if pattern.nnz() else ca.MX(whole)
