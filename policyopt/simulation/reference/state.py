"""The state of a run: the time, the continuous and discrete states, and the history."""

import math

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Route
from policyopt.problem.errors import RunError
from policyopt.simulation.reference.fixed_sojourn import find_sojourns
from policyopt.simulation.reference.graph import Kink, Program, Terms
from policyopt.simulation.reference.history import History
from policyopt.simulation.reference.system import System


class State:
    """The hybrid state of a run, and the evaluation of terms at it.

    `y` holds the compartments, then the remainder of each fixed sojourn. It is replaced, never changed in place.
    """

    def __init__(self, system: System) -> None:
        system.resolve_delays()
        self.system, self.graph = system, system.graph
        self.sojourns = find_sojourns(system)
        self.history = History(system, [cohort.inflow for sojourn in self.sojourns for cohort in sojourn.cohorts])
        self.indices = {name: index for index, name in enumerate(system.states)}
        self.rates = (*system.rates, *(sojourn.remainder_rate for sojourn in self.sojourns))
        remainders = [sojourn.remainder for sojourn in self.sojourns]
        self.graph.inputs += [system.time, *system.states.values(), *remainders, *system.delays]
        self.time = 0.0
        initial = list(system.initial.values())
        self.y: Array = np.array([*initial, *(initial[sojourn.compartment] for sojourn in self.sojourns)])
        self.lookahead = system.instant / 2
        """How far past an instant to look for what holds from it on."""

    def point(self, time: float, y: Array) -> list[float]:
        """The graph's inputs: the time, `y` and the delayed terms."""
        if self.system.delays:
            return [float(time), *y.tolist(), *self.history.at(float(time))]
        return [float(time), *y.tolist()]

    def evaluate(self, program: Program, time: float, y: Array) -> Array | list[float]:
        """Evaluate a program at one point. Arrays suit a vectorised program, and lists a scalar one."""
        if not program.layers:
            return program.at(self.point(time, y))
        past = self.history.at(float(time)) if self.system.delays else []
        return program.layers.at(np.concatenate([[time], y, past]))

    def points(self, times: Array, ys: Array) -> Array:
        """The graph's inputs, with a column for each time."""
        if self.system.delays:
            return np.vstack([times, ys, np.transpose([self.history.at(time) for time in times.tolist()])])
        return np.concatenate([times[None], ys])

    def select_branches(self, roots: Terms) -> list[Kink]:
        """Give the kinks under `roots` the branches that apply from now on, and return those kinks."""
        if not self.graph.kinks:
            return []
        return self.graph.select_branches(roots, self.point(self.time + self.lookahead, self.y))

    def values(self, roots: Terms) -> list[float]:
        """The present values of some terms."""
        self.select_branches(roots)
        return self.graph.program(roots).at(self.point(self.time, self.y))

    def values_ahead(self, roots: Terms) -> list[float]:
        """The values of some terms just after the present instant, by one Euler step."""
        y = self.y + self.lookahead * np.array(self.values(self.rates))
        return self.graph.program(roots).at(self.point(self.time + self.lookahead, y))

    def amount(self, term: int, key: str) -> float:
        """The present amount of an isolation or a transfer. Raises RunError if it cannot be moved."""
        (amount,) = self.values((term,))
        if not 0 <= amount < math.inf:
            raise RunError(f"the amount is {amount:g} at time {self.time:.6g}; it must be finite and not negative", key)
        return amount

    def content(self, compartment: str) -> float:
        return float(self.y[self.indices[compartment]])

    def move(self, route: Route, amount: float) -> None:
        """Apply an impulse. The remainder of a fixed sojourn changes with its compartment."""
        change = np.zeros(len(self.indices))
        for name, signed in zip(route, (-amount, amount), strict=True):
            if name:
                change[self.indices[name]] = signed
        self.y = self.y + np.append(change, change[[sojourn.compartment for sojourn in self.sojourns]])

    def refill_sojourns(self) -> None:
        """Recompute each compartment with a fixed sojourn from its past inflow."""
        if self.sojourns:
            self.y = self.y.copy()
            for index, sojourn in enumerate(self.sojourns, len(self.indices)):
                content = sum(cohort.content(self.history, self.time) for cohort in sojourn.cohorts)
                self.y[sojourn.compartment] = self.y[index] + content

    def discrete_state(self) -> tuple[list[int], list[float]]:
        """The discrete state, which changes only at events: the mode, and the values of the discrete leaves."""
        return list(self.graph.mode), [self.graph.values[leaf] for leaf in self.system.discrete_leaves]

    def restore(self, mode: list[int], values: list[float]) -> None:
        """Return to an earlier discrete state."""
        self.graph.mode[:] = mode
        for leaf, value in zip(self.system.discrete_leaves, values, strict=True):
            self.graph.values[leaf] = value
