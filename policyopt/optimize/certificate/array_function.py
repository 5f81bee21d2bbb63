"""A CasADi function evaluated on NumPy arrays, one instruction at a time.

On thousands of points that is about as fast as compiled code, and it needs no compiler.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from policyopt.optimize.certificate.base import NoBoundError
from policyopt.problem.arrays import Array
from policyopt.simulation.casadi.system.symbol_vector import SX, column


def _as_number(truth: np.ufunc) -> Callable[..., Any]:
    return lambda *operands: 1.0 * truth(*operands)


OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_TWICE: lambda value: 2 * value,
    ca.OP_SQ: np.square,
    ca.OP_INV: np.reciprocal,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_SQRT: np.sqrt,
    ca.OP_EXP: np.exp,
    ca.OP_LOG: np.log,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_FABS: np.abs,
    ca.OP_FMIN: np.minimum,
    ca.OP_FMAX: np.maximum,
    ca.OP_LT: _as_number(np.less),
    ca.OP_LE: _as_number(np.less_equal),
    ca.OP_EQ: _as_number(np.equal),
    ca.OP_NE: _as_number(np.not_equal),
    ca.OP_NOT: _as_number(np.logical_not),
    ca.OP_AND: _as_number(np.logical_and),
    ca.OP_OR: _as_number(np.logical_or),
    ca.OP_IF_ELSE_ZERO: lambda condition, value: np.where(condition, value, 0.0),
}
_WORK = {ca.OP_EXP: 6, ca.OP_LOG: 6, ca.OP_SIN: 15, ca.OP_COS: 15, ca.OP_POW: 20, ca.OP_CONSTPOW: 20}
"""Of the operations that take longer than a multiplication."""


class ArrayFunction:
    """A column of expressions as a function of scalar symbols, each of which may be given a number or an array.

    Attributes:
        size: The number of expressions.
        work: The work of one evaluation at one point.
    """

    def __init__(self, symbols: SX, expressions: SX) -> None:
        function = ca.Function("on_arrays", [symbols], [column([expressions])], {"cse": True})
        self.size, self.work = int(function.nnz_out(0)), 0
        self._registers = function.sz_w()
        self._instructions = []
        for index in range(function.n_instructions()):
            code = function.instruction_id(index)
            if code not in (*OPERATIONS, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT):
                raise NoBoundError("the model uses an operation that the bound does not know")
            operands = (
                function.instruction_constant(index) if code == ca.OP_CONST else function.instruction_input(index)
            )
            self._instructions.append((code, operands, function.instruction_output(index)[-1]))
            if code not in (ca.OP_CONST, ca.OP_INPUT):
                self.work += _WORK.get(code, 1)

    def __call__(self, arguments: Sequence[Array | float], out: Array) -> Array:
        """Fill `out`, which has a row for each expression, and return it."""
        for row, value in enumerate(self.interpret(arguments, float, _operate)):
            out[row] = value
        return out

    def interpret(
        self, arguments: Sequence[Any], constant: Callable[[float], Any], operate: Callable[[int, list[Any]], Any]
    ) -> list[Any]:
        """The expressions' values in some arithmetic, which gives a meaning to each constant and each operation."""
        registers: list[Any] = [None] * self._registers
        results: list[Any] = [None] * self.size
        for code, operands, place in self._instructions:
            if code == ca.OP_CONST:
                registers[place] = constant(operands)
            elif code == ca.OP_INPUT:
                registers[place] = arguments[operands[1]]
            elif code == ca.OP_OUTPUT:
                results[place] = registers[operands[0]]
            else:
                registers[place] = operate(code, [registers[operand] for operand in operands])
        return results


def _operate(code: int, operands: list[Any]) -> Any:
    return OPERATIONS[code](*operands)
