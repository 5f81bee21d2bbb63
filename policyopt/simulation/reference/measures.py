"""When a measure's rounds begin and end."""

import math

from policyopt.problem import limits
from policyopt.problem.compiled.dynamics import Route
from policyopt.problem.errors import RunError
from policyopt.results.result import Switch
from policyopt.simulation.reference.conditions import Condition
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.system import OFF, ON, RAMPING, Handles, System

_ALL_BUT_ROUND_OFF = 1e-9


class Measure:
    def __init__(self, system: System, handles: Handles) -> None:
        self.system, self.handles, self.rule, self.timing = system, handles, handles.rule, handles.timing
        rule, key = self.rule, handles.key
        coming = {"nth": system.graph.apply("+", handles.count, system.graph.one)}
        self.when = Condition(system, rule.when, f"{key}.when", coming) if rule.when else None
        self.until = Condition(system, rule.until, f"{key}.until", handles.own_names) if rule.until else None
        self._amount = system.term(rule.amount, own_names=coming) if rule.amount else None
        self.switches: list[Switch] = []
        self.on = False
        self._count = 0
        self._start = self.timing.get("start", 0.0)
        self._begun = -math.inf
        self._next_round = math.inf if self.when or not self.timing["rounds"] else self._start
        self._watch_from = self._start
        """The time from which the condition that now matters, `when` or `until`, is heeded."""
        self._reviewed = {"when": -1, "until": -1}

    def _after_beginning(self, length: str) -> float:
        return self._begun + self.timing.get(length, math.inf) if self.on else math.inf

    def _passed(self, moment: float, time: float) -> bool:
        return moment <= time + self.system.instant

    def _condition(self, time: float) -> Condition | None:
        """The condition that could switch the measure next."""
        if self._passed(self.system.compiled.horizon, time):
            return None
        if self.on:
            return self.until
        return self.when if self._count < self.timing["rounds"] and self._next_round == math.inf else None

    def watched(self, time: float) -> Condition | None:
        heeded = "review" not in self.timing and self._passed(self._watch_from, time)
        return self._condition(time) if heeded else None

    def _latest_review(self, time: float) -> int:
        return math.floor((time + self.system.instant - self._start) / self._review_period())

    def _review_period(self) -> float:
        return max(self.timing["review"], 2 * self.system.instant)

    def _sees(self, which: str, state: State) -> bool:
        """Look at `when` or `until`, if this is a time for it. A review allows one look at each."""
        time = state.time
        if "review" in self.timing:
            review = self._latest_review(time)
            is_now = self._passed(time, self._start + review * self._review_period())
            if not is_now or review <= self._reviewed[which]:
                return False
            self._reviewed[which] = review
        condition = self._condition(time) if self.on == (which == "until") else None
        return condition is not None and self._passed(self._watch_from, time) and condition.holds(state)

    def next_time(self, time: float) -> float:
        """The next time at which the clock alone calls for a look at this measure."""
        times = [self._next_round, self._after_beginning("duration"), self._after_beginning("ramp")]
        if self._condition(time):
            times.append(self._watch_from)
            if "review" in self.timing and self._passed(self._watch_from, time):
                times.append(self._start + (self._latest_review(time) + 1) * self._review_period())
        return min((moment for moment in times if not self._passed(moment, time)), default=math.inf)

    def finish_ramp(self, time: float) -> None:
        if self._passed(self._after_beginning("ramp"), time):
            self.system.graph.mode[self.handles.phase] = ON

    def due_to_end(self, state: State) -> bool:
        seen = self._sees("until", state)
        latest = min(self._after_beginning("duration"), self._next_round, self.system.compiled.horizon)
        return self.on and (seen or self._passed(latest, state.time))

    def due_to_begin(self, state: State) -> bool:
        if self._sees("when", state):
            self._next_round = state.time + self.timing.get("lag", 0.0)
        too_late = self._passed(self.system.compiled.horizon, state.time)
        return not self.on and not too_late and self._passed(self._next_round, state.time)

    def amount(self, state: State) -> float:
        return 0.0 if self._amount is None else state.amount(self._amount, f"{self.handles.key}.isolate.amount")

    def begin(self, state: State, amount: float) -> None:
        time, graph = state.time, self.system.graph
        self._check_chatter(time)
        if self.rule.route:
            self._isolate(state, self.rule.route, amount)
        self.on, self._begun, self._count = True, time, self._count + 1
        self._next_round = math.inf
        if "every" in self.timing and self._count < self.timing["rounds"]:
            self._next_round = self._start + self._count * self.timing["every"]
        self._watch(self.until, time + self.timing.get("min_on", 0.0))
        graph.values[self.handles.count], graph.values[self.handles.begun] = float(self._count), time
        graph.mode[self.handles.phase] = RAMPING if "ramp" in self.timing else ON
        self.finish_ramp(time)

    def end(self, state: State) -> None:
        self.send_back(state)
        self.close(state.time)
        self._watch(self.when, state.time + self.timing.get("min_off", 0.0))
        self.system.graph.mode[self.handles.phase] = OFF

    def send_back(self, state: State) -> None:
        if (route := self.rule.route) and route.target:
            state.move(Route(route.target, route.source), state.holds(route.target))

    def close(self, time: float) -> None:
        self.on = False
        self.switches.append(Switch(measure=self.rule.name, on=self._begun, off=time))

    def _watch(self, condition: Condition | None, start: float) -> None:
        self._watch_from = start
        if condition:
            condition.disarm()

    def _isolate(self, state: State, route: Route, amount: float) -> None:
        assert route.source
        there = max(state.holds(route.source), 0.0)
        if amount > there * (1 + _ALL_BUT_ROUND_OFF):
            raise RunError(
                f"{self.rule.name} would isolate {amount:.7g} at time {state.time:.6g}, but {route.source} "
                f"holds only {there:.7g}; lower the amount, or state it as a share of {route.source}",
                f"{self.handles.key}.isolate.amount",
            )
        state.move(route, min(amount, there))

    def _check_chatter(self, time: float) -> None:
        if 2 * self._count < limits.SWITCHES:
            return
        if self.when:
            remedy = "give it min_on or min_off, or move its when and until further apart"
        else:
            remedy = "lengthen every, or limit rounds"
        raise RunError(
            f"the measure {self.rule.name} switches without end (more than {limits.SWITCHES:,} times by "
            f"time {time:.6g}); {remedy}",
            self.handles.key,
        )
