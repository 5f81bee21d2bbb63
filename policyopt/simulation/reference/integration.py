"""The integration of one segment, from an event to the next."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.errors import RunError
from policyopt.simulation.reference.conditions import Condition
from policyopt.simulation.reference.graph import Kink, Terms
from policyopt.simulation.reference.monitor import Monitor, not_finite
from policyopt.simulation.reference.panels import Panel, Segment, series_of, times_in
from policyopt.simulation.reference.sampling import Thinning
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.state_events import EventLocator
from policyopt.simulation.reference.stepper import Step, Stepper

_NEGLIGIBLE_TAIL = 1e-240
"""The absolute tolerance on a series, somewhat above the stepper's on a compartment."""


class Integrator:
    """Integrates segments, and bisects each step into panels on which every followed term is resolved.

    `signals` gives the name of each term that the totals need. `shown` are further terms whose jumps count.
    """

    def __init__(self, state: State, signals: Mapping[int, str], shown: Terms, rtol: float) -> None:
        self.state, self.signals = state, signals
        self.monitor = Monitor(state)
        self.stepper = Stepper(state, rtol)
        self.thinning = Thinning(state.system.compiled.end)
        self.roots = (*state.rates, *signals, *state.history.subjects, *shown)
        self._sides: dict[Kink, int] = {}

    def advance(self, bound: float, conditions: Sequence[Condition]) -> Segment:
        """Integrate up to `bound`, or to the first state event before it."""
        state = self.state
        self._prepare(bound, conditions)
        segment = Segment(*state.discrete_state(), [])
        while state.time < bound:
            if (step := self.stepper.step()) is None:
                self._step_over_edge()
                break
            crossing = self._cover(step, segment.panels)
            state.time = step.end if crossing is None else crossing
            state.y = step.at(state.time)
            if crossing is not None:
                break
            state.refill_sojourns()
        return segment

    def empty_segment(self) -> Segment:
        """The present instant as a segment of no length, for a run that ends as it begins."""
        state = self.state
        state.select_branches(self.roots)
        times = times_in(state.time, state.time)
        inputs = state.points(times, np.tile(state.y[:, None], len(times)))
        panel = Panel(state.time, state.time, inputs, state.graph.program(tuple(self.signals)).over(inputs))
        self._check_finite(panel)
        return Segment(*state.discrete_state(), [panel])

    def _prepare(self, bound: float, conditions: Sequence[Condition]) -> None:
        """Fix the mode for a new segment, restart the stepper, and build the program for its panels."""
        state, graph = self.state, self.state.graph
        self._branching = (*self.roots, *(indicator for condition in conditions for indicator in condition.indicators))
        kinks = state.select_branches(self._branching)
        for kink in kinks:
            if self._sides.get(kink, graph.mode[kink.selector]) != graph.mode[kink.selector]:
                self.monitor.count_flip(kink)
            self._sides[kink] = graph.mode[kink.selector]
        for condition in conditions:
            condition.record_sides(state)
        state.history.limit = bound
        self.stepper.restart(bound)
        self._locator = locator = EventLocator(state, conditions, kinks, self.monitor.notices)
        followed = (*self.signals, *state.history.subjects, *locator.indicators)
        groups = (self.signals, state.history.subjects, locator.indicators, followed, locator.levels)
        self._rows = [slice(*pair) for pair in pairwise(accumulate(map(len, groups), initial=0))]
        self._program = graph.program((*followed, *map(graph.size, followed), *locator.levels))

    def _cover(self, step: Step, panels: list[Panel]) -> float | None:
        """Add panels up to the step's end or its first state event, and return the time of that event."""
        signals, subjects, events, sizes, levels = self._rows
        start, ends = step.start, [step.end]
        while ends:
            end = ends[-1]
            inputs, values = self._evaluate(step, start, end)
            share = (end - start) / (step.end - step.start)
            if end - start > self.state.lookahead and not self._converged(values[: events.stop], values[sizes], share):
                ends.append((start + end) / 2)
                continue
            crossing = self._locator.locate(step, start, end, values[events], values[sizes][events], values[levels])
            if crossing == start:
                return crossing
            if crossing is not None and crossing < end:
                end = crossing
                inputs, values = self._evaluate(step, start, end)
            self.thinning.append(panels, Panel(start, end, inputs, values[signals].copy()))
            if not np.isfinite(values[: events.stop]).all():
                self._check_finite(panels[-1])
                self._check_thresholds(start, values[events])
            self.monitor.check_levels(panels[-1], self.stepper.error_allowance())
            if self.state.history.subjects:
                self.state.history.record(start, end, values[subjects])
            if crossing is not None:
                return crossing
            start = ends.pop()
        return None

    def _evaluate(self, step: Step, start: float, end: float) -> tuple[Array, Array]:
        """The graph's inputs and the followed terms at the Chebyshev points of a panel."""
        self.monitor.count_panel(start)
        times = times_in(start, end)
        ys = step.dense(times)
        if end == step.end:
            ys[:, -1] = step.y
        inputs = self.state.points(times, ys)
        return inputs, self._program.over(inputs)

    def _converged(self, values: Array, sizes: Array, share: float) -> bool:
        """Whether each row's Chebyshev series has converged. Less is asked of a small share of a step.

        A row that is nowhere finite passes, since bisection cannot mend it.
        """
        tails = np.abs(series_of(values)[:, -2:]).sum(axis=1)
        converged = tails * share <= 10 * self.stepper.rtol * sizes.max(axis=1) + _NEGLIGIBLE_TAIL
        if np.isfinite(tails).all():
            return bool(converged.all())
        finite = np.isfinite(values)
        return bool(np.where(finite.all(axis=1), converged, ~finite.any(axis=1)).all())

    def _check_finite(self, panel: Panel) -> None:
        if not np.isfinite(self.state.graph.program(self.state.rates).over(panel.inputs)).all():
            raise self.monitor.breakdown(panel.start, panel.inputs[1 : 1 + len(self.state.y), 0])
        for name, row in zip(self.signals.values(), panel.signals, strict=True):
            if not np.isfinite(row).all():
                raise not_finite(name, panel.start, self.state.system.key)

    def _check_thresholds(self, time: float, indicators: Array) -> None:
        for (condition, threshold), row in zip(self._locator.thresholds, indicators, strict=False):
            if np.isnan(row).any():
                raise RunError(f"{threshold.node} has no value at time {time:.6g}", condition.key)

    def _step_over_edge(self) -> None:
        """Pass an edge beyond which a formula has no value, and which the stepper can only approach.

        Either a branch changes there, as in sqrt(max(x, 0)), or a compartment empties, as under sqrt(X).
        """
        state = self.state
        self.monitor.count_panel(state.time)
        failure = self.monitor.breakdown(state.time, state.y)
        mode = list(state.graph.mode)
        y = state.y + state.lookahead * np.array(state.values(state.rates))
        emptied = (state.y > 0) & (y <= 0) & np.isfinite(y)
        state.time, state.y = state.time + state.lookahead, np.where(emptied, 0.0, y)
        state.select_branches(self._branching)
        if not np.isfinite(y).all() or (state.graph.mode == mode and not emptied.any()):
            raise failure
