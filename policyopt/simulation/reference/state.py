"""Where a run stands: the time, the compartments, and the past."""

import math
from collections.abc import Iterable

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.dynamics import Route
from policyopt.problem.errors import RunError
from policyopt.simulation.reference.fixed_sojourn import find_windows
from policyopt.simulation.reference.graph import Gate, Program, Terms
from policyopt.simulation.reference.history import History
from policyopt.simulation.reference.system import System


class State:
    """`y` holds the compartments, then each window's remainder. It is replaced, never changed in place."""

    def __init__(self, system: System) -> None:
        system.resolve_delays()
        self.system, self.graph = system, system.graph
        self.windows = find_windows(system)
        self.history = History(system, [span.inflow for window in self.windows for span in window.spans])
        self.places = {name: place for place, name in enumerate(system.states)}
        self.rates = (*system.rates, *(window.remainder_rate for window in self.windows))
        remainders = [window.remainder for window in self.windows]
        self.graph.inputs += [system.time, *system.states.values(), *remainders, *system.delays]
        self.time = 0.0
        initial = list(system.initial.values())
        self.y: Array = np.array([*initial, *(initial[window.compartment] for window in self.windows)])
        self.ahead = system.instant / 2
        """How far past an instant to look for what holds from it on."""

    def point(self, time: float, y: Array) -> list[float]:
        if self.system.delays:
            return [float(time), *y.tolist(), *self.history.at(float(time))]
        return [float(time), *y.tolist()]

    def evaluate(self, program: Program, time: float, y: Array) -> Array | list[float]:
        """Arrays suit a wide program, and lists a narrow one."""
        if not program.layers:
            return program.at(self.point(time, y))
        past = self.history.at(float(time)) if self.system.delays else []
        return program.layers.at(np.concatenate([[time], y, past]))

    def points(self, times: Array, ys: Array) -> Array:
        if self.system.delays:
            return np.vstack([times, ys, np.transpose([self.history.at(time) for time in times.tolist()])])
        return np.concatenate([times[None], ys])

    def settle(self, roots: Terms) -> list[Gate]:
        if not self.graph.gates:
            return []
        return self.graph.settle(roots, self.point(self.time + self.ahead, self.y))

    def values(self, roots: Terms) -> list[float]:
        self.settle(roots)
        return self.graph.program(roots).at(self.point(self.time, self.y))

    def values_ahead(self, roots: Terms) -> list[float]:
        y = self.y + self.ahead * np.array(self.values(self.rates))
        return self.graph.program(roots).at(self.point(self.time + self.ahead, y))

    def amount(self, term: int, key: str) -> float:
        (amount,) = self.values((term,))
        if not 0 <= amount < math.inf:
            raise RunError(f"the amount is {amount:g} at time {self.time:.6g}; it must be finite and not negative", key)
        return amount

    def holds(self, compartment: str) -> float:
        return float(self.y[self.places[compartment]])

    def move(self, route: Route, amount: float) -> None:
        change = np.zeros(len(self.places))
        for name, signed in zip(route, (-amount, amount), strict=True):
            if name:
                change[self.places[name]] = signed
        self.y = self.y + np.append(change, change[[window.compartment for window in self.windows]])

    def refill_windows(self) -> None:
        if self.windows:
            self.y = self.y.copy()
            for place, window in enumerate(self.windows, len(self.places)):
                content = sum(span.content(self.history, self.time) for span in window.spans)
                self.y[window.compartment] = self.y[place] + content

    def discrete(self) -> tuple[list[int], list[float]]:
        """All that changes only at instants."""
        return list(self.graph.mode), [self.graph.values[leaf] for leaf in self.system.held]

    def restore(self, mode: list[int], held: Iterable[float]) -> None:
        self.graph.mode[:] = mode
        for leaf, value in zip(self.system.held, held, strict=True):
            self.graph.values[leaf] = value
