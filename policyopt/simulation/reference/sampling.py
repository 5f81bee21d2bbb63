"""A finished run sampled for figures and tables."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.results.result import Trajectory
from policyopt.simulation.reference.panels import Panel, Stretch, basis, may_turn, series_of
from policyopt.simulation.reference.system import System
from policyopt.simulation.reference.totals import EXTREMES, Record

_EVEN_SAMPLES = 400
_MOST_WHOLE_TIMES = 5_000
_BATCH = 1_000_000
_JUMP = 1e-8
_ROOM = 100_000_000
"""Bytes."""


class Thinning:
    """Once a long run of a large model has filled its room, it keeps only the inputs that will be sampled."""

    def __init__(self, end: float) -> None:
        self._times, self._used = np.append(np.union1d(*_regular_times(end)), math.inf), 0

    @property
    def begun(self) -> bool:
        return self._used > _ROOM

    def append(self, panels: list[Panel], panel: Panel) -> None:
        """The first and the last panel of a stretch stay whole."""
        self._used += panel.inputs.nbytes
        if self.begun and len(panels) > 1 and not self._sampled(panels[-1]):
            panels[-1] = panels[-1]._replace(inputs=np.empty(0))
        panels.append(panel)

    def _sampled(self, panel: Panel) -> bool:
        following = self._times[np.searchsorted(self._times, panel.start)]
        return bool(following <= panel.end or (may_turn(series_of(panel.signals)) > 0).any())


def series_for(system: System) -> dict[str, int]:
    """The term of everything that a trajectory shows."""
    model, compiled = system.model, system.compiled
    varying = [name for name in model.parameters if system.graph.fixed(system.named(name)) is None]
    series = {name: system.named(name) for name in (*system.states, *model.quantities, *compiled.levers, *varying)}
    subjects = [total.args[0] for total in compiled.totals if total.op in EXTREMES]
    return series | {str(subject): system.term(subject) for subject in subjects}


def sample(
    system: System, series: Mapping[str, int], stretches: Sequence[Stretch], record: Record, *, thinned: bool
) -> Trajectory:
    inputs = [panel.inputs for stretch in stretches for panel in stretch.panels]
    times, panels = _sample_times(record, system.compiled.end if thinned else record.ends[-1], system.instant)
    whole = [inputs[panel].size > 0 for panel in panels]
    times, panels = times[whole], panels[whole]
    owners = np.searchsorted(record.firsts, panels, side="right") - 1
    held = np.array([stretch.held for stretch in stretches])
    by_mode = defaultdict(list)
    for column, owner in enumerate(owners.tolist()):
        by_mode[tuple(stretches[owner].mode)].append(column)
    values = np.empty((len(series), len(times)))
    for mode, columns in by_mode.items():
        system.graph.mode[:] = mode
        program = system.graph.program(tuple(series.values()))
        for batch in np.array_split(columns, math.ceil(len(columns) * inputs[0].size / _BATCH)):
            points = _interpolate(np.array([inputs[panel] for panel in panels[batch]]), times[batch])
            values[:, batch] = program.over(np.vstack([points, held[owners[batch]].T]), system.held)
    same = np.isclose(values[:, 1:], values[:, :-1], rtol=_JUMP, atol=0, equal_nan=True).all(axis=0)
    kept = np.append(~(same & (np.diff(times) == 0)), True)
    return Trajectory(times[kept], dict(zip(series, values[:, kept], strict=True)))


def _regular_times(span: float) -> tuple[Array, Array]:
    whole = np.arange(0.0, span, math.ceil(span / _MOST_WHOLE_TIMES) or 1)
    return whole, np.linspace(0, span, _EVEN_SAMPLES + 1)


def _sample_times(record: Record, span: float, instant: float) -> tuple[Array, np.typing.NDArray[np.intp]]:
    """Times in order, each with its panel. The times between stretches stand twice."""
    lasts = np.append(record.firsts[1:], len(record.ends)) - 1
    edges = np.append(0.0, record.ends[lasts])
    whole, even = (times[times <= record.ends[-1]] for times in _regular_times(span))
    inner = _apart(whole, edges, instant)
    for more in (np.array(record.turning_times), even):
        inner = np.union1d(inner, _apart(more, np.union1d(inner, edges), instant))
    times = np.concatenate([edges[:-1], inner, edges[1:]])
    panels = np.concatenate([record.firsts, np.searchsorted(record.ends, inner), lasts])
    order = np.lexsort((times, panels))
    return times[order], panels[order]


def _apart(times: Array, taken: Array, instant: float) -> Array:
    first, last = np.searchsorted(taken, times - instant), np.searchsorted(taken, times + instant, "right")
    return np.compress(first == last, times)


def _interpolate(inputs: Array, times: Array) -> Array:
    """The inputs at each time, from their values on its panel. The first input is time itself."""
    starts, ends = inputs[:, 0, 0], inputs[:, 0, -1]
    points: Array = np.einsum("sik,sk->is", series_of(inputs), basis(2 * (times - starts) / (ends - starts) - 1))
    points = np.where(times <= starts, inputs[:, :, 0].T, np.where(times >= ends, inputs[:, :, -1].T, points))
    points[0] = times
    return points
