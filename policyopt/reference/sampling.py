"""A finished run sampled for figures and tables."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from policyopt.problem.result import Trajectory
from policyopt.problem.run import Array
from policyopt.reference.panels import Stretch, basis, series_of
from policyopt.reference.system import System
from policyopt.reference.totals import EXTREMES, Record

_EVEN_SAMPLES = 400
_MOST_WHOLE_TIMES = 5_000
_BATCH = 2_000
_JUMP = 1e-8


def series_for(system: System) -> dict[str, int]:
    """The term of everything that a trajectory shows."""
    model, case = system.model, system.case
    varying = [name for name in model.parameters if system.graph.fixed(system.named(name)) is None]
    series = {name: system.named(name) for name in (*system.states, *model.quantities, *case.levers, *varying)}
    subjects = [total.args[0] for total in case.totals if total.op in EXTREMES]
    return series | {str(subject): system.term(subject) for subject in subjects}


def sample(system: System, series: Mapping[str, int], stretches: Sequence[Stretch], record: Record) -> Trajectory:
    times, panels = _sample_times(record, system.instant)
    owners = np.searchsorted(record.firsts, panels, side="right") - 1
    inputs = [panel.inputs for stretch in stretches for panel in stretch.panels]
    held = np.array([stretch.held for stretch in stretches])
    by_mode = defaultdict(list)
    for column, owner in enumerate(owners.tolist()):
        by_mode[tuple(stretches[owner].mode)].append(column)
    values = np.empty((len(series), len(times)))
    for mode, columns in by_mode.items():
        system.graph.mode[:] = mode
        program = system.graph.program(tuple(series.values()))
        for batch in np.array_split(columns, math.ceil(len(columns) / _BATCH)):
            points = _interpolate(np.array([inputs[panel] for panel in panels[batch]]), times[batch])
            values[:, batch] = program.over(np.vstack([points, held[owners[batch]].T]), system.held)
    same = np.isclose(values[:, 1:], values[:, :-1], rtol=_JUMP, atol=0, equal_nan=True).all(axis=0)
    kept = np.append(~(same & (np.diff(times) == 0)), True)
    return Trajectory(times[kept], dict(zip(series, values[:, kept], strict=True)))


def _sample_times(record: Record, instant: float) -> tuple[Array, np.typing.NDArray[np.intp]]:
    """Times in order, each with its panel. The times between stretches stand twice."""
    end = record.ends[-1]
    lasts = np.append(record.firsts[1:], len(record.ends)) - 1
    edges = np.append(0.0, record.ends[lasts])
    whole = np.arange(0.0, end, math.ceil(end / _MOST_WHOLE_TIMES) or 1)
    inner = _apart(whole, edges, instant)
    for more in (np.array(record.turning_times), np.linspace(0, end, _EVEN_SAMPLES + 1)):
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
