"""Collocation intervals fitted to a run, and the run's own values on them as the first guess."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from policyopt.optimize.local.collocation.elements import Elements, Layout, lagrange
from policyopt.optimize.local.collocation.phases import Phases
from policyopt.optimize.nlp.affine import Indices
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.infected import infected_compartments
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

MOST_INTERVALS = 6_000

_HEAD_START = 4.0**-8
"""A compartment that begins empty has no logarithm, so the mesh begins this share of the first phase late."""


class Echo(NamedTuple):
    """A delayed term at each node, as a weighted sum of its subject at earlier nodes, plus a constant."""

    nodes: Indices
    weights: Array
    before: Array


class Mesh:
    """Interval i covers the shares `spans[i]` of the phase `phase[i]`."""

    def __init__(self, simulator: CasadiSimulator, evaluation: Evaluation, phases: Phases, degree: int) -> None:
        self._simulator, self._evaluation, self.phases = simulator, evaluation, phases
        system = simulator.system
        self.layout = layout = system.built("layout", lambda: Layout(system))
        self.constants = simulator.constants(evaluation.plan.decisions)
        visited = phases.trace["before"][:, layout.states]
        infected = system.built("infected", lambda: infected_compartments(simulator.compiled.dynamics))
        spreading = np.isin(system.compartments, infected)[layout.states]
        never_empty = (visited[1:] > 0).all(axis=0) & ((visited[0] > 0) | spreading) & (len(visited) > 1)
        self.logarithmic = simulator.positive[layout.states] & never_empty & ~layout.jumping
        self._filling = self.logarithmic & (visited[0] <= 0)
        largest = np.abs(visited).max(axis=0)
        self._largest = np.where(largest > 1e-9 * simulator.population, largest, simulator.population)
        self._spreading = spreading & ~self.logarithmic & (visited > 0).all(axis=0)
        self.floors = np.where(self._spreading & bool(system.delays), 0, -np.inf)
        """Without logarithms, a delay model's equations also admit an epidemic of negative size."""
        self._seed = visited[0][visited[0] > 0].min(initial=simulator.population)
        key = tuple(self.logarithmic.tolist()), degree
        self.elements = system.built(key, lambda: Elements(layout, *key))
        self.radau = self.elements.radau
        self.phase, self.spans = np.arange(len(phases)), np.tile([0.0, 1.0], (len(phases), 1))
        if self._filling.any():
            edges = _HEAD_START * 4.0 ** np.arange(9)
            self.phase = np.append(np.zeros(7, dtype=np.intp), self.phase)
            self.spans = np.vstack([np.column_stack([edges[:-1], edges[1:]]), self.spans[1:]])
        self._sample()

    def __len__(self) -> int:
        return len(self.phase)

    def fit(self, accuracy: float, longest: float) -> None:
        """Split intervals until none is longer than `longest` and the run satisfies each to `accuracy`."""
        lengths = self.times[:, -1] - self.times[:, 0]
        horizon = self._simulator.compiled.horizon
        self.split(np.where(self.times[:, 0] < horizon, lengths / longest, 1) * (1 - 1e-9))
        for _ in range(12):
            excess = np.nan_to_num(self._errors() / accuracy, nan=1e3)
            parts = np.where(excess > 1, np.minimum(1.15 * excess ** (1 / (self.radau.degree + 1)), 6), 1)
            if (parts <= 1).all() or np.ceil(parts).sum() > MOST_INTERVALS:
                return
            self.split(parts)

    def inputs(self) -> tuple[list[Array], list[Array]]:
        """The interval element's variables and parameters along the run."""
        count, phases, layout = len(self), self.phases, self.layout
        modes, constants = phases.modes[self.phase], np.tile(self.constants, (count, 1))
        own = [
            self.z[:, 0],
            self.z[:, 1:].reshape(count, -1),
            self.times[:, [0, -1]],
            self.delayed.reshape(count, -1),
        ]
        context = [phases.values[self.phase], modes[:, layout.times], constants[:, layout.decisions]]
        probes = np.zeros((count, 3 * layout.paths.numel()))
        return [*own, *context], [
            phases.given[self.phase],
            modes,
            constants,
            probes,
        ]

    def split(self, parts: Array) -> None:
        counts = np.maximum(np.ceil(parts), 1).astype(np.intp)
        parent = np.repeat(np.arange(len(self)), counts)
        place = np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts)
        shares = np.column_stack([place, place + 1]) / counts[parent, None]
        self.phase = self.phase[parent]
        self.spans = self.spans[parent, :1] * (1 - shares) + self.spans[parent, 1:] * shares
        self._sample()

    def _sample(self) -> None:
        phases, points = self.phases, self.radau.points
        shares = self.spans[:, :1] * (1 - points) + self.spans[:, 1:] * points
        self.times = phases.times[self.phase, None] * (1 - shares) + phases.times[self.phase + 1, None] * shares
        within = phases.steps[:, self.phase, None]
        x, self.integrals = phases.trace.at(self.times, within)
        x = x[..., self.layout.states]
        self.z = np.where(self.logarithmic, np.log(np.maximum(x, 1e-300)), x)
        # Infection that cannot be put in logarithms still needs relative accuracy while it is small.
        local = np.maximum(np.abs(x).max(axis=1), self._seed)
        self.scales = np.where(self.logarithmic, 1.0, np.where(self._spreading, local, self._largest))
        self.echoes: list[Echo] = []
        subjects = phases.trace.subjects_at(self.times[:, 1:], within)
        self.delayed = np.zeros_like(subjects)
        for index, (length, before) in enumerate(self._simulator.delays(self._evaluation.plan)):
            self.echoes.append(echo := self._echo(length, before))
            self.delayed[..., index] = (subjects[..., index].ravel()[echo.nodes] * echo.weights).sum(-1) + echo.before

    def _errors(self) -> Array:
        found = self.elements.interval(*self.inputs())
        defects = found["defects"].reshape(len(self), self.radau.degree, -1)
        errors = np.abs(np.linalg.solve(self.radau.slopes[1:].T, defects)).max(axis=1) / self.scales
        # An error in what is still far below the seed is soon swamped by what flows in.
        filled = np.maximum.accumulate(np.exp(np.minimum(self.z[:, -1] - np.log(self._seed), 0)), axis=0)
        errors *= np.where(self._filling, filled, 1)
        gains = self.integrals[:, -1] - self.integrals[:, 0]
        return np.asarray(np.hstack([errors, 10 * np.abs(found["integrals"] - gains) * self._stakes]).max(axis=1))

    @cached_property
    def _stakes(self) -> Array:
        """For each integral, the most that an error of 1 in it does to the objective or a constraint, relatively."""
        simulator, evaluation = self._simulator, self._evaluation
        slopes = simulator.goal_slopes(evaluation, evaluation.totals)[1]
        scales = np.append(objective_scale(evaluation), simulator.typical_constraint_scales(evaluation)[:-1])
        stakes = (np.abs(slopes) / scales[:, None]).max(axis=0)
        rows = [simulator.system.totals.index(total) for total in simulator.system.integrands]
        return np.asarray(np.minimum(stakes, 1 / simulator.typical_sizes(evaluation))[rows])

    def _echo(self, length: float, before: float) -> Echo:
        """Project the delayed subject onto each interval's polynomials. Its integral is then exactly kept."""
        radau, edges = self.radau, np.append(self.times[:, 0], self.times[-1, -1])
        spans, shifted = np.diff(edges), edges + length
        first = np.searchsorted(shifted, edges[:-1], side="right") - 1
        last = np.searchsorted(shifted, edges[1:], side="left") - 1
        source = np.maximum(first, 0)[:, None] + np.arange(max(1, (last - np.maximum(first, 0)).max() + 1))
        source, exists = np.minimum(source, len(self) - 1), source < len(self)
        low = np.maximum(edges[:-1, None], shifted[source])
        overlap = np.maximum(np.minimum(edges[1:, None], shifted[source + 1]) - low, 0) * exists
        times = low[..., None] + overlap[..., None] * radau.nodes
        bases = lagrange(radau.nodes)
        here = np.array([basis((times - edges[:-1, None, None]) / spans[:, None, None]) for basis in bases])
        there = np.array([basis((times - shifted[source, None]) / spans[source, None]) for basis in bases])
        weights = np.einsum("jisq,kisq,is,q->ijsk", here, there, overlap / spans[:, None], radau.weights)
        weights = weights.reshape(len(self), radau.degree, -1) / radau.weights[:, None]
        nodes = (source[..., None] * radau.degree + np.arange(radau.degree)).reshape(len(self), 1, -1)
        early = np.clip((shifted[0] - edges[:-1]) / spans, 0, 1)
        held = np.column_stack([basis.integ()(early) for basis in bases]) / radau.weights
        return Echo(np.broadcast_to(nodes, weights.shape), weights, before * held)
