"""The model's value for each row of data: fast and with derivatives, and again by the reference simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.dynamics import Pieces
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem, with_fixed
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.expressions.tree import Node, number
from policyopt.results.run import Run
from policyopt.simulation.casadi.simulator import CasadiSimulator, Direction
from policyopt.simulation.reference import replay
from policyopt.studies.fit.rows import Rows

_TOLERANCE = 1e-9
_EARLY = 1e-10
"""Rows are read early by this share of the run, so that none coincides with an event whose time is estimated."""


def up_to_the_last(compiled: CompiledProblem, rows: Sequence[Rows]) -> CompiledProblem:
    """The run that the data cover, with no goals."""
    end = max(float(own.ends.max()) for own in rows)
    if end <= 0:
        raise ProblemError("the data end at time 0, so they say nothing of how the model moves; check start_date")
    return replace(compiled, horizon=end, aftermath=0.0, stop_when=None, costs={}, constraints={}, outputs={})


def _matched(rows: Rows, marks: Array, end: float, level: Array, integral: Array) -> Array:
    """From values at the marks, which are along the last axis."""
    first, last = (np.searchsorted(marks, _marks(times, end)) for times in (rows.begins, rows.ends))
    earlier = level[..., first] * (rows.differenced & (rows.begins > 0))
    return np.asarray(level[..., last] - earlier + integral[..., last] - integral[..., first])


def _marks(times: Array, end: float) -> Array:
    return np.asarray(np.maximum(times - _EARLY * end, _EARLY * end))


def _all_times(rows: Sequence[Rows]) -> Array:
    return np.unique(np.concatenate([times for own in rows for times in (own.begins, own.ends)]))


class Curves:
    """Every row of every series, in one vector. None stands for values at which the model cannot be run."""

    def __init__(self, compiled: CompiledProblem, rows: Sequence[Rows], names: Sequence[str]) -> None:
        self._rows, self._directions = rows, [Direction(name) for name in names]
        pairs = [(Node("final", (own.observed.level,)), Node("integral", (own.observed.rate,))) for own in rows]
        outputs = {str(total): total for pair in pairs for total in pair}
        self._compiled = replace(up_to_the_last(compiled, rows), outputs=outputs)
        self._simulator = CasadiSimulator(self._compiled)
        self._marks = np.unique(_marks(_all_times(rows), self._compiled.end))
        system = self._simulator.system
        self._places = [
            (list(system.finals).index(level), len(system.compartments) + list(system.integrands).index(rate))
            for level, rate in pairs
        ]

    def __call__(self, values: Mapping[str, float], tolerance: float = _TOLERANCE) -> Array | None:
        try:
            outcome = self._simulator.evaluate(
                self._compiled.plan(values), tolerance, trace=True, stop_times=self._marks.tolist()
            )
        except (ProblemError, SolverError):
            return None
        if not outcome.ran or (trace := outcome.trace) is None:
            return None
        found = self._read(trace.starts, trace["finals"], trace["before"])
        return found if np.isfinite(found).all() else None

    def slopes(self, values: Mapping[str, float], tolerance: float = _TOLERANCE) -> Array:
        """A row for each row of data, and a column for each unknown."""
        found = self._simulator.derivatives(
            self._compiled.plan(values), self._directions, tolerance, self._marks.tolist()
        )
        slopes = self._read(found.traces[0].starts, found.of_steps("finals"), found.of_steps("before"))
        return np.asarray(np.nan_to_num(slopes.T, posinf=0.0, neginf=0.0))

    def _read(self, starts: Array, finals: Array, before: Array) -> Array:
        """A level is kept at the end of the step before a mark, and an integral at the start of the step after."""
        end = self._compiled.end
        steps = np.clip(np.searchsorted(starts, self._marks - _EARLY * end / 10), 1, len(starts) - 1)
        parts = [
            _matched(own, self._marks, end, finals[..., steps - 1, level], before[..., steps, integral])
            for own, (level, integral) in zip(self._rows, self._places, strict=True)
        ]
        return np.concatenate(parts, axis=-1)


def replayed(compiled: CompiledProblem, plan: Plan, rows: Sequence[Rows]) -> tuple[list[Array], Run]:
    """Each series by the reference simulator, with a compartment added to count its rate."""
    compiled, times = with_fixed(up_to_the_last(compiled, rows), plan.decisions), _all_times(rows)
    model, places = compiled.dynamics, range(len(rows))
    counters = {
        f"count {place}": rows[place].observed.rate for place in places if rows[place].observed.reading != "level"
    }
    levels = {f"level {place}": rows[place].observed.level for place in places}
    # A trajectory holds the whole times, and those at which a history changes.
    stops = times[(times != times.round()) | (compiled.end > 5_000)]
    clock = {"row number": Pieces(tuple(map(number, stops)), tuple(map(number, range(len(stops) + 1))))}
    kinds = dict.fromkeys(counters, "compartment") | dict.fromkeys(levels, "definition") | {"row number": "parameter"}
    model = replace(
        model,
        scope=replace(model.scope, kinds={**model.scope.kinds, **kinds}),
        parameters={**model.parameters, **clock},
        initial=model.initial | dict.fromkeys(counters, number(0)),
        rates=model.rates | counters,
        quantities=model.quantities | levels,
    )
    run = replay(replace(compiled, dynamics=model, constants=model.base_values()), plan)
    marks, path = np.unique(_marks(times, compiled.end)), run.trajectory

    def at_marks(name: str) -> Array:
        return np.interp(marks, path.times, path[name]) if name in path.series else np.zeros(len(marks))

    return [_matched(rows[k], marks, compiled.end, at_marks(f"level {k}"), at_marks(f"count {k}")) for k in places], run
