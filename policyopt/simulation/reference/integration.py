"""From one instant to the next."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.errors import RunError
from policyopt.results.result import Notice
from policyopt.simulation.reference.conditions import Condition
from policyopt.simulation.reference.graph import Gate, Terms
from policyopt.simulation.reference.health import Health
from policyopt.simulation.reference.panels import Panel, Stretch, series_of, times_in
from policyopt.simulation.reference.sampling import Thinning
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.state_events import Watch
from policyopt.simulation.reference.stepper import Step, Stepper

_SMALLEST = 1e-240


class Integrator:
    """Covers each of the stepper's steps with panels on which all that is followed is well resolved.

    `signals` gives the name of each term that the totals need. `shown` are further terms whose jumps count.
    """

    def __init__(self, state: State, signals: Mapping[int, str], shown: Terms, rtol: float) -> None:
        self.state, self.signals = state, signals
        self.notices: dict[str, Notice] = {}
        self.health = Health(state, self.notices)
        self.stepper = Stepper(state, rtol)
        self.thinning = Thinning(state.system.compiled.end)
        self.roots = (*state.rates, *signals, *state.history.subjects, *shown)
        self._sides: dict[Gate, int] = {}

    def advance(self, bound: float, conditions: Sequence[Condition]) -> Stretch:
        """Go on to `bound`, or to the first crossing before it."""
        state = self.state
        self._prepare(bound, conditions)
        stretch = Stretch(*state.discrete(), [])
        while state.time < bound:
            if (step := self.stepper.step()) is None:
                self._step_over_edge()
                break
            crossing = self._cover(step, stretch.panels)
            state.time = step.end if crossing is None else crossing
            state.y = step.at(state.time)
            if crossing is not None:
                break
            state.refill_windows()
        return stretch

    def standstill(self) -> Stretch:
        """The present instant as a stretch, for a run that ends as it begins."""
        state = self.state
        state.settle(self.roots)
        times = times_in(state.time, state.time)
        inputs = state.points(times, np.tile(state.y[:, None], len(times)))
        panel = Panel(state.time, state.time, inputs, state.graph.program(tuple(self.signals)).over(inputs))
        self._check_finite(panel)
        return Stretch(*state.discrete(), [panel])

    def _prepare(self, bound: float, conditions: Sequence[Condition]) -> None:
        state, graph = self.state, self.state.graph
        self._branching = (*self.roots, *(gap for condition in conditions for gap in condition.gaps))
        gates = state.settle(self._branching)
        for gate in gates:
            if self._sides.get(gate, graph.mode[gate.selector]) != graph.mode[gate.selector]:
                self.health.count_flip(gate)
            self._sides[gate] = graph.mode[gate.selector]
        for condition in conditions:
            condition.take_sides(state)
        state.history.limit = bound
        self.stepper.restart(bound)
        self._watch = watch = Watch(state, conditions, gates, self.notices)
        followed = (*self.signals, *state.history.subjects, *watch.gaps)
        groups = (self.signals, state.history.subjects, watch.gaps, followed, watch.levels)
        self._rows = [slice(*pair) for pair in pairwise(accumulate(map(len, groups), initial=0))]
        self._program = graph.program((*followed, *map(graph.size, followed), *watch.levels))

    def _cover(self, step: Step, panels: list[Panel]) -> float | None:
        """Add panels up to the step's end or its first crossing, and return the time of that crossing."""
        signals, subjects, gaps, sizes, levels = self._rows
        start, ends = step.start, [step.end]
        while ends:
            end = ends[-1]
            inputs, values = self._evaluate(step, start, end)
            share = (end - start) / (step.end - step.start)
            if end - start > self.state.ahead and not self._resolved(values[: gaps.stop], values[sizes], share):
                ends.append((start + end) / 2)
                continue
            crossing = self._watch.first_crossing(step, start, end, values[gaps], values[sizes][gaps], values[levels])
            if crossing == start:
                return crossing
            if crossing is not None and crossing < end:
                end = crossing
                inputs, values = self._evaluate(step, start, end)
            self.thinning.append(panels, Panel(start, end, inputs, values[signals].copy()))
            if not np.isfinite(values[: gaps.stop]).all():
                self._check_finite(panels[-1])
                self._check_thresholds(start, values[gaps])
            self.health.check_levels(panels[-1], self.stepper.blur)
            if self.state.history.subjects:
                self.state.history.record(start, end, values[subjects])
            if crossing is not None:
                return crossing
            start = ends.pop()
        return None

    def _evaluate(self, step: Step, start: float, end: float) -> tuple[Array, Array]:
        self.health.count_panel(start)
        times = times_in(start, end)
        ys = step.dense(times)
        if end == step.end:
            ys[:, -1] = step.y
        inputs = self.state.points(times, ys)
        return inputs, self._program.over(inputs)

    def _resolved(self, values: Array, sizes: Array, share: float) -> bool:
        """Whether each row's series has died away. Less is asked of a small share of a step."""
        tails = np.abs(series_of(values)[:, -2:]).sum(axis=1)
        fine = tails * share <= 10 * self.stepper.rtol * sizes.max(axis=1) + _SMALLEST
        if np.isfinite(tails).all():
            return bool(fine.all())
        finite = np.isfinite(values)
        return bool(np.where(finite.all(axis=1), fine, ~finite.any(axis=1)).all())

    def _check_finite(self, panel: Panel) -> None:
        if not np.isfinite(self.state.graph.program(self.state.rates).over(panel.inputs)).all():
            raise self.health.breakdown(panel.start, panel.inputs[1 : 1 + len(self.state.y), 0])
        for name, row in zip(self.signals.values(), panel.signals, strict=True):
            if not np.isfinite(row).all():
                raise not_finite(name, panel.start, self.state.system.key)

    def _check_thresholds(self, time: float, gaps: Array) -> None:
        for (condition, threshold), row in zip(self._watch.thresholds, gaps, strict=False):
            if np.isnan(row).any():
                raise RunError(f"{threshold.node} has no value at time {time:.6g}", condition.key)

    def _step_over_edge(self) -> None:
        """Pass an edge beyond which a formula has no value, and which the stepper can only approach.

        Either a branch changes there, as in sqrt(max(x, 0)), or a compartment empties, as under sqrt(X).
        """
        state = self.state
        self.health.count_panel(state.time)
        failure = self.health.breakdown(state.time, state.y)
        mode = list(state.graph.mode)
        y = state.y + state.ahead * np.array(state.values(state.rates))
        emptied = (state.y > 0) & (y <= 0) & np.isfinite(y)
        state.time, state.y = state.time + state.ahead, np.where(emptied, 0.0, y)
        state.settle(self._branching)
        if not np.isfinite(y).all() or (state.graph.mode == mode and not emptied.any()):
            raise failure


def not_finite(name: str, time: float, key: str) -> RunError:
    return RunError(
        f"{name} is not a finite number at time {time:.6g}; look for a division by zero, "
        "or the root or logarithm of a negative number",
        key,
    )
