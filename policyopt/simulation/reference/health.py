"""The ways in which a run goes wrong, put in words."""

import math
from collections import defaultdict

import numpy as np

from policyopt.problem import limits
from policyopt.problem.arrays import Array
from policyopt.problem.errors import RunError
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.reference.graph import Gate
from policyopt.simulation.reference.panels import Panel, basis, series_of
from policyopt.simulation.reference.state import State

OVERDRAWN = 1e-6
MOST_PANELS = 100_000
_MOST_FLIPS = 2 * limits.SWITCHES
_BURST, _BURST_SHARE = 100, 1e-6


class Health:
    def __init__(self, state: State, notices: dict[str, Notice]) -> None:
        self.state, self.system, self.notices = state, state.system, notices
        self._routes = self.system.model.routes
        self._names = list(state.places)
        self._most = state.y[: len(self._names)].copy()
        self._flips: dict[int, list[float]] = defaultdict(list)
        self._panels = 0

    def count_panel(self, time: float) -> None:
        self._panels += 1
        if self._panels > MOST_PANELS:
            raise RunError(
                f"the run needs more than {MOST_PANELS:,} steps and has reached only time {time:.6g}; "
                "look for a very short delay or review, or a very fast oscillation, or shorten the horizon",
                self.system.key,
            )

    def count_flip(self, gate: Gate) -> None:
        times = self._flips[gate.selector]
        times.append(self.state.time)
        burst = len(times) > _BURST and times[-1] - times[-_BURST] < _BURST_SHARE * self.system.compiled.end
        if burst or len(times) > _MOST_FLIPS:
            raise RunError(
                f"the comparison {gate.text} flips without end near time {times[-1]:.6g}; make the change "
                "gradual, or state it as a measure with min_on",
                "model",
            )

    def check_levels(self, panel: Panel, blur: Array) -> None:
        count = len(self._names)
        levels = panel.inputs[1 : 1 + count]
        self._most = np.maximum(self._most, levels.max(axis=1))
        if levels.min() >= 0:
            return
        allowed = OVERDRAWN * self._most + blur[:count]
        for place in np.flatnonzero(levels.min(axis=1) < -allowed).tolist():
            if self._names[place] not in self.notices:
                fine = series_of(panel.inputs) @ basis(np.linspace(-1, 1, 2001)).T
                self._negative(self._names[place], fine[:, np.argmax(fine[1 + place] < -allowed[place])])

    def _negative(self, name: str, point: Array) -> None:
        drains = {
            flow: -rate if self._routes[flow].target == name else rate
            for flow, rate in self._flows(point.tolist()).items()
            if name in self._routes[flow]
        }
        if drains:
            flow = max(drains, key=drains.__getitem__)
            raise RunError(
                f"the flow {flow} drains {name} below zero at time {point[0]:.4g}; "
                f"its rate must fall to zero as {name} empties",
                f"model.flows.{flow}",
            )
        message = f"{name} goes below zero at time {point[0]:.4g}; check its equation"
        self.notices[name] = Notice(code=Code.NEGATIVE, message=message)

    def check_transfer(self, name: str, source: str, amount: float) -> None:
        place, there = self.state.places[source], self.state.holds(source)
        by_flows = any(source in route for route in self._routes.values())
        by_equation = not by_flows and self.system.rates[place] != self.system.graph.zero
        if not by_equation and amount - there > OVERDRAWN * max(self._most[place], there):
            raise RunError(
                f"the transfer {name} would move {amount:.7g} at time {self.state.time:.6g}, "
                f"but {source} holds only {there:.7g}",
                f"model.transfers.{name}.amount",
            )

    def _flows(self, point: list[float]) -> dict[str, float]:
        rates = self.state.graph.program(tuple(map(self.system.named, self._routes))).at(point)
        return dict(zip(self._routes, rates, strict=True))

    def breakdown(self, time: float, y: Array) -> RunError:
        """Blame the flow or equation that has no value just after `time`, or else the fastest."""
        state, system = self.state, self.system
        rates = state.graph.program(state.rates)
        pace = np.nan_to_num(rates.at(state.point(time, y)), posinf=0.0, neginf=0.0)
        point = state.point(time + state.ahead, y + state.ahead * pace)
        suspects = {("flow", name): rate for name, rate in self._flows(point).items()}
        by_flows = {name for route in self._routes.values() for name in route}
        for name, rate in zip(system.states, rates.at(point), strict=False):
            if name not in by_flows:
                suspects["equation", name] = rate
        kind, name = max(suspects, key=lambda own: math.inf if math.isnan(suspects[own]) else abs(suspects[own]))
        return RunError(
            f"the {kind} {name} blows up or stops being a finite number "
            f"at time {time:.6g}; look for unbounded growth, a division by zero, or the root or logarithm "
            "of a negative number",
            f"model.{kind}s.{name}",
        )
