"""The totals of a finished run."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.problem import SAME_VALUE
from policyopt.problem.expressions.tree import Node
from policyopt.problem.totals import LEVER_TOTALS, MEASURE_TOTALS
from policyopt.results.result import Switch
from policyopt.simulation.reference.panels import MEAN, SLOPE, Stretch, may_turn, series_of, turning_places, value_at
from policyopt.simulation.reference.system import System, View

EXTREMES = ("peak", "lowest", "peak_time")

_SAME_PEAK = 1e-5
_LEVEL = 1e-9
_SUMMIT_WITHIN = 3
"""In units of the time that the rest of the rise would take at its first pace. A parabola takes 2."""
_CONTINUOUS = 1e-8


def signals_for(system: System) -> dict[Node, tuple[int, ...]]:
    """For each total that follows the whole run, the terms that it needs on every panel."""
    signals: dict[Node, tuple[int, ...]] = {}
    for total in system.compiled.totals:
        if total.op in LEVER_TOTALS:
            signals[total] = (system.named(total.name, View.RAMPED), system.named(total.name, View.BASE))
        elif total.op not in ("final", *MEASURE_TOTALS):
            signals[total] = (system.term(total.args[0]),)
    return signals


def measure_total(total: Node, switches: Sequence[Switch]) -> float:
    lengths = [switch.off - switch.on for switch in switches if switch.measure == total.name]
    return math.fsum(lengths) if total.op == "days_on" else float(len(lengths))


class _Mark(NamedTuple):
    """An end of a panel, or a turning point inside it."""

    panel: int
    place: float
    value: float


class Record:
    """The signals along a run."""

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        panels = [panel for stretch in stretches for panel in stretch.panels]
        self.starts = np.array([panel.start for panel in panels])
        self.ends = np.array([panel.end for panel in panels])
        self.signals = np.stack([panel.signals for panel in panels], axis=1)
        self.firsts = np.cumsum([0, *(len(stretch.panels) for stretch in stretches[:-1])])
        """The first panel of each stretch."""
        self.turning_times: list[float] = []
        self._turns: dict[int, list[_Mark]] = {}

    def total(self, op: str, rows: Sequence[int]) -> tuple[float, float]:
        """A total and its size."""
        values, lengths = self.signals[rows[0]], self.ends - self.starts
        if op == "integral":
            return math.fsum(lengths * (values @ MEAN)), float(lengths @ (np.abs(values) @ MEAN))
        if op in ("peak", "lowest"):
            heights = [mark.value for mark in self._marks(rows[0])]
            return max(heights) if op == "peak" else min(heights), max(map(abs, heights))
        if op == "peak_time":
            result = self._peak_time(rows[0])
        elif op == "days_active":
            result = math.fsum(lengths[_differ(values, self.signals[rows[1]])[:, 1:-1].any(axis=1)])
        else:
            result = self._changes(values, self.signals[rows[1]])
        return result, abs(result)

    def _time(self, panel: int, place: float) -> float:
        return float((self.starts[panel] * (1 - place) + self.ends[panel] * (1 + place)) / 2)

    def _marks(self, row: int) -> list[_Mark]:
        """In order of time. From each to the next the signal is monotonic."""
        if row not in self._turns:
            values = self.signals[row]
            series = series_of(values)
            marks = [
                _Mark(panel, place, value_at(series[panel].tolist(), place))
                for panel in np.flatnonzero(may_turn(series) > 0).tolist()
                for place in turning_places(series[panel])
            ]
            self.turning_times += [self._time(mark.panel, mark.place) for mark in marks]
            for panel, (first, last) in enumerate(values[:, [0, -1]].tolist()):
                marks += [_Mark(panel, -1.0, first), _Mark(panel, 1.0, last)]
            self._turns[row] = sorted(marks)
        return self._turns[row]

    def _peak_time(self, row: int) -> float:
        """The top of the first rise that comes near the peak; if that only levels off, when it comes near."""
        marks = self._marks(row)
        peak = max(mark.value for mark in marks)
        level = peak - _SAME_PEAK * abs(peak)
        first = next(index for index, mark in enumerate(marks) if mark.value >= level)
        panel, place, _ = marks[first]
        series = series_of(self.signals[row, panel]).tolist()
        if place > -1 and value_at(series, marks[first - 1].place) < level < value_at(series, place):
            place = float(brentq(lambda x: value_at(series, x) - level, marks[first - 1].place, place))
        arrival = self._time(panel, place)
        pace = 2 * value_at((series @ SLOPE).tolist(), place) / (self.ends[panel] - self.starts[panel])
        slowest = _LEVEL * abs(peak) / self.ends[-1]
        if not pace > slowest:
            return arrival
        top = self._end_of_rise(marks[first:], slowest, _CONTINUOUS * abs(peak))
        return top if top - arrival <= _SUMMIT_WITHIN * (peak - value_at(series, place)) / pace else arrival

    def _end_of_rise(self, marks: Sequence[_Mark], slowest: float, blur: float) -> float:
        for mark, following in pairwise(marks):
            time, gain = self._time(*mark[:2]), following.value - mark.value
            if gain < (slowest * (self._time(*following[:2]) - time) if mark.panel == following.panel else -blur):
                return time
        return float(self.ends[-1])

    def _changes(self, values: Array, base: Array) -> float:
        following, preceding = self.firsts, self.firsts[1:] - 1
        after, before = values[following, 0], np.append(base[0, 0], values[preceding, -1])
        away = _differ(after, base[following, 0]) | _differ(before, np.append(base[0, 0], base[preceding, -1]))
        # A lever that moves continuously is known only to the accuracy of the run.
        blur = _CONTINUOUS * np.abs(values).max(axis=1) * (np.ptp(values, axis=1) > 0)
        clear = np.abs(after - before) > blur[following] + np.append(0.0, blur[preceding])
        return float(np.sum(_differ(before, after) & clear & away))


def _differ(a: Array, b: Array) -> np.typing.NDArray[np.bool_]:
    return np.asarray(np.abs(a - b) > SAME_VALUE * np.maximum(np.abs(a), np.abs(b)))
