"""Fixed sojourns: compartments that people leave a fixed time after they enter.

Integrated as an ordinary state, one of these keeps the error made at the epidemic's height, and that error seeds the
next outbreak. Such a compartment is instead reset, after every step, to the integral of its inflow over the sojourn,
plus a remainder that is integrated beside it.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import accumulate, chain, pairwise

import numpy as np

from policyopt.simulation.reference.history import History
from policyopt.simulation.reference.panels import MEAN, basis, times_in
from policyopt.simulation.reference.system import Delay, System

_MOST_TERMS = 20_000
_CANCELS = 1e-13
"""Inflow and outflow that differ by less than this share are equal but for round-off."""
_LARGEST_EXPONENT = 500
"""Keeps exp(decay * lag) clear of overflow."""

Weights = dict[float, float]
"""The factor on one term at each lag."""


@dataclass
class Cohort:
    """A cohort: `weight` times the part of `inflow` that came between `near` and `far` ago and survived `decay`."""

    inflow: int
    weight: float
    near: float
    far: float
    decay: float
    _increments: list[float] = field(default_factory=list)

    def content(self, history: History, time: float) -> float:
        """The size of the cohort at `time`. The integrals over whole panels are cached."""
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

    def _part(self, history: History, panel: int, start: float, end: float, observed_at: float) -> float:
        """The integral of the inflow over one panel, clipped to `start` and `end`, as it survives at `observed_at`."""
        first, last = history.starts[panel], history.ends[panel]
        times = times_in(max(start, first), min(end, last))
        series = history.series[panel][history.subjects.index(self.inflow)]
        values = basis(2 * (times - first) / (last - first) - 1) @ series
        return float((times[-1] - times[0]) * (values * np.exp(self.decay * (times - observed_at))) @ MEAN)


@dataclass(frozen=True)
class FixedSojourn:
    """A compartment written as the sum of its cohorts and a remainder, which is an extra state."""

    compartment: int
    """Its index in the state."""
    cohorts: list[Cohort]
    remainder: int
    remainder_rate: int


def find_sojourns(system: System) -> list[FixedSojourn]:
    """The compartments of a system that have a fixed sojourn."""
    if not system.delays:
        return []
    candidates = (_as_sojourn(system, index, state) for index, state in enumerate(system.states.values()))
    return [sojourn for sojourn in candidates if sojourn]


def _as_sojourn(system: System, index: int, state: int) -> FixedSojourn | None:
    """Split a compartment's rate into cohorts and a remainder, or return None if it holds no cohort."""
    graph = system.graph
    terms, early = _expand(system, system.rates[index])
    linear_loss = -terms.get(state, {}).get(0.0, 0.0)
    for decay in (linear_loss, 0.0):
        cohorts = {term: _cohorts(term, weights, decay) for term, weights in terms.items()}
        if any(cohorts.values()):
            break
    else:
        return None
    remainder = graph.leaf()
    rest = [(term, *item) for term, weights in terms.items() if not cohorts[term] for item in weights.items()]
    if decay:
        rest = [(remainder if (term, lag) == (state, 0) else term, lag, factor) for term, lag, factor in rest]
    rest += [(_add_delay(system, delay), lag, factor) for delay, lag, factor in early]
    rate = graph.zero
    for term, lag, factor in rest:
        shifted = _add_delay(system, Delay(term, lag, 0.0)) if lag else term
        rate = graph.apply("+", rate, graph.apply("*", graph.constant(factor), shifted))
    return FixedSojourn(index, list(chain(*cohorts.values())), remainder, rate)


def _add_delay(system: System, delay: Delay) -> int:
    leaf = system.graph.leaf()
    system.delays[leaf] = delay
    return leaf


def _cohorts(inflow: int, weights: Weights, decay: float) -> list[Cohort]:
    """The cohorts that hold an inflow, if all of it that enters leaves again; otherwise none."""
    lags = sorted(weights)
    if abs(decay) * lags[-1] > _LARGEST_EXPONENT:
        return []
    *inside, left = accumulate(weights[lag] * math.exp(decay * lag) for lag in lags)
    if not inside or min(inside) < 0 or abs(left) > _CANCELS * max(inside):
        return []
    return [Cohort(inflow, weight, *pair, decay) for weight, pair in zip(inside, pairwise(lags), strict=True)]


def _expand(system: System, rate: int) -> tuple[dict[int, Weights], list[tuple[Delay, float, float]]]:
    """Expand a rate into a sum of lagged terms that are 0 before time 0, and what its delays see before time 0.

    Both are empty if the expansion is too long.
    """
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
        elif op in ("*", "/") and (scale := graph.constant_value(args[1])):
            pending.append((args[0], lag, factor * scale if op == "*" else factor / scale))
        elif op == "*" and (scale := graph.constant_value(args[0])):
            pending.append((args[1], lag, factor * scale))
        elif term != graph.zero and not (op == "*" and graph.zero in args):
            terms[term][lag] += factor
    return {}, []
