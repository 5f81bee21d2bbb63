"""The trajectory of a finished run, sampled for figures and tables."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.results.result import Trajectory
from policyopt.simulation.reference.panels import JUMP, Panel, basis, may_turn, series_of
from policyopt.simulation.reference.system import System
from policyopt.simulation.reference.totals import IMPLEMENTATIONS, RunRecord

_EVEN_SAMPLES = 400
_MOST_WHOLE_TIMES = 5_000
_BATCH = 1_000_000
_MEMORY_LIMIT = 100_000_000
"""The bytes of panels that a run may store before it is thinned."""


class Thinning:
    """Bounds the memory of a long run: past the limit, only the panels that will be sampled keep their inputs."""

    def __init__(self, end: float) -> None:
        self._times = np.append(np.union1d(*_regular_times(end)), math.inf)
        self._used = 0

    def is_active(self) -> bool:
        return self._used > _MEMORY_LIMIT

    def append(self, panels: list[Panel], panel: Panel) -> None:
        """Append a panel, and thin the one before it. The first and the last of a segment stay whole."""
        self._used += panel.inputs.nbytes
        if self.is_active() and len(panels) > 1 and not self._is_sampled(panels[-1]):
            panels[-1] = panels[-1]._replace(inputs=np.empty(0))
        panels.append(panel)

    def _is_sampled(self, panel: Panel) -> bool:
        following = self._times[np.searchsorted(self._times, panel.start)]
        return bool(following <= panel.end or (may_turn(series_of(panel.signals)) > 0).any())


def series_for(system: System) -> dict[str, int]:
    """The term of each series that a trajectory shows."""
    model, compiled = system.model, system.compiled
    varying = [name for name in model.parameters if system.graph.constant_value(system.named(name)) is None]
    series = {name: system.named(name) for name in (*system.states, *model.quantities, *compiled.levers, *varying)}
    subjects = [total.args[0] for total in compiled.totals if IMPLEMENTATIONS[total.op].plotted]
    return series | {str(subject): system.term(subject) for subject in subjects}


def sample(series: Mapping[str, int], record: RunRecord, *, thinned: bool) -> Trajectory:
    """Sample the terms in `series` at regular times, at turning points, and on both sides of every jump."""
    system, segments = record.state.system, record.segments
    inputs = [panel.inputs for segment in segments for panel in segment.panels]
    times, panels = _sample_times(record, system.compiled.end if thinned else record.ends[-1], system.instant)
    whole = [inputs[panel].size > 0 for panel in panels]
    times, panels = times[whole], panels[whole]
    owners = np.searchsorted(record.firsts, panels, side="right") - 1
    discrete = np.array([segment.discrete_values for segment in segments])
    by_mode = defaultdict(list)
    for column, owner in enumerate(owners.tolist()):
        by_mode[tuple(segments[owner].mode)].append(column)
    values = np.empty((len(series), len(times)))
    for mode, columns in by_mode.items():
        system.graph.mode[:] = mode
        program = system.graph.program(tuple(series.values()))
        for batch in np.array_split(columns, math.ceil(len(columns) * inputs[0].size / _BATCH)):
            points = _interpolate(np.array([inputs[panel] for panel in panels[batch]]), times[batch])
            values[:, batch] = program.over(np.vstack([points, discrete[owners[batch]].T]), system.discrete_leaves)
    same = np.isclose(values[:, 1:], values[:, :-1], rtol=JUMP, atol=0, equal_nan=True).all(axis=0)
    kept = np.append(~(same & (np.diff(times) == 0)), True)
    return Trajectory(times[kept], dict(zip(series, values[:, kept], strict=True)))


def _regular_times(span: float) -> tuple[Array, Array]:
    """Whole-numbered times, and evenly spaced times."""
    whole = np.arange(0.0, span, math.ceil(span / _MOST_WHOLE_TIMES) or 1)
    return whole, np.linspace(0, span, _EVEN_SAMPLES + 1)


def _sample_times(record: RunRecord, span: float, instant: float) -> tuple[Array, np.typing.NDArray[np.intp]]:
    """The sample times in order, each with its panel. The times between segments stand twice."""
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
    """The times that lie more than an instant from all those already `taken`."""
    first, last = np.searchsorted(taken, times - instant), np.searchsorted(taken, times + instant, "right")
    return np.compress(first == last, times)


def _interpolate(inputs: Array, times: Array) -> Array:
    """The inputs at each time, from their values on its panel. The first input is time itself."""
    starts, ends = inputs[:, 0, 0], inputs[:, 0, -1]
    points: Array = np.einsum("sik,sk->is", series_of(inputs), basis(2 * (times - starts) / (ends - starts) - 1))
    points = np.where(times <= starts, inputs[:, :, 0].T, np.where(times >= ends, inputs[:, :, -1].T, points))
    points[0] = times
    return points
