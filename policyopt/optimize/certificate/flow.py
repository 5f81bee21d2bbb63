"""The flow of the reduced model over one stage, from many states at once.

Each state takes its own adaptive steps of the Dormand-Prince pair (Hairer, Nørsett and Wanner, "Solving Ordinary
Differential Equations I", II.4 to II.6). SciPy's solvers would give all one step and one error norm, so that a kink
in any one run would slow them all, and a large error in one would be averaged away.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from policyopt.optimize.certificate.array_function import ArrayFunction
from policyopt.optimize.certificate.base import UNBOUNDED, Budget
from policyopt.optimize.certificate.reduction import ReducedModel
from policyopt.optimize.certificate.stages import Mode, Segment
from policyopt.problem.arrays import Array

_BATCH = 8_192
"""States integrated together: enough to hide Python's overhead, and few enough to stay in the processor's cache."""
_OVERHEAD = 1_000
"""What a call of NumPy costs, in entries of an array."""
_FEWEST_STEPS = 32
"""In a whole run, so that no long step passes by chance."""
_SHORTEST_STEP = 1e-10
"""As a share of the run. A state that needs less has blown up, or left the model's domain."""
_WEIGHTS = [*(row[:count] for count, row in enumerate(RK45.A) if count), RK45.B]
_NODES = [*RK45.C[1:], 1.0]
_OFF_CHORD = 0.3 * np.array([[-0.7, 0, 1, 0, 0, 0, -0.3], [-0.2, 0, 0, 1, 0, 0, -0.8]])
"""Across a kink the pair's estimate is far too low. The error is then taken from how far the slopes at 0.3 and 0.8 of
the step lie off the line between those at its ends."""


class Image(NamedTuple):
    """Where states go in a stage, what that adds to each sum, and the highest values seen of each peak's subject.

    There is a column for each state, which is NaN if its integration failed. `errors` holds the estimated errors of
    the coordinates and then of the sums, added up over the steps.
    """

    coordinates: Array
    sums: Array
    peaks: Array
    errors: Array


