"""The switching logic of a measure: when its rounds begin and end."""

import math

from policyopt.problem import limits
from policyopt.problem.compiled import Route
from policyopt.problem.errors import RunError
from policyopt.results.result import Switch
from policyopt.simulation.reference.conditions import Condition
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.system import OFF, ON, RAMPING, MeasureTerms, System

_ISOLATION_SLACK = 1e-9
"""An isolation may exceed its source by this share, so that round-off does not forbid isolating everyone."""


class Measure:
    """One measure during a run: its discrete state, its time events and the rounds that it has made."""

    def __init__(self, system: System, terms: MeasureTerms) -> None:
        spec = terms.spec
        self.system, self.terms, self.spec, self.timing = system, terms, spec, terms.timing
        coming = {"nth": system.graph.apply("+", terms.rounds, system.graph.one)}
        self.when = Condition(system, spec.when, f"{terms.key}.when", coming) if spec.when else None
        self.until = Condition(system, spec.until, f"{terms.key}.until", terms.local_names) if spec.until else None
        self._amount = system.term(spec.amount, local_names=coming) if spec.amount else None
        self.switches: list[Switch] = []
        self.on = False
        self._count = 0
        self._start = self.timing.get("start", 0.0)
        self._begun = -math.inf
        self._next_round = math.inf if self.when or not self.timing["rounds"] else self._start
        self._enabled_from = self._start
        """The time from which the condition that now matters, `when` or `until`, is heeded."""
        self._review_period = max(self.timing.get("review", 0.0), 2 * system.instant)
        self._reviewed = {self.when: -1, self.until: -1}
        """The latest review at which each condition was tested."""

    def _after_beginning(self, length: str) -> float:
        """The time at which the running round's `duration` or `ramp` is over."""
        return self._begun + self.timing.get(length, math.inf) if self.on else math.inf

    def _is_due(self, moment: float, time: float) -> bool:
        return moment <= time + self.system.instant

    def _condition(self, time: float) -> Condition | None:
        """The condition that could switch the measure next."""
        if self._is_due(self.system.compiled.horizon, time):
            return None
        if self.on:
            return self.until
        return self.when if self._count < self.timing["rounds"] and self._next_round == math.inf else None

    def watched_condition(self, time: float) -> Condition | None:
        """The condition whose state events must be located in the segment that begins at `time`."""
        heeded = "review" not in self.timing and self._is_due(self._enabled_from, time)
        return self._condition(time) if heeded else None

    def _latest_review(self, time: float) -> int:
        return math.floor((time + self.system.instant - self._start) / self._review_period)

    def _triggers(self, condition: Condition | None, state: State) -> bool:
        """Test `when` or `until`, if this is a time for it. A review allows one test of each."""
        time = state.time
        if condition is None:
            return False
        if "review" in self.timing:
            review = self._latest_review(time)
            is_now = self._is_due(time, self._start + review * self._review_period)
            if not is_now or review <= self._reviewed[condition]:
                return False
            self._reviewed[condition] = review
        return condition is self._condition(time) and self._is_due(self._enabled_from, time) and condition.holds(state)

    def next_time_event(self, time: float) -> float:
        """The measure's next time event."""
        times = [self._next_round, self._after_beginning("duration"), self._after_beginning("ramp")]
        if self._condition(time):
            times.append(self._enabled_from)
            if "review" in self.timing and self._is_due(self._enabled_from, time):
                times.append(self._start + (self._latest_review(time) + 1) * self._review_period)
        return min((moment for moment in times if not self._is_due(moment, time)), default=math.inf)

    def finish_ramp(self, time: float) -> None:
        if self._is_due(self._after_beginning("ramp"), time):
            self.system.graph.mode[self.terms.phase] = ON

    def due_to_end(self, state: State) -> bool:
        """Whether the running round ends now. Asking uses up a review."""
        triggered = self._triggers(self.until, state)
        latest = min(self._after_beginning("duration"), self._next_round, self.system.compiled.horizon)
        return self.on and (triggered or self._is_due(latest, state.time))

    def due_to_begin(self, state: State) -> bool:
        """Whether a round begins now. Asking uses up a review, and starts the `lag` if `when` holds."""
        if self._triggers(self.when, state):
            self._next_round = state.time + self.timing.get("lag", 0.0)
        too_late = self._is_due(self.system.compiled.horizon, state.time)
        return not self.on and not too_late and self._is_due(self._next_round, state.time)

    def amount(self, state: State) -> float:
        """How many people a round that began now would isolate."""
        return 0.0 if self._amount is None else state.amount(self._amount, f"{self.terms.key}.isolate.amount")

    def begin(self, state: State, amount: float) -> None:
        """Begin a round, and isolate `amount`."""
        time, graph = state.time, self.system.graph
        self._check_chatter(time)
        if self.spec.route:
            self._isolate(state, self.spec.route, amount)
        self.on, self._begun = True, time
        self._count += 1
        self._next_round = math.inf
        if "every" in self.timing and self._count < self.timing["rounds"]:
            self._next_round = self._start + self._count * self.timing["every"]
        self._enable(self.until, time + self.timing.get("min_on", 0.0))
        graph.values[self.terms.rounds], graph.values[self.terms.begun] = float(self._count), time
        graph.mode[self.terms.phase] = RAMPING if "ramp" in self.timing else ON
        self.finish_ramp(time)

    def end(self, state: State) -> None:
        """End the running round."""
        self.release_isolated(state)
        self.close(state.time)
        self._enable(self.when, state.time + self.timing.get("min_off", 0.0))
        self.system.graph.mode[self.terms.phase] = OFF

    def release_isolated(self, state: State) -> None:
        """Return everyone in isolation to the compartment that they were taken from."""
        if self.spec.route and self.spec.route.target:
            state.move(Route(self.spec.route.target, self.spec.route.source), state.content(self.spec.route.target))

    def close(self, time: float) -> None:
        """Record the running round as over, and leave the levers as they are."""
        self.on = False
        self.switches.append(Switch(measure=self.spec.name, on=self._begun, off=time))

    def _enable(self, condition: Condition | None, start: float) -> None:
        self._enabled_from = start
        if condition:
            condition.disarm()

    def _isolate(self, state: State, route: Route, amount: float) -> None:
        assert route.source
        available = max(state.content(route.source), 0.0)
        if amount > available * (1 + _ISOLATION_SLACK):
            raise RunError(
                f"{self.spec.name} would isolate {amount:.7g} at time {state.time:.6g}, but {route.source} "
                f"holds only {available:.7g}; lower the amount, or state it as a share of {route.source}",
                f"{self.terms.key}.isolate.amount",
            )
        state.move(route, min(amount, available))

    def _check_chatter(self, time: float) -> None:
        """Raise RunError if the measure has switched too often."""
        if 2 * self._count >= limits.SWITCHES:
            dwell = "give it min_on or min_off, or move its when and until further apart"
            raise RunError(
                f"the measure {self.spec.name} switches without end (more than {limits.SWITCHES:,} times by "
                f"time {time:.6g}); {dwell if self.when else 'lengthen every, or limit rounds'}",
                self.terms.key,
            )
