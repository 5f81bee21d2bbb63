"""Element functions: small functions that are differentiated once and applied many times."""

from collections.abc import Sequence
from functools import lru_cache

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.kinks import lift
from policyopt.problem.arrays import Array
from policyopt.simulation.casadi.integrator.step_batch import BufferedFunction
from policyopt.simulation.casadi.system.symbol_vector import SX, column, offsets, slices


class Element:
    """Named outputs as a function of groups of variables and groups of parameters.

    Attributes:
        exact: (variables, parameters) -> the outputs as given, and the two sides of each kink.
        value: (variables and lifted maxima, parameters) -> the smooth outputs, then the complementarity terms.
        jacobian: The same inputs -> those outputs, and the nonzeros of their Jacobian.
        hessian: The same inputs, and a multiplier for each output -> the nonzeros of the weighted sum's Hessian.
        outputs: The place of each named output.
        kinks: The number of lifted maxima.
    """

    def __init__(
        self, variables: Sequence[SX], parameters: Sequence[SX], outputs: dict[str, SX], *, smoothed: Sequence[str] = ()
    ) -> None:
        """The kinks in the `smoothed` outputs become further variables, which a program adds by itself."""
        v, p = column(variables), column(parameters)
        lifted = lift(ca.cse(column(outputs[name] for name in smoothed)), v)
        self.exact = ca.Function("exact", [v, p], [column(outputs.values()), lifted.exact_sides])
        parts = ca.vertsplit(lifted.expressions, offsets(outputs[name].numel() for name in smoothed))
        outputs = outputs | dict(zip(smoothed, parts, strict=False)) | lifted.complementarity()
        self.kinks = lifted.maxima.numel()
        self.outputs = dict(zip(outputs, slices(entries.numel() for entries in outputs.values()), strict=True))
        v, out = column([v, lifted.maxima]), ca.cse(column(outputs.values()))
        multipliers = ca.SX.sym("multipliers", out.numel())
        jacobian, hessian = ca.jacobian(out, v), ca.hessian(ca.dot(multipliers, out), v)[0]
        self.value = ca.Function("value", [v, p], [out])
        self.jacobian = ca.Function("jacobian", [v, p], [out, column(jacobian.nonzeros())], {"cse": True})
        self.hessian = ca.Function("hessian", [v, p, multipliers], [column(hessian.nonzeros())], {"cse": True})
        self.jacobian_pattern, self.hessian_pattern = jacobian.sparsity(), hessian.sparsity()

    def __call__(self, variables: Sequence[Array], parameters: Sequence[Array]) -> dict[str, Array]:
        """The exact outputs for many copies: every array has a row for each."""
        values, _ = evaluate_rows(self.exact, np.hstack(variables), np.hstack(parameters))
        return {name: values[:, place] for name, place in self.outputs.items()}


@lru_cache(maxsize=16)
def mapped(function: ca.Function, count: int) -> ca.Function:
    """The function applied `count` times. It is cached, since mapping a large function costs more than running it."""
    return function.map(count)


def evaluate_rows(function: ca.Function, *arguments: Array) -> list[Array]:
    """A function of vectors applied to each row of its arguments."""
    count = len(arguments[0])
    inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
    buffered = BufferedFunction(mapped(function, count), inputs)
    buffered.call()
    return [array.reshape(count, function.nnz_out(index)) for index, array in enumerate(buffered.outputs)]
