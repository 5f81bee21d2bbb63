"""Compartments that people leave a fixed time after they enter.

Inflow minus delayed inflow keeps the round-off of the epidemic's height, which would seed the next outbreak. So as
such a compartment falls, it is set afresh from the stored steps. Where its rate is

    -decay X + sum of weight * (subject - exp(-decay lag) * delayed subject),

X is a remainder, which only decays and jumps, plus each weight times what has survived of its subject over the lag.
Whether the rate has that form can depend on the numbers, so each step checks it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.dynamics import Route
from policyopt.problem.expressions.tree import Node
from policyopt.simulation.casadi.integrator.history import HEAD
from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, all_of, column

_CANCELS = 1e-13
_EMPTIED = 1e-9
_FALL = 16
"""A compartment is set afresh whenever it has fallen by this factor."""

_NUDGE = 1e-30
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class _Window(NamedTuple):
    row: int
    decay: SX
    weights: SX
    balanced: SX


def _terms(node: Node) -> Iterator[Node]:
    if node.op == "+":
        for part in node.args:
            yield from _terms(part)
    else:
        yield node


class FixedSojourns:
    def __init__(self, system: System, state: SymbolVector) -> None:
        self._system, self._state = system, state
        self._varying = column(entry for place, entry in enumerate(system.inputs()) if place != 6)
        found = {name: self._window(row, name) for row, name in enumerate(system.compartments) if system.delays}
        self._windows = {name: window for name, window in found.items() if not window.weights.is_zero()}
        befores = column(delay.before for delay in system.delays)
        for name, window in self._windows.items():
            state.add(f"remainder {name}", system.initial[window.row])
            state.add(f"sound {name}", ca.norm_1(window.weights * befores) == 0, discrete=True)
        lags = column(delay.length for delay in system.delays)
        self.numbers = column(column([own.decay, own.weights, lags]) for own in self._windows.values())
        """Each window's decay, weights and lags."""
        kinds = ("state", "remainder", "sound")
        self.rows = [tuple(state.index(f"{kind} {name}") for kind in kinds) for name in self._windows]

    def _fixed_slope(self, expression: SX, symbol: SX) -> SX:
        slope = ca.densify(ca.jacobian(expression, symbol))
        return ca.SX(0) if ca.depends_on(slope, self._varying) else slope

    def _window(self, row: int, name: str) -> _Window:
        system = self._system
        rate, level, delayed = system.rates[row], system.x[row], system.symbols.delayed.vector()
        parts = map(system.resolver.actual, _terms(system.compiled.dynamics.rates[name]))
        decay = -sum(self._fixed_slope(part, level) for part in parts)
        factors = column(self._fixed_slope(rate, symbol) for symbol in ca.vertsplit(delayed))
        weights = -factors * ca.exp(decay * column(delay.length for delay in system.delays))
        terms = column([decay * level, -factors * delayed, -weights * column(own.subject for own in system.delays)])
        return _Window(row, decay, weights, ca.fabs(rate + ca.sum1(terms)) <= _CANCELS * ca.norm_1(terms))

    def floors(self, floors: SX) -> SX:
        """A window keeps its relative accuracy however low it gets."""
        floors = ca.SX(floors)
        for name, window in self._windows.items():
            floor = floors[window.row]
            floors[window.row] = ca.if_else(self._state[f"sound {name}"], -ca.fabs(floor), floor)
        return floors

    def moved(self, moves: Sequence[tuple[Route, SX]]) -> Changes:
        changes: Changes = {}
        for route, amount in moves:
            for name, sign in zip(route, (-1, 1), strict=True):
                if name in self._windows:
                    slot = f"remainder {name}"
                    changes[slot] = changes.get(slot, self._state[slot]) + sign * amount
        return changes

    def advanced(self, h: SX, x_after: SX) -> Changes:
        changes: Changes = {}
        for name, (row, decay, _, balanced) in self._windows.items():
            sound = all_of(self._state[f"sound {name}"], balanced)
            remainder = self._state[f"remainder {name}"] * ca.exp(-decay * h)
            # When the inflow has stopped, the last to leave must leave nothing behind.
            emptied = all_of(sound, ca.fabs(x_after[row]) < _EMPTIED * ca.fabs(self._system.x[row]), remainder == 0)
            changes[f"state {name}"] = ca.if_else(emptied, 0, x_after[row])
            changes |= {f"sound {name}": sound, f"remainder {name}": remainder}
        return changes


class Refills:
    """Sets the windows afresh during one run. Arrays hold the values, and then one layer a derivative."""

    def __init__(self, windows: FixedSojourns, numbers: Array, layers: int) -> None:
        self._rows, self._highest = windows.rows, [0.0] * len(windows.rows)
        self._numbers = _as_complex(numbers.reshape(layers, -1))

    def __call__(self, state: Array, history: Array) -> None:
        for index, (row, remainder, sound) in enumerate(self._rows):
            level, highest = abs(state[0, row]), self._highest[index]
            if level > highest:
                self._highest[index] = level
            elif state[0, sound] and level * _FALL < highest:
                time, left = _as_complex(state[:, [1, remainder]]).T
                numbers = np.split(self._numbers, len(self._rows), axis=1)[index]
                parts = np.column_stack([left, _contents(time, numbers, history)])
                if np.abs(parts[0].real).sum() < highest:
                    total = parts.sum(axis=1)
                    state[0, row], state[1:, row] = total[0].real, total[1:].imag / _NUDGE
                self._highest[index] = level


def _as_complex(layered: Array) -> Array:
    """Complex steps, which carry the derivatives through plain arithmetic."""
    nudged: Array = layered[0] + 1j * _NUDGE * layered
    nudged[0] = layered[0]
    return nudged


def _contents(time: Array, numbers: Array, history: Array) -> Array:
    """For each delay, its weight times what has survived of its subject."""
    decay, (weights, lags) = numbers[:, :1, None], np.split(numbers[:, 1:], 2, axis=1)
    contents = np.zeros_like(weights)
    for delay in np.flatnonzero(weights[0]):
        opening = time - lags[:, delay]
        first = np.searchsorted(history[:, 0, 0], opening[0].real, side="right") - 1
        steps = _as_complex(history[first:].swapaxes(0, 1))[..., None]
        start, length = steps[:, :, 0], steps[:, :, 1]
        a, b, c, d = (steps[:, :, HEAD + 4 * delay + power] for power in range(4))
        low = np.zeros_like(start)
        low[:, 0] = (opening[:, None] - start[:, 0]) / length[:, 0]
        s = low + (1 - low) * (_NODES + 1) / 2
        surviving = (a + s * (b + s * (c + s * d))) * np.exp(decay * (start + s * length - time[:, None, None]))
        contents[:, delay] = weights[:, delay] * (surviving * length * (1 - low) * _WEIGHTS / 2).sum(axis=(1, 2))
    return contents
