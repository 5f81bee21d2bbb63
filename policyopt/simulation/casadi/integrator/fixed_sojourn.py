"""Compartments that people leave a fixed time after they enter, kept accurate as they empty.

Inflow minus delayed inflow keeps the round-off of the epidemic's height, which would seed the next outbreak. So as
such a compartment falls, it is reinitialised from its integral form, by quadrature over the stored steps. Where its
rate is

    -decay X + sum of weight * (subject - exp(-decay lag) * delayed subject),

X is a remainder, which only decays and jumps, plus each weight times what has survived of its subject over the lag.
Whether the rate has that form can depend on the numbers, so each step checks it.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.expressions.tree import Node
from policyopt.simulation.casadi.integrator.history import HEADER
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, all_of, column

_FORM_TOLERANCE = 1e-13
"""A rate has the form above if it differs by no more than this share of its terms, which is round-off."""
_EMPTIED = 1e-9
"""A compartment that falls to this share of itself in one step has emptied."""
_FALL = 16
"""A compartment is reinitialised whenever it has fallen by this factor."""
_COMPLEX_STEP = 1e-30
"""So small that its square is lost to round-off."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class _Sojourn(NamedTuple):
    """One compartment's rate in the form above, with a weight for each delay. `fits` says whether that is exact."""

    row: int
    decay: SX
    weights: SX
    fits: SX


def _terms(node: Node) -> list[Node]:
    return [term for part in node.args for term in _terms(part)] if node.op == "+" else [node]


class FixedSojourns:
    """Finds a system's fixed sojourns, and adds two entries to the state for each.

    They are "remainder NAME", and "valid NAME" for whether the integral form has held throughout the run.

    Attributes:
        states_and_remainders: Two columns, with a row for each compartment. An impulse moves both alike.
        coefficients: Each sojourn's decay, weights and lags.
        rows: For each, where its compartment, its remainder and its validity stand in the state.
    """

    def __init__(self, system: HybridSystem, state: SymbolVector) -> None:
        self._system, self._state = system, state
        self._sojourns: dict[str, _Sojourn] = {}
        if system.delays:
            self._varying = column(system.inputs()[:-1])  # All but the constants.
            candidates = {name: self._decompose(row, name) for row, name in enumerate(system.compartments)}
            self._sojourns = {name: sojourn for name, sojourn in candidates.items() if not sojourn.weights.is_zero()}
        self.states_and_remainders = ca.horzcat(system.x, ca.SX.zeros(system.x.numel()))
        past_subjects = column(delay.before for delay in system.delays)
        for name, (row, _, weights, _) in self._sojourns.items():
            self.states_and_remainders[row, 1] = state.add(f"remainder {name}", system.initial[row])
            state.add(f"valid {name}", ca.norm_1(weights * past_subjects) == 0, discrete=True)
        lags = column(delay.length for delay in system.delays)
        self.coefficients = column(column([decay, weights, lags]) for _, decay, weights, _ in self._sojourns.values())
        kinds = ("state", "remainder", "valid")
        self.rows = [[state.index(f"{kind} {name}") for kind in kinds] for name in self._sojourns]

    def _constant_slope(self, expression: SX, symbol: SX) -> SX:
        """The derivative by a symbol if that is constant through a run, and otherwise 0."""
        slope = ca.densify(ca.jacobian(expression, symbol))
        return ca.SX(0) if ca.depends_on(slope, self._varying) else slope

    def _decompose(self, row: int, name: str) -> _Sojourn:
        """Read the decay and the weights off a compartment's rate."""
        system, delayed = self._system, self._system.symbols.delayed.vector()
        rate, level = system.rates[row], system.x[row]
        parts = map(system.resolver.actual, _terms(system.compiled.dynamics.rates[name]))
        decay = -sum(self._constant_slope(part, level) for part in parts)
        factors = column(self._constant_slope(rate, symbol) for symbol in ca.vertsplit(delayed))
        weights = -factors * ca.exp(decay * column(delay.length for delay in system.delays))
        terms = column([decay * level, -factors * delayed, -weights * column(delay.subject for delay in system.delays)])
        return _Sojourn(row, decay, weights, ca.fabs(rate + ca.sum1(terms)) <= _FORM_TOLERANCE * ca.norm_1(terms))

    def floors(self, floors: SX) -> SX:
        """The error floors, made negative for each valid sojourn: it keeps its relative accuracy however low."""
        floors = ca.SX(floors)
        for name, (row, *_) in self._sojourns.items():
            floors[row] = ca.if_else(self._state[f"valid {name}"], -ca.fabs(floors[row]), floors[row])
        return floors

    def with_remainders(self, remainders: SX) -> Changes:
        """The changes that set the remainders, given a row for each compartment."""
        return {f"remainder {name}": remainders[sojourn.row] for name, sojourn in self._sojourns.items()}

    def advance(self, h: SX, x_after: SX) -> Changes:
        """The changes over a step of length `h` that ends in the states `x_after`."""
        changes: Changes = {}
        for name, (row, decay, _, fits) in self._sojourns.items():
            valid = all_of(self._state[f"valid {name}"], fits)
            remainder = self._state[f"remainder {name}"] * ca.exp(-decay * h)
            # When the inflow has stopped, the last to leave must leave nothing behind.
            emptied = all_of(valid, ca.fabs(x_after[row]) < _EMPTIED * ca.fabs(self._system.x[row]), remainder == 0)
            changes[f"state {name}"] = ca.if_else(emptied, 0, x_after[row])
            changes |= {f"valid {name}": valid, f"remainder {name}": remainder}
        return changes


