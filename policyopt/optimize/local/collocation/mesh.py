"""The mesh: collocation intervals fitted to a simulated run, with the run's values on them as the initial guess."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from policyopt.optimize.local.collocation.elements import Elements, Layout, lagrange
from policyopt.optimize.local.collocation.phases import Phases
from policyopt.optimize.nlp.affine import Indices
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import infected_compartments
from policyopt.simulation.base import objective_scale

MAX_INTERVALS = 6_000
_MIN_INTERVALS = 24
"""Before the horizon. The optimum may move fast where the start does not."""
_MAX_PASSES, _MAX_PARTS = 12, 6

_GRADED_EDGES = 4.0 ** np.arange(-8, 1)
"""A compartment that begins empty has no logarithm, so the first phase is cut at these shares, and begins late."""


class DelayProjection(NamedTuple):
    """A delayed term at each node: a weighted sum of its subject at earlier nodes, plus the history before time 0."""

    nodes: Indices
    weights: Array
    history: Array


class Mesh:
    """Radau intervals over the phases of a run. Interval i covers the shares `spans[i]` of the phase `phase[i]`.

    Attributes:
        logarithmic: Which states are carried as logarithms.
        lower_bounds: Of the states. Without logarithms, a delay model also admits an epidemic of negative size.
        times: For each interval, its start and its nodes.
        z, integrals: The run's states (or their logarithms) and integrals at those times.
        delayed: The delayed terms at the nodes, as the `projections` give them.
        scales: The scale of each state in each interval.
    """

    def __init__(self, phases: Phases, degree: int) -> None:
        self._simulator, self._evaluation, self.phases = phases.simulator, phases.evaluation, phases
        system, inputs = self._simulator.system, self._simulator.inputs
        self.layout = layout = system.cached("layout", lambda: Layout(system))
        self.constants = inputs.constants(self._evaluation.plan.decisions)
        states = phases.trace["before"][:, layout.states]
        infected_names = system.cached("infected", lambda: infected_compartments(system.compiled.dynamics))
        infected = np.isin(system.compartments, infected_names)[layout.states]
        never_empty = (states[1:] > 0).all(axis=0) & ((states[0] > 0) | infected) & (len(states) > 1)
        self.logarithmic = inputs.positive[layout.states] & never_empty & ~layout.jumping
        self._begins_empty = self.logarithmic & (states[0] <= 0)
        largest = np.abs(states).max(axis=0)
        self._largest = np.where(largest > 1e-9 * inputs.population, largest, inputs.population)
        self._scaled_locally = infected & ~self.logarithmic & (states > 0).all(axis=0)
        self.lower_bounds = np.where(self._scaled_locally, 0, -np.inf) if system.delays else -np.inf
        self._seed = states[0][states[0] > 0].min(initial=inputs.population)
        key = tuple(self.logarithmic.tolist()), degree
        self.elements = system.cached(key, lambda: Elements(layout, *key))
        self.radau = self.elements.radau
        self.phase, self.spans = np.arange(len(phases)), np.tile([0.0, 1.0], (len(phases), 1))
        if self._begins_empty.any():
            graded = np.column_stack([_GRADED_EDGES[:-1], _GRADED_EDGES[1:]])
            self.phase = np.append(np.zeros(len(graded), dtype=np.intp), self.phase[1:])
            self.spans = np.vstack([graded, self.spans[1:]])
        self._sample()

    def __len__(self) -> int:
        return len(self.phase)

    def fit(self, accuracy: float) -> None:
        """Split intervals until the run satisfies each to this relative accuracy (h-refinement)."""
        horizon = self._simulator.compiled.horizon
        lengths, longest = self.times[:, -1] - self.times[:, 0], min(horizon, self._evaluation.end) / _MIN_INTERVALS
        self.split(np.where(self.times[:, 0] < horizon, lengths / longest, 1) * (1 - 1e-9))
        for _ in range(_MAX_PASSES):
            ratios = np.nan_to_num(self._errors() / accuracy, nan=1e3)
            # The local error is of order degree + 1, and 1.15 is a safety factor.
            parts = np.where(ratios > 1, np.minimum(1.15 * ratios ** (1 / (self.radau.degree + 1)), _MAX_PARTS), 1)
            if (parts <= 1).all() or np.ceil(parts).sum() > MAX_INTERVALS:
                return
            self.split(parts)

    def inputs(self) -> tuple[list[Array], list[Array]]:
        """The interval element's variables and parameters along the run. Those of the interior maxima, last, are 0."""
        count, phases, layout = len(self), self.phases, self.layout
        modes, constants = phases.modes[self.phase], np.tile(self.constants, (count, 1))
        nodes, delayed = self.z[:, 1:].reshape(count, -1), self.delayed.reshape(count, -1)
        context = [phases.values[self.phase], modes[:, layout.mode_times], constants[:, layout.decisions]]
        parameters = [phases.given[self.phase], modes, constants, np.zeros((count, 3 * layout.paths.numel()))]
        return [self.z[:, 0], nodes, self.times[:, [0, -1]], delayed, *context], parameters

    def split(self, parts: Array) -> None:
        """Cut each interval into this many equal parts, rounded up."""
        counts = np.maximum(np.ceil(parts), 1).astype(np.intp)
        parent = np.repeat(np.arange(len(self)), counts)
        place = np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts)
        shares = np.column_stack([place, place + 1]) / counts[parent, None]
        self.phase = self.phase[parent]
        self.spans = self.spans[parent, :1] * (1 - shares) + self.spans[parent, 1:] * shares
        self._sample()

    def _sample(self) -> None:
        """Read the run at the nodes."""
        phases, points = self.phases, self.radau.points
        shares = self.spans[:, :1] * (1 - points) + self.spans[:, 1:] * points
        self.times = phases.times[self.phase, None] * (1 - shares) + phases.times[self.phase + 1, None] * shares
        within = phases.steps[:, self.phase, None]
        x, self.integrals = phases.trace.at(self.times, within)
        x = x[..., self.layout.states]
        self.z = np.where(self.logarithmic, np.log(np.maximum(x, 1e-300)), x)
        # Infection that cannot be put in logarithms still needs relative accuracy while it is small.
        local = np.maximum(np.abs(x).max(axis=1), self._seed)
        self.scales = np.where(self.logarithmic, 1.0, np.where(self._scaled_locally, local, self._largest))
        delays = self._simulator.inputs.delays(self._evaluation.plan)
        self.projections = [self._project_delay(*delay) for delay in delays]
        subjects = phases.trace.subjects_at(self.times[:, 1:], within)
        self.delayed = np.zeros_like(subjects)
        for index, (nodes, weights, history) in enumerate(self.projections):
            self.delayed[..., index] = (subjects[..., index].ravel()[nodes] * weights).sum(-1) + history

    def _errors(self) -> Array:
        """The largest relative local error in each interval, of a state or an integral."""
        outputs = self.elements.interval(*self.inputs())
        defects = outputs["defects"].reshape(len(self), self.radau.degree, -1)
        errors = np.abs(np.linalg.solve(self.radau.differentiation[1:].T, defects)).max(axis=1) / self.scales
        # An error in what is still far below the seed is soon swamped by what flows in.
        filled = np.maximum.accumulate(np.exp(np.minimum(self.z[:, -1] - np.log(self._seed), 0)), axis=0)
        errors *= np.where(self._begins_empty, filled, 1)
        quadrature_errors = np.abs(outputs["integrals"] - (self.integrals[:, -1] - self.integrals[:, 0]))
        return np.asarray(np.hstack([errors, 10 * quadrature_errors * self._integral_weights]).max(axis=1))

    @cached_property
    def _integral_weights(self) -> Array:
        """For each integral, the most that an error of 1 in it does to the objective or a constraint, relatively."""
        simulator, evaluation = self._simulator, self._evaluation
        jacobian = simulator.goal_slopes(evaluation)[0]
        scales = np.append(objective_scale(evaluation), simulator.typical_constraint_scales(evaluation)[:-1])
        weights = (np.abs(jacobian) / scales[:, None]).max(axis=0)
        rows = [simulator.system.totals.index(total) for total in simulator.system.integrands]
        return np.asarray(np.minimum(weights, 1 / simulator.typical_sizes(evaluation))[rows])

    def _project_delay(self, delay: float, history: float) -> DelayProjection:
        """The L2 projection of a delayed subject onto each interval's polynomials, which keeps its integral exactly."""
        radau, edges = self.radau, np.append(self.times[:, 0], self.times[-1, -1])
        lengths, shifted = np.diff(edges), edges + delay
        # The source intervals, which overlap each interval once they are shifted by the delay.
        first = np.maximum(np.searchsorted(shifted, edges[:-1], side="right") - 1, 0)
        last = np.searchsorted(shifted, edges[1:], side="left") - 1
        source = first[:, None] + np.arange(max(1, (last - first).max() + 1))
        exists = source < len(self)
        source = np.minimum(source, len(self) - 1)
        low = np.maximum(edges[:-1, None], shifted[source])
        overlap = np.where(exists, np.maximum(np.minimum(edges[1:, None], shifted[source + 1]) - low, 0), 0)
        # The inner products of the two intervals' bases, by Radau quadrature over each overlap.
        times = low[..., None] + overlap[..., None] * radau.nodes
        bases = lagrange(radau.nodes)
        here = np.array([basis((times - edges[:-1, None, None]) / lengths[:, None, None]) for basis in bases])
        there = np.array([basis((times - shifted[source, None]) / lengths[source, None]) for basis in bases])
        weights = np.einsum("jisq,kisq,is,q->ijsk", here, there, overlap / lengths[:, None], radau.weights)
        weights = weights.reshape(len(self), radau.degree, -1) / radau.weights[:, None]
        nodes = (source[..., None] * radau.degree + np.arange(radau.degree)).reshape(len(self), 1, -1)
        early = np.clip((shifted[0] - edges[:-1]) / lengths, 0, 1)
        of_history = np.column_stack([basis.integ()(early) for basis in bases]) / radau.weights
        return DelayProjection(np.broadcast_to(nodes, weights.shape), weights, history * of_history)
