"""The main loop of a run: event iterations in the order of docs/timing.md, and the segments between them."""

import math
from bisect import bisect_right

import numpy as np

from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.results.run import Run
from policyopt.simulation.reference.conditions import Condition
from policyopt.simulation.reference.integration import Integrator
from policyopt.simulation.reference.measures import Measure
from policyopt.simulation.reference.panels import Segment
from policyopt.simulation.reference.sampling import sample, series_for
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.system import System
from policyopt.simulation.reference.totals import IMPLEMENTATIONS, RunRecord


def replay(compiled: CompiledProblem, plan: Plan, *, rtol: float = 1e-10) -> Run:
    """Simulate one plan to the relative tolerance `rtol`. Raises RunError if it cannot be run."""
    with np.errstate(all="ignore"):
        return _Simulation(compiled, plan, rtol).run()


class _Simulation:
    """One run of one plan."""

    def __init__(self, compiled: CompiledProblem, plan: Plan, rtol: float) -> None:
        self.compiled = compiled
        self.system = system = System(compiled, plan)
        self.measures = [Measure(system, measure) for measure in system.measures]
        self.stop_when = Condition(system, compiled.stop_when, "stop_when") if compiled.stop_when else None
        self.transfers = {
            name: (system.number(impulse.at, f"model.transfers.{name}.at"), system.term(impulse.amount))
            for name, impulse in compiled.dynamics.impulses.items()
        }
        self.totals = {total: IMPLEMENTATIONS[total.op] for total in compiled.totals}
        self.signals = {total: how.signals(system, total) for total, how in self.totals.items()}
        self.sampled = {str(total): system.term(total.args[0]) for total, how in self.totals.items() if how.sampled}
        self.series = series_for(system)
        self.state = State(system)
        names = {term: str(total) for total, terms in self.signals.items() for term in terms}
        self.integrator = Integrator(self.state, names, tuple(self.series.values()), rtol)
        self.segments: list[Segment] = []

    def run(self) -> Run:
        """Alternate event iterations and segments until the run ends."""
        state = self.state
        while True:
            before, y = state.discrete_state(), state.y
            stopped = self._iterate_events()
            if stopped or self._is_due(self.compiled.end):
                return self._finish(stopped)
            if state.history.lags:
                subjects = state.values(state.history.subjects)
                state.select_branches(self.integrator.roots)
                changed = state.discrete_state() != before or state.y is not y
                state.history.propagate(state.time, subjects, changed=changed)
            self._advance()

    def _is_due(self, moment: float) -> bool:
        return moment <= self.state.time + self.system.instant

    def _iterate_events(self) -> bool:
        """Do the event iteration at the present instant, and return whether `stop_when` ends the run."""
        state = self.state
        state.history.limit = math.inf
        self._apply_time_events()
        while not (self.stop_when and self.stop_when.holds(state)):
            if ending := [measure for measure in self.measures if measure.due_to_end(state)]:
                for measure in ending:
                    measure.end(state)
            elif beginning := [measure for measure in self.measures if measure.due_to_begin(state)]:
                amounts = [measure.amount(state) for measure in beginning]
                for measure, amount in zip(beginning, amounts, strict=True):
                    measure.begin(state, amount)
            else:
                return False
        return True

    def _apply_time_events(self) -> None:
        """Apply the time events that are due: new pieces of timetables, ends of ramps, and transfers."""
        state, graph = self.state, self.system.graph
        for table in self.system.timetables.values():
            piece = bisect_right(table.times, state.time + self.system.instant)
            graph.mode[table.selector], graph.values[table.leaf] = table.options[piece], table.values[piece]
        for measure in self.measures:
            measure.finish_ramp(state.time)
        due = [name for name, (time, _) in self.transfers.items() if self._is_due(time)]
        for name in due:
            amount = state.amount(self.transfers.pop(name)[1], f"model.transfers.{name}.amount")
            route = self.compiled.dynamics.impulses[name].route
            if route.source:
                self.integrator.monitor.check_transfer(name, route.source, amount)
            state.move(route, amount)

    def _next_time_event(self) -> float:
        """The time of the next time event."""
        state, instant = self.state, self.system.instant
        times = [state.history.next_discontinuity(), *(time for time, _ in self.transfers.values())]
        times += [measure.next_time_event(state.time) for measure in self.measures]
        for table in self.system.timetables.values():
            piece = bisect_right(table.times, state.time + instant)
            times += table.times[piece : piece + 1]
        edge = self.compiled.end if self._is_due(self.compiled.horizon) else self.compiled.horizon
        return float(min(times) if min(times) < edge - instant else edge)

    def _advance(self) -> None:
        """Integrate one segment, and arm the thresholds that it has stayed below."""
        state = self.state
        start, bound = state.time, self._next_time_event()
        candidates = [self.stop_when, *(measure.watched_condition(start) for measure in self.measures)]
        conditions = [condition for condition in candidates if condition]
        segment = self.integrator.advance(bound, conditions)
        if self._is_due(bound):
            state.time = bound
        lasted = state.time - start > self.system.instant
        if lasted and segment.panels:
            self.segments.append(segment)
        for condition in conditions:
            for threshold in condition.thresholds.values():
                threshold.armed = not threshold.reached and (lasted or threshold.armed)

    def _finish(self, stopped: bool) -> Run:
        """Close the running rounds, compute the totals and sample the trajectory."""
        for measure in self.measures:
            if measure.on:
                if self._is_due(self.compiled.horizon):
                    measure.release_isolated(self.state)
                measure.close(self.state.time)
        switches = sorted((switch for measure in self.measures for switch in measure.switches), key=lambda s: s.on)
        record = RunRecord(self.state, self.segments or [self.integrator.empty_segment()], switches, self.signals)
        # The values come first: they find the turning points at which the trajectory is sampled.
        totals = {total: how.value(record, total) for total, how in self.totals.items()}
        trajectory = sample(self.series | self.sampled, record, thinned=self.integrator.thinning.is_active())
        record.samples = {name: trajectory.series.pop(name) for name in self.sampled}
        sizes = {total: how.size(record, total, totals[total]) for total, how in self.totals.items()}
        warnings = self.integrator.monitor.warnings(stopped)
        return Run(totals, sizes, switches, self.state.time, stopped, trajectory, warnings)
