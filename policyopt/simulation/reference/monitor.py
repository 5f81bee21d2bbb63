"""The checks that end a run with an error or add a warning to it."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from policyopt.problem import limits
from policyopt.problem.arrays import Array
from policyopt.problem.errors import RunError
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.reference.graph import Kink
from policyopt.simulation.reference.panels import Panel, basis, series_of
from policyopt.simulation.reference.state import State

_OVERDRAWN = 1e-6
"""How far below zero a compartment may go, as a share of the most that it has held (docs/timing.md)."""
_UNDEFINED_ARITHMETIC = "a division by zero, or the root or logarithm of a negative number"
MOST_PANELS = 100_000
_MOST_FLIPS = 2 * limits.SWITCHES
_BURST, _BURST_SHARE = 100, 1e-6
"""A kink chatters if it flips this often within this share of the run."""


class Monitor:
    """Checks one run for endless work, chattering kinks, negative compartments and values that are not finite."""

    def __init__(self, state: State) -> None:
        self.state, self.system = state, state.system
        self.notices: dict[str, Notice] = {}
        """The run's warnings, at most one for each compartment or condition."""
        self._routes = self.system.model.routes
        self._with_flows = {name for route in self._routes.values() for name in route}
        self._names = list(state.indices)
        self._most = state.y[: len(self._names)].copy()
        self._flips: dict[int, list[float]] = defaultdict(list)
        self._panels = 0

    def count_panel(self, time: float) -> None:
        """Count a panel, and raise RunError once there are too many."""
        self._panels += 1
        if self._panels > MOST_PANELS:
            raise RunError(
                f"the run needs more than {MOST_PANELS:,} steps and has reached only time {time:.6g}; "
                "look for a very short delay or review, or a very fast oscillation, or shorten the horizon",
                self.system.key,
            )

    def count_flip(self, kink: Kink) -> None:
        """Count a change of branch, and raise RunError if the kink chatters."""
        times = self._flips[kink.selector]
        times.append(self.state.time)
        burst = len(times) > _BURST and times[-1] - times[-_BURST] < _BURST_SHARE * self.system.compiled.end
        if burst or len(times) > _MOST_FLIPS:
            raise RunError(
                f"the comparison {kink.text} flips without end near time {times[-1]:.6g}; make the change "
                "gradual, or state it as a measure with min_on",
                "model",
            )

    def check_levels(self, panel: Panel, error: Array) -> None:
        """Check that no compartment is further below zero than its integration error explains."""
        count = len(self._names)
        levels = panel.inputs[1 : 1 + count]
        self._most = np.maximum(self._most, levels.max(axis=1))
        if levels.min() >= 0:
            return
        allowed = _OVERDRAWN * self._most + error[:count]
        for index in np.flatnonzero(levels.min(axis=1) < -allowed).tolist():
            if self._names[index] not in self.notices:
                fine = series_of(panel.inputs) @ basis(np.linspace(-1, 1, 2001)).T
                self._report_negative(self._names[index], fine[:, np.argmax(fine[1 + index] < -allowed[index])])

    def _report_negative(self, name: str, point: Array) -> None:
        """Blame the flow that drains a negative compartment most, or warn if it is given by an equation."""
        rates = {flow: rate for flow, rate in self._flows(point.tolist()).items() if name in self._routes[flow]}
        drains = {flow: -rate if self._routes[flow].target == name else rate for flow, rate in rates.items()}
        if drains:
            flow = max(drains, key=drains.__getitem__)
            raise RunError(
                f"the flow {flow} drains {name} below zero at time {point[0]:.4g}; "
                f"its rate must fall to zero as {name} empties",
                f"model.flows.{flow}",
            )
        message = f"{name} goes below zero at time {point[0]:.4g}; check its equation"
        self.notices[name] = Notice(code=Code.NEGATIVE, message=message, data={"name": name, "time": float(point[0])})

    def check_transfer(self, name: str, source: str, amount: float) -> None:
        """Raise RunError if a transfer takes more than its source holds, unless an equation gives that."""
        index, available = self.state.indices[source], self.state.content(source)
        by_equation = source not in self._with_flows and self.system.rates[index] != self.system.graph.zero
        if not by_equation and amount - available > _OVERDRAWN * max(self._most[index], available):
            raise RunError(
                f"the transfer {name} would move {amount:.7g} at time {self.state.time:.6g}, "
                f"but {source} holds only {available:.7g}",
                f"model.transfers.{name}.amount",
            )

    def warnings(self, stopped: bool) -> list[Notice]:
        """The warnings of a finished run, with one if `stop_when` was never met, or was met at the start."""
        warnings = list(self.notices.values())
        stop_when, end = self.system.compiled.stop_when, self.system.compiled.end
        if stop_when and not stopped:
            message = (
                f"stop_when ({stop_when}) was never met, so the run went on to time {end:g}; "
                "lengthen the horizon or the aftermath if it should be"
            )
            data: dict[str, Any] = {"condition": str(stop_when), "end": float(end)}
            warnings.append(Notice(code=Code.NEVER_STOPPED, message=message, data=data))
        if stopped and self.state.time == 0:
            message = (
                f"stop_when ({stop_when}) is true at the start, so nothing was run. "
                "Change it, or wait for a crossing with falls(x, level)."
            )
            warnings.append(Notice(code=Code.STOPPED_AT_ONCE, message=message, data={"condition": str(stop_when)}))
        return warnings

    def _flows(self, point: list[float]) -> dict[str, float]:
        rates = self.state.graph.program(tuple(map(self.system.named, self._routes))).at(point)
        return dict(zip(self._routes, rates, strict=True))

    def breakdown(self, time: float, y: Array) -> RunError:
        """The error that blames the flow or equation with no value just after `time`, or else the fastest."""
        state, rates = self.state, self.state.graph.program(self.state.rates)
        slope = np.nan_to_num(rates.at(state.point(time, y)), posinf=0.0, neginf=0.0)
        point = state.point(time + state.lookahead, y + state.lookahead * slope)
        suspects = {("flow", name): rate for name, rate in self._flows(point).items()}
        for name, rate in zip(self._names, rates.at(point), strict=False):
            if name not in self._with_flows:
                suspects["equation", name] = rate
        kind, name = max(suspects, key=lambda key: math.inf if math.isnan(suspects[key]) else abs(suspects[key]))
        return RunError(
            f"the {kind} {name} blows up or stops being a finite number at time {time:.6g}; "
            f"look for unbounded growth, {_UNDEFINED_ARITHMETIC}",
            f"model.{kind}s.{name}",
        )


def not_finite(name: str, time: float, key: str) -> RunError:
    """The error for a total whose subject has no finite value."""
    return RunError(f"{name} is not a finite number at time {time:.6g}; look for {_UNDEFINED_ARITHMETIC}", key)