class Flow:
    """Integrates a reduced model. It looks at each peak's subject `looks` times a step, so it never overstates one."""

    def __init__(self, model: ReducedModel, end: float, looks: int, budget: Budget) -> None:
        self.model, self._end, self._budget = model, end, budget
        self._dimension = len(model.names)
        self._shares = np.arange(1, looks + 1)[:, None] / looks
        self._interpolation = (self._shares ** np.arange(1, 5)) @ RK45.P.T
        self._step_work = 6 * model.rates.work + looks * (model.subjects.work + 5) + 50 * model.rates.size + 50

    def __call__(self, mode: Mode, coordinates: Array, tolerance: float) -> Image:
        """The image of these coordinates under a mode. `tolerance` bounds the error of each step."""
        count = coordinates.shape[1]
        values = np.vstack([coordinates, np.zeros((self.model.finals.size, count))])
        peaks = np.full((self.model.subjects.size, count), UNBOUNDED)
        errors = np.zeros_like(values)
        with np.errstate(all="ignore"):
            for first in range(0, count, _BATCH):
                batch = slice(first, first + _BATCH)
                for segment in mode.segments:
                    self._integrate(segment, values[:, batch], peaks[:, batch], errors[:, batch], tolerance)
            ends, sums = np.split(values, [self._dimension])
            if (last := mode.segments[-1]).end == self._end:
                sums += self.model.finals([last.end, *ends, *last.inputs], np.empty_like(sums))
        failed = ~(np.isfinite(values).all(axis=0) & np.isfinite(peaks).all(axis=0))
        values[:, failed] = peaks[:, failed] = np.nan
        return Image(ends, sums, peaks, errors)

    def _integrate(self, segment: Segment, values: Array, peaks: Array, errors: Array, tolerance: float) -> None:
        """Carry the coordinates and sums, the peaks and the errors through a segment, in place."""
        model, inputs, results = self.model, segment.inputs.tolist(), (values, peaks, errors)
        longest = min(segment.end - segment.begin, self._end / _FEWEST_STEPS)
        running = np.arange(values.shape[1])
        time, step = np.full(len(running), segment.begin), np.full(len(running), longest)
        slope = self._evaluate(model.rates, time, values, inputs)
        peaks = np.maximum(peaks, self._evaluate(model.subjects, time, values, inputs))
        while len(running):
            self._budget.spend(self._step_work * (len(running) + _OVERHEAD))
            steps_left = np.ceil((segment.end - time) / step - 1e-9).clip(1)
            step = (segment.end - time) / steps_left
            after, slopes, error = self._step(time, step, values, slope, inputs)
            excess = self._relative(error, values, after).max(axis=0) / tolerance
            accepted = excess <= 1
            if len(peaks):
                inner = values[: self._dimension] + step * _combined(self._interpolation, slopes[:, : self._dimension])
                seen = self._evaluate(model.subjects, time + self._shares * step, inner.swapaxes(0, 1), inputs)
                peaks = np.where(accepted, np.maximum(peaks, seen.max(axis=1)), peaks)
            values, slope = np.where(accepted, after, values), np.where(accepted, slopes[-1], slope)
            errors = np.where(accepted, errors + error, errors)
            time = time + accepted * step
            step = np.minimum(step * np.fmax(0.9 * excess**-0.2, 0.2).clip(max=5), longest)
            failed = ~accepted & (step < _SHORTEST_STEP * self._end)
            values[:, failed] = np.nan
            ended = failed | (accepted & (steps_left == 1))
            if ended.any():
                done, rest = np.flatnonzero(ended), np.flatnonzero(~ended)
                for result, array in zip(results, (values, peaks, errors), strict=True):
                    result[:, running[done]] = array.take(done, axis=1)
                running, values, peaks, errors, slope, time, step = (
                    array.take(rest, axis=-1) for array in (running, values, peaks, errors, slope, time, step)
                )

    def _step(self, time: Array, step: Array, values: Array, slope: Array, inputs: list[float]) -> tuple[Array, ...]:
        """One trial step from these values, where the rates are `slope`: its end, its stages' slopes and its error."""
        model, dimension = self.model, self._dimension
        slopes = np.empty((len(_NODES) + 1, *values.shape))
        slopes[0] = slope
        for count, (weights, node) in enumerate(zip(_WEIGHTS, _NODES, strict=True), 1):
            coordinates = values[:dimension] + step * _combined(weights, slopes[:count, :dimension])
            model.rates([time + node * step, *coordinates, *inputs], slopes[count])
        after = values + step * _combined(RK45.B, slopes[:-1])
        error = np.abs(step * _combined(RK45.E, slopes))
        if model.kinks.size:
            gaps = self._evaluate(model.kinks, time, values, inputs)
            crosses = (gaps * self._evaluate(model.kinks, time + step, after, inputs) < 0).any(axis=0)
            kinked = np.abs(step * _combined(_OFF_CHORD, slopes)).max(axis=0)
            error = np.where(crosses, np.maximum(error, kinked), error)
        return after, slopes, error

    def _evaluate(self, function: ArrayFunction, time: Array, values: Array, inputs: list[float]) -> Array:
        return function([time, *values[: self._dimension], *inputs], np.empty((function.size, *time.shape)))

    def _relative(self, errors: Array, before: Array, after: Array) -> Array:
        """Errors as shares of each state. Those of logarithms and of the sums are shares already."""
        errors = errors.copy()
        for row in np.flatnonzero(~self.model.is_logarithm):
            errors[row] /= np.maximum(np.abs(before[row]), np.abs(after[row])).clip(1e-12)
        return errors


def _combined(weights: Array, slopes: Array) -> Array:
    """Weighted sums over the first axis of `slopes`: one for each row of `weights`."""
    flat = slopes.reshape(len(slopes), slopes[0].size)
    return np.asarray(weights @ flat).reshape(*weights.shape[:-1], *slopes.shape[1:])
