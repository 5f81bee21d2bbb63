"""Compartments that people leave a fixed time after they enter.

Stepped as an ordinary state, one of these keeps the error made at the epidemic's height, and that error
seeds the next outbreak. Such a compartment is instead reset, after every step, to the inflow over the
window of time that it still holds, plus a remainder that is integrated beside it.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from policyopt.simulation.reference.history import History
from policyopt.simulation.reference.panels import MEAN, basis, times_in
from policyopt.simulation.reference.system import Delay, System

_MOST_TERMS = 20_000
_CANCELS = 1e-13
_LARGEST_EXPONENT = 500

Weights = dict[float, float]
"""The factor on one term at each lag."""


@dataclass
class Span:
    """`weight` times what of `inflow` came between `near` and `far` ago and has survived `decay`."""

    inflow: int
    weight: float
    near: float
    far: float
    decay: float
    _increments: list[float] = field(default_factory=list)

    def content(self, history: History, time: float) -> float:
        start, end = time - self.far, time - self.near
        if not (panels := history.overlapping(start, end)):
            return 0.0
        for panel in range(len(self._increments), panels[-1]):
            self._increments.append(self._part(history, panel, -math.inf, math.inf, history.ends[panel]))
        inner = slice(panels[0] + 1, panels[-1])
        whole = self._increments[inner]
        if self.decay:
            whole = list(np.exp(self.decay * (np.array(history.ends[inner]) - time)) * whole)
        edges = [self._part(history, panel, start, end, time) for panel in {panels[0], panels[-1]}]
        return self.weight * (sum(whole) + sum(edges))

    def _part(self, history: History, panel: int, start: float, end: float, seen_at: float) -> float:
        first, last = history.starts[panel], history.ends[panel]
        times = times_in(max(start, first), min(end, last))
        series = history.series[panel][history.subjects.index(self.inflow)]
        values = basis(2 * (times - first) / (last - first) - 1) @ series
        return float((times[-1] - times[0]) * (values * np.exp(self.decay * (times - seen_at))) @ MEAN)


@dataclass(frozen=True)
class Window:
    compartment: int
    """Its place in the state."""
    spans: list[Span]
    remainder: int
    remainder_rate: int


def find_windows(system: System) -> list[Window]:
    if not system.delays:
        return []
    found = (_window(system, place, state) for place, state in enumerate(system.states.values()))
    return [window for window in found if window]


def _window(system: System, place: int, state: int) -> Window | None:
    graph = system.graph
    terms, early = _expand(system, system.rates[place])
    for decay in dict.fromkeys((-terms.get(state, {}).get(0.0, 0.0), 0.0)):
        spans = {term: own for term, weights in terms.items() if (own := _spans(term, weights, decay))}
        if spans:
            break
    else:
        return None
    remainder = graph.leaf()
    rest = [(term, *item) for term, weights in terms.items() if term not in spans for item in weights.items()]
    if decay:
        rest = [(remainder if (term, lag) == (state, 0) else term, lag, factor) for term, lag, factor in rest]
    rest += [(_delay(system, own), lag, factor) for own, lag, factor in early]
    rate = graph.zero
    for term, lag, factor in rest:
        shifted = _delay(system, Delay(term, lag, 0.0)) if lag else term
        rate = graph.apply("+", rate, graph.apply("*", graph.constant(factor), shifted))
    return Window(place, [span for own in spans.values() for span in own], remainder, rate)


def _delay(system: System, delay: Delay) -> int:
    system.delays[leaf := system.graph.leaf()] = delay
    return leaf


def _spans(inflow: int, weights: Weights, decay: float) -> list[Span]:
    """The spans that hold a term, if all of it that enters leaves again; otherwise none."""
    lags = sorted(weights)
    if abs(decay) * lags[-1] > _LARGEST_EXPONENT:
        return []
    *held, left = accumulate(weights[lag] * math.exp(decay * lag) for lag in lags)
    if not held or min(held) < 0 or abs(left) > _CANCELS * max(held):
        return []
    return [Span(inflow, weight, *pair, decay) for weight, pair in zip(held, pairwise(lags), strict=True)]


def _expand(system: System, rate: int) -> tuple[dict[int, Weights], list[tuple[Delay, float, float]]]:
    """A rate as a sum of lagged terms that are 0 before time 0, and what its delays see before time 0."""
    graph = system.graph
    terms: dict[int, Weights] = defaultdict(lambda: defaultdict(float))
    early: list[tuple[Delay, float, float]] = []
    pending = [(rate, 0.0, 1.0)]
    for _ in range(_MOST_TERMS):
        if not pending:
            return terms, early
        term, lag, factor = pending.pop()
        op, args, _selector = graph.terms[term]
        if delay := system.delays.get(term):
            pending.append((delay.subject, lag + delay.lag, factor))
            if delay.before:
                early.append((delay._replace(subject=graph.zero), lag, factor))
        elif op in ("+", "-"):
            pending += [(args[0], lag, factor), (args[1], lag, factor if op == "+" else -factor)]
        elif op in ("*", "/") and (scale := graph.fixed(args[1])):
            pending.append((args[0], lag, factor * scale if op == "*" else factor / scale))
        elif op == "*" and (scale := graph.fixed(args[0])):
            pending.append((args[1], lag, factor * scale))
        elif term != graph.zero and not (op == "*" and graph.zero in args):
            terms[term][lag] += factor
    return {}, []
