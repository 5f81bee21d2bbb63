"""The totals of a finished run. To add one to this simulator, give it an entry in `IMPLEMENTATIONS`."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import SAME_VALUE
from policyopt.problem.expressions.tree import Node
from policyopt.results.result import Switch
from policyopt.simulation.reference.graph import Terms
from policyopt.simulation.reference.monitor import not_finite
from policyopt.simulation.reference.panels import JUMP, MEAN, SLOPE, Segment, extrema, may_turn, series_of, value_at
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.system import System, View

_SAME_PEAK = 1e-5
"""A hump within this share of the peak counts as the peak (docs/timing.md)."""
_PLATEAU = 1e-9
"""A signal is level if, at its slope, it would rise by less than this share of its peak in the whole run."""
_SUMMIT_WITHIN = 3
"""In units of the time that the rest of the rise would take at its first slope. A parabola takes 2."""


class _Knot(NamedTuple):
    """An end of a panel, or a turning point inside it. A signal is monotonic from each knot to the next."""

    panel: int
    place: float
    value: float


class RunRecord:
    """A finished run, as the totals read it: its final state, its rounds, and the signals on every panel."""

    def __init__(self, state: State, segments: list[Segment], switches: list[Switch], signals: Mapping[Node, Terms]):
        self.state, self.segments, self.switches = state, segments, switches
        panels = [panel for segment in segments for panel in segment.panels]
        self.starts = np.array([panel.start for panel in panels])
        self.ends = np.array([panel.end for panel in panels])
        self.firsts = np.cumsum([0, *(len(segment.panels) for segment in segments[:-1])])
        """The first panel of each segment."""
        rows = np.stack([panel.signals for panel in panels], axis=1)
        by_term = dict(zip(dict.fromkeys(chain(*signals.values())), rows, strict=True))
        self.signals = {total: [by_term[term] for term in terms] for total, terms in signals.items()}
        """For each total, the values of each of its signals, with a row for each panel."""
        self.samples: dict[str, Array] = {}
        """For each `sampled` total, by its text, its subject along the trajectory."""
        self.turning_times: list[float] = []
        self._knots: dict[Node, list[_Knot]] = {}

    def time(self, panel: int, place: float) -> float:
        return float((self.starts[panel] * (1 - place) + self.ends[panel] * (1 + place)) / 2)

    def knots(self, total: Node) -> list[_Knot]:
        """The knots of a total's subject, in order of time. Its turning points are added to `turning_times`."""
        subject, values = total.args[0], self.signals[total][0]
        if subject not in self._knots:
            series = series_of(values)
            knots = []
            for panel in np.flatnonzero(may_turn(series) > 0).tolist():
                for place in extrema(series[panel]):
                    knots.append(_Knot(panel, place, value_at(series[panel].tolist(), place)))
            self.turning_times += [self.time(knot.panel, knot.place) for knot in knots]
            for panel, (first, last) in enumerate(values[:, [0, -1]].tolist()):
                knots += [_Knot(panel, -1.0, first), _Knot(panel, 1.0, last)]
            self._knots[subject] = sorted(knots)
        return self._knots[subject]


def _subject(system: System, total: Node) -> Terms:
    return (system.term(total.args[0]),)


def _lever_and_base(system: System, total: Node) -> Terms:
    return system.named(total.name, View.RAMPED), system.named(total.name, View.BASE)


def _integral(record: RunRecord, total: Node) -> float:
    return math.fsum((record.ends - record.starts) * (record.signals[total][0] @ MEAN))


def _absolute_integral(record: RunRecord, total: Node, _value: float) -> float:
    return float((record.ends - record.starts) @ (np.abs(record.signals[total][0]) @ MEAN))


def _peak(record: RunRecord, total: Node) -> float:
    return max(knot.value for knot in record.knots(total))


def _lowest(record: RunRecord, total: Node) -> float:
    return min(knot.value for knot in record.knots(total))


def _largest_knot(record: RunRecord, total: Node, _value: float) -> float:
    return max(abs(knot.value) for knot in record.knots(total))


def _peak_time(record: RunRecord, total: Node) -> float:
    """The top of the first rise that comes near the peak; if that only levels off, when it comes near."""
    knots, peak = record.knots(total), _peak(record, total)
    level = peak - _SAME_PEAK * abs(peak)
    first = next(index for index, knot in enumerate(knots) if knot.value >= level)
    panel, place, _ = knots[first]
    series = series_of(record.signals[total][0][panel]).tolist()
    if place > -1 and value_at(series, knots[first - 1].place) < level < value_at(series, place):
        place = float(brentq(lambda x: value_at(series, x) - level, knots[first - 1].place, place))
    arrival = record.time(panel, place)
    slope = 2 * value_at((series @ SLOPE).tolist(), place) / (record.ends[panel] - record.starts[panel])
    least_slope = _PLATEAU * abs(peak) / record.ends[-1]
    if not slope > least_slope:
        return arrival
    top = _end_of_rise(record, knots[first:], least_slope, JUMP * abs(peak))
    return top if top - arrival <= _SUMMIT_WITHIN * (peak - value_at(series, place)) / slope else arrival


