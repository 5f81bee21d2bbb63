"""The model's prediction for each row of data: by CasADi with derivatives, and by the reference simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Pieces, Plan, with_fixed
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.expressions.tree import Node, number
from policyopt.results.run import Run
from policyopt.simulation.base import Direction
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.reference import replay
from policyopt.studies.fit.rows import Rows

FINE_TOLERANCE = 1e-9
"""The integrator's tolerance wherever the likelihood is evaluated."""
_READ_EARLY = 1e-10
"""Rows are read early by this share of the run, so that none coincides with an event whose time is estimated."""
_LONG_RUN = 5_000
"""The trajectory of a run longer than this may skip whole times."""


def truncate(compiled: CompiledProblem, end: float) -> CompiledProblem:
    """The same dynamics and policy from time 0 to `end`, with no costs, constraints or outputs."""
    return replace(compiled, horizon=end, aftermath=0.0, stop_when=None, costs={}, constraints={}, outputs={})


def _truncate_to_data(compiled: CompiledProblem, series: Sequence[Rows]) -> CompiledProblem:
    end = max(float(rows.ends.max()) for rows in series)
    if end <= 0:
        raise ProblemError("the data end at time 0, so they say nothing of how the model moves; check start_date")
    return truncate(compiled, end)


def _predict_rows(rows: Rows, stop_times: Array, end: float, level: Array, integral: Array) -> Array:
    """The prediction for each row, from the level and the integral at the stop times (their last axis)."""
    first = np.searchsorted(stop_times, _reading_times(rows.begins, end))
    last = np.searchsorted(stop_times, _reading_times(rows.ends, end))
    is_increment = rows.differenced & (rows.begins > 0)
    earlier_level = np.where(is_increment, level[..., first], 0.0)
    return np.asarray(level[..., last] - earlier_level + integral[..., last] - integral[..., first])


def _reading_times(times: Array, end: float) -> Array:
    return np.asarray(np.maximum(times - _READ_EARLY * end, _READ_EARLY * end))


def _row_times(series: Sequence[Rows]) -> Array:
    return np.unique(np.concatenate([times for rows in series for times in (rows.begins, rows.ends)]))


class Predictions:
    """The predictions for every row of every series, in one vector, as a function of the unknowns `names`."""

    def __init__(self, compiled: CompiledProblem, series: Sequence[Rows], names: Sequence[str]) -> None:
        self._series = series
        self._directions = [Direction(name) for name in names]
        pairs = [(Node("final", (rows.observed.level,)), Node("integral", (rows.observed.rate,))) for rows in series]
        outputs = {str(total): total for pair in pairs for total in pair}
        self._compiled = replace(_truncate_to_data(compiled, series), outputs=outputs)
        self._simulator = CasadiSimulator(self._compiled)
        self._stop_times = np.unique(_reading_times(_row_times(series), self._compiled.end))
        system = self._simulator.system
        self._columns = [
            (list(system.finals).index(level), len(system.compartments) + list(system.integrands).index(rate))
            for level, rate in pairs
        ]

    def __call__(self, values: Mapping[str, float], tolerance: float = FINE_TOLERANCE) -> Array | None:
        """The predictions, or None if the model cannot be run at these values."""
        try:
            evaluation = self._simulator.evaluate(
                self._compiled.plan(values), tolerance, trace=True, stop_times=self._stop_times.tolist()
            )
        except (ProblemError, SolverError):
            return None
        trace = evaluation.trace
        if not evaluation.ran or trace is None:
            return None
        curve = self._read(trace.starts, trace["finals"], trace["before"])
        return curve if np.isfinite(curve).all() else None

    def jacobian(self, values: Mapping[str, float], tolerance: float = FINE_TOLERANCE) -> Array:
        """The predictions' derivatives: a row for each row of data, and a column for each unknown."""
        derivatives = self._simulator.derivatives(
            self._compiled.plan(values), self._directions, tolerance, self._stop_times.tolist()
        )
        starts = derivatives.traces[0].starts
        by_unknown = self._read(starts, derivatives.of_steps("finals"), derivatives.of_steps("before"))
        return np.asarray(np.nan_to_num(by_unknown.T, posinf=0.0, neginf=0.0))

    def _read(self, starts: Array, finals: Array, before: Array) -> Array:
        """Pick the predictions out of a trace.

        A level is kept at the end of the step before a stop time, and an integral at the start of the step after.
        """
        end = self._compiled.end
        steps = np.clip(np.searchsorted(starts, self._stop_times - _READ_EARLY * end / 10), 1, len(starts) - 1)
        parts = [
            _predict_rows(rows, self._stop_times, end, finals[..., steps - 1, level], before[..., steps, integral])
            for rows, (level, integral) in zip(self._series, self._columns, strict=True)
        ]
        return np.concatenate(parts, axis=-1)


def reference_predictions(compiled: CompiledProblem, plan: Plan, series: Sequence[Rows]) -> tuple[list[Array], Run]:
    """The reference simulator's predictions for each series, and its run. A rate is summed in an added compartment."""
    compiled = with_fixed(_truncate_to_data(compiled, series), plan.decisions)
    counters = {
        f"count {index}": rows.observed.rate for index, rows in enumerate(series) if rows.observed.reading != "level"
    }
    levels = {f"level {index}": rows.observed.level for index, rows in enumerate(series)}

    # A trajectory holds the whole times, and those at which a history changes. So a history marks the other rows.
    times = _row_times(series)
    extra_times = times if compiled.end > _LONG_RUN else times[times != times.round()]
    row_number = Pieces(tuple(map(number, extra_times)), tuple(map(number, range(len(extra_times) + 1))))

    kinds = dict.fromkeys(counters, "compartment") | dict.fromkeys(levels, "definition") | {"row number": "parameter"}
    model = compiled.dynamics
    model = replace(
        model,
        scope=replace(model.scope, kinds={**model.scope.kinds, **kinds}),
        parameters={**model.parameters, "row number": row_number},
        initial=model.initial | dict.fromkeys(counters, number(0)),
        rates=model.rates | counters,
        quantities=model.quantities | levels,
    )
    run = replay(replace(compiled, dynamics=model, constants=model.base_values()), plan)
    stop_times = np.unique(_reading_times(times, compiled.end))

    def at_stop_times(name: str) -> Array:
        if name not in run.trajectory.series:
            return np.zeros(len(stop_times))
        return np.asarray(np.interp(stop_times, run.trajectory.times, run.trajectory[name]))

    curves = [
        _predict_rows(rows, stop_times, compiled.end, at_stop_times(f"level {index}"), at_stop_times(f"count {index}"))
        for index, rows in enumerate(series)
    ]
    return curves, run