class Reinitialiser:
    """Recomputes the fixed sojourns from their integral form, between the batches of one run."""

    def __init__(self, sojourns: FixedSojourns, coefficients: Array, layers: int) -> None:
        self._rows = sojourns.rows
        self._highest = [0.0] * len(sojourns.rows)
        self._coefficients = _as_complex(coefficients.reshape(layers, -1))

    def __call__(self, state: Array, history: Array) -> None:
        """Overwrite in `state` each valid sojourn that has fallen far enough since it was highest or last checked."""
        for index, (row, remainder_row, valid_row) in enumerate(self._rows):
            level, highest = abs(state[0, row]), self._highest[index]
            if level > highest:
                self._highest[index] = level
            elif state[0, valid_row] and level * _FALL < highest:
                time, remainder = _as_complex(state[:, [1, remainder_row]]).T
                coefficients = np.split(self._coefficients, len(self._rows), axis=1)[index]
                parts = np.column_stack([remainder, _survivors(time, coefficients, history)])
                # Large parts that cancel would bring more round-off than they remove.
                if np.abs(parts[0].real).sum() < highest:
                    total = parts.sum(axis=1)
                    state[0, row], state[1:, row] = total[0].real, total[1:].imag / _COMPLEX_STEP
                self._highest[index] = level


def _as_complex(layers: Array) -> Array:
    """Each layer of derivatives as a complex step from the values, which carries it through plain arithmetic.

    Squire and Trapp, "Using complex variables to estimate derivatives of real functions", SIAM Review, 1998.
    """
    stepped: Array = layers[0] + 1j * _COMPLEX_STEP * layers
    stepped[0] = layers[0]
    return stepped


def _survivors(time: Array, coefficients: Array, history: Array) -> Array:
    """For each delay, its weight times what has survived of its subject, by Gauss-Legendre quadrature of each step."""
    decay = coefficients[:, :1, None]
    weights, lags = np.split(coefficients[:, 1:], 2, axis=1)
    survivors = np.zeros_like(weights)
    for delay in np.flatnonzero(weights[0]):
        earliest = time - lags[:, delay]
        first = np.searchsorted(history[:, 0, 0], earliest[0].real, side="right") - 1
        steps = _as_complex(history[first:].swapaxes(0, 1))[..., None]
        start, length = steps[:, :, 0], steps[:, :, 1]
        a, b, c, d = (steps[:, :, HEADER + 4 * delay + power] for power in range(4))
        low = np.zeros_like(start)  # The fraction of each step that lies before the earliest entry.
        low[:, 0] = (earliest[:, None] - start[:, 0]) / length[:, 0]
        s = low + (1 - low) * (_NODES + 1) / 2
        surviving = (a + s * (b + s * (c + s * d))) * np.exp(decay * (start + s * length - time[:, None, None]))
        survivors[:, delay] = weights[:, delay] * (surviving * length * (1 - low) * _WEIGHTS / 2).sum(axis=(1, 2))
    return survivors