def _end_of_rise(record: RunRecord, knots: Sequence[_Knot], least_slope: float, noise: float) -> float:
    """The first time at which a signal levels off within a panel, or jumps down between two."""
    for knot, following in pairwise(knots):
        time = record.time(knot.panel, knot.place)
        least_gain = least_slope * (record.time(*following[:2]) - time) if knot.panel == following.panel else -noise
        if following.value - knot.value < least_gain:
            return time
    return float(record.ends[-1])


def _final(record: RunRecord, total: Node) -> float:
    """The subject at the final state, with the levers as they were in the last segment."""
    state, terms = record.state, _subject(record.state.system, total)
    state.restore(record.segments[-1].mode, record.segments[-1].discrete_values)
    state.history.limit = state.time
    point = state.point(state.time, state.y)
    state.graph.select_branches(terms, point)
    (value,) = state.graph.program(terms).at(point)
    if not math.isfinite(value):
        raise not_finite(str(total), state.time, state.system.key)
    return value


def _largest_sample(record: RunRecord, total: Node, value: float) -> float:
    samples = np.abs(record.samples[str(total)])
    return float(samples[np.isfinite(samples)].max(initial=abs(value)))


def _days_on(record: RunRecord, total: Node) -> float:
    return math.fsum(switch.off - switch.on for switch in record.switches if switch.measure == total.name)


def _rounds(record: RunRecord, total: Node) -> float:
    return float([switch.measure for switch in record.switches].count(total.name))


def _days_active(record: RunRecord, total: Node) -> float:
    active = _differ(*record.signals[total])[:, 1:-1].any(axis=1)
    return math.fsum((record.ends - record.starts)[active])


def _changes(record: RunRecord, total: Node) -> float:
    """The number of jumps in a lever, except those with the lever at its base value on both sides."""
    values, base = record.signals[total]
    following, preceding = record.firsts, record.firsts[1:] - 1
    after, before = values[following, 0], np.append(base[0, 0], values[preceding, -1])
    away = _differ(after, base[following, 0]) | _differ(before, np.append(base[0, 0], base[preceding, -1]))
    # A lever that moves continuously is known only to the accuracy of the run.
    noise = np.where(np.ptp(values, axis=1) > 0, JUMP * np.abs(values).max(axis=1), 0.0)
    clear = np.abs(after - before) > noise[following] + np.append(0.0, noise[preceding])
    return float(np.count_nonzero(_differ(before, after) & clear & away))


def _differ(a: Array, b: Array) -> np.typing.NDArray[np.bool_]:
    return np.asarray(np.abs(a - b) > SAME_VALUE * np.maximum(np.abs(a), np.abs(b)))


class Implementation(NamedTuple):
    """How this simulator computes one kind of total.

    Attributes:
        value: Computes the total from the finished run.
        signals: Gives the terms that the integrator must resolve and store on every panel.
        size: Given the value too, computes the magnitude of what went into it, for `Run.sizes`.
        plotted: Whether the trajectory shows the total's subject.
        sampled: Whether `size` reads the subject from `RunRecord.samples`.
    """

    value: Callable[[RunRecord, Node], float]
    signals: Callable[[System, Node], Terms] = lambda system, total: ()
    size: Callable[[RunRecord, Node, float], float] = lambda record, total, value: abs(value)
    plotted: bool = False
    sampled: bool = False


IMPLEMENTATIONS = {
    "integral": Implementation(_integral, _subject, _absolute_integral),
    "peak": Implementation(_peak, _subject, _largest_knot, plotted=True),
    "lowest": Implementation(_lowest, _subject, _largest_knot, plotted=True),
    "peak_time": Implementation(_peak_time, _subject, plotted=True),
    "final": Implementation(_final, size=_largest_sample, sampled=True),
    "days_on": Implementation(_days_on),
    "rounds": Implementation(_rounds),
    "days_active": Implementation(_days_active, _lever_and_base),
    "changes": Implementation(_changes, _lever_and_base),
}
"""Keyed like `problem.totals.TOTALS`. A total without an entry raises KeyError before the run begins."""
