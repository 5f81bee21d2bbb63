"""A whole run: its instants, in the order that docs/timing.md lays down, and the stretches between them."""

import math
from bisect import bisect_right

import numpy as np

from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.expressions.tree import Node
from policyopt.problem.totals import MEASURE_TOTALS
from policyopt.results.result import Notice
from policyopt.results.run import Run
from policyopt.results.warnings import Code
from policyopt.simulation.reference.conditions import Condition
from policyopt.simulation.reference.integration import Integrator, not_finite
from policyopt.simulation.reference.measures import Measure
from policyopt.simulation.reference.panels import Stretch
from policyopt.simulation.reference.sampling import sample, series_for
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.system import System
from policyopt.simulation.reference.totals import Record, measure_total, signals_for


def replay(compiled: CompiledProblem, plan: Plan, *, rtol: float = 1e-10) -> Run:
    """Simulate one plan. Raises RunError if it cannot be run."""
    with np.errstate(all="ignore"):
        return _Simulation(compiled, plan, rtol).run()


class _Simulation:
    def __init__(self, compiled: CompiledProblem, plan: Plan, rtol: float) -> None:
        self.compiled = compiled
        self.system = system = System(compiled, plan)
        self.measures = [Measure(system, handles) for handles in system.measures]
        self.stop_when = Condition(system, compiled.stop_when, "stop_when") if compiled.stop_when else None
        self.transfers = {
            name: (system.number(pulse.at, f"model.transfers.{name}.at"), system.term(pulse.amount))
            for name, pulse in compiled.dynamics.impulses.items()
        }
        self.signals = signals_for(system)
        self.finals = {total: system.term(total.args[0]) for total in compiled.totals if total.op == "final"}
        self.series = series_for(system)
        self.state = State(system)
        names = {term: str(total) for total, terms in self.signals.items() for term in terms}
        self.integrator = Integrator(self.state, names, tuple(self.series.values()), rtol)
        self.stretches: list[Stretch] = []

    def run(self) -> Run:
        state = self.state
        while True:
            before, y = state.discrete(), state.y
            stopped = self._instant()
            if stopped or self._passed(self.compiled.end):
                return self._finish(stopped)
            if state.history.lags:
                subjects = state.values(state.history.subjects)
                state.settle(self.integrator.roots)
                state.history.echo(state.time, subjects, changed=state.discrete() != before or state.y is not y)
            self._advance()

    def _passed(self, moment: float) -> bool:
        return moment <= self.state.time + self.system.instant

    def _instant(self) -> bool:
        """Work through the present instant, and say whether `stop_when` ends the run in it."""
        state = self.state
        state.history.limit = math.inf
        self._follow_clock()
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

    def _follow_clock(self) -> None:
        state, graph = self.state, self.system.graph
        for table in self.system.timetables.values():
            piece = bisect_right(table.times, state.time + self.system.instant)
            graph.mode[table.selector], graph.values[table.leaf] = table.options[piece], table.values[piece]
        for measure in self.measures:
            measure.finish_ramp(state.time)
        for name in [name for name, (time, _) in self.transfers.items() if self._passed(time)]:
            amount = state.amount(self.transfers.pop(name)[1], f"model.transfers.{name}.amount")
            route = self.compiled.dynamics.impulses[name].route
            if route.source:
                self.integrator.health.check_transfer(name, route.source, amount)
            state.move(route, amount)

    def _next_time(self) -> float:
        """The next instant that is known in advance."""
        state, instant = self.state, self.system.instant
        times = [state.history.next_echo(), *(time for time, _ in self.transfers.values())]
        times += [measure.next_time(state.time) for measure in self.measures]
        for table in self.system.timetables.values():
            piece = bisect_right(table.times, state.time + instant)
            times += table.times[piece : piece + 1]
        edge = self.compiled.end if self._passed(self.compiled.horizon) else self.compiled.horizon
        return float(min(times) if min(times) < edge - instant else edge)

    def _advance(self) -> None:
        state, start, bound = self.state, self.state.time, self._next_time()
        watched = [own for own in (self.stop_when, *(m.watched(start) for m in self.measures)) if own]
        stretch = self.integrator.advance(bound, watched)
        if self._passed(bound):
            state.time = bound
        lasted = state.time - start > self.system.instant
        if lasted and stretch.panels:
            self.stretches.append(stretch)
        for condition in watched:
            for threshold in condition.thresholds.values():
                threshold.armed = not threshold.reached and (lasted or threshold.armed)

    def _finish(self, stopped: bool) -> Run:
        state = self.state
        for measure in self.measures:
            if measure.on:
                if self._passed(self.compiled.horizon):
                    measure.send_back(state)
                measure.close(state.time)
        switches = sorted((own for measure in self.measures for own in measure.switches), key=lambda own: own.on)
        stretches = self.stretches or [self.integrator.standstill()]
        record, rows = Record(stretches), list(self.integrator.signals)
        totals, sizes = {}, {}
        for total in self.compiled.totals:
            if total.op in MEASURE_TOTALS:
                totals[total] = sizes[total] = measure_total(total, switches)
            elif total.op == "final":
                totals[total] = sizes[total] = self._final(total, stretches[-1])
            else:
                totals[total], sizes[total] = record.total(total.op, [*map(rows.index, self.signals[total])])
        subjects = {f"{total}": term for total, term in self.finals.items()}
        trajectory = sample(
            self.system, self.series | subjects, stretches, record, thinned=self.integrator.thinning.begun
        )
        for total in self.finals:
            along = np.abs(trajectory.series.pop(str(total)))
            sizes[total] = float(along[np.isfinite(along)].max(initial=abs(totals[total])))
        return Run(totals, sizes, switches, state.time, stopped, trajectory, self._warnings(stopped))

    def _final(self, total: Node, last: Stretch) -> float:
        state, terms = self.state, (self.finals[total],)
        state.restore(last.mode, last.held)
        state.history.limit = state.time
        point = state.point(state.time, state.y)
        state.graph.settle(terms, point)
        (value,) = state.graph.program(terms).at(point)
        if not math.isfinite(value):
            raise not_finite(str(total), state.time, self.system.key)
        return value

    def _warnings(self, stopped: bool) -> list[Notice]:
        warnings = list(self.integrator.notices.values())
        if self.stop_when and not stopped:
            message = (
                f"stop_when ({self.stop_when.node}) was never met, so the run went on to time "
                f"{self.compiled.end:g}; lengthen the horizon or the aftermath if it should be"
            )
            warnings.append(Notice(code=Code.NEVER_STOPPED, message=message))
        if self.stop_when and stopped and self.state.time == 0:
            message = (
                f"stop_when ({self.stop_when.node}) is true at the start, so nothing was run. "
                "Change it, or wait for a crossing with falls(x, level)."
            )
            warnings.append(Notice(code=Code.STOPPED_AT_ONCE, message=message))
        return warnings
