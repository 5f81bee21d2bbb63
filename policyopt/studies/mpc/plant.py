"""The plant: the simulated truth. All that leaves it is noisy counts."""

from collections.abc import Sequence

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.errors import ProblemError
from policyopt.studies.fit.curves import reference_predictions
from policyopt.studies.fit.observed import Observation
from policyopt.studies.fit.rows import Rows

ROUNDING = 1e-9
"""The relative error within which a time is a multiple of a period."""
_LARGEST_COUNT = 1e15
"""An expected count beyond this is no head count: the model has diverged."""
_LOWEST_COUNT = -1e-3
"""An expected count may be this far below 0 through the error of integration alone."""


class Plant:
    """The model at its stated values, which reports what is `observed` once in every `interval`.

    Counts are Poisson. With `noise`, their mean is gamma distributed with that coefficient of variation, so that
    they are negative binomial.
    """

    def __init__(
        self, compiled: CompiledProblem, observed: Sequence[Observation], interval: float, noise: float, seed: int
    ) -> None:
        self._compiled, self._observed, self._interval, self._noise = compiled, observed, interval, noise
        self._random = np.random.default_rng(seed)
        self._counts = np.zeros((len(observed), 0))

    def counts(self, applied: Plan, now: float) -> list[Rows]:
        """All that has been reported up to now. Once reported, a count never changes."""
        edges = self._interval * np.arange(int(now / self._interval + ROUNDING) + 1)
        if len(edges) < 2:
            return []
        # The rises of a running total say the same as new counts.
        periods = [
            Rows(observation, observation.text, edges[:-1], edges[1:], np.zeros(0), observation.reading == "total")
            for observation in self._observed
        ]
        expected = np.array(reference_predictions(self._compiled, applied, periods)[0])
        reported = self._counts.shape[1]
        self._counts = np.hstack([self._counts, self._draw_counts(expected[:, reported:])])
        return [
            Rows(series.observed, series.column, series.begins, series.ends, counts, series.differenced)
            for series, counts in zip(periods, self._counts, strict=True)
        ]

    def _draw_counts(self, expected: Array) -> Array:
        if not (np.abs(expected) < _LARGEST_COUNT).all() or (expected < _LOWEST_COUNT).any():
            raise ProblemError("what is observed must be a head count, but it turns negative or has no bound")
        mean = np.maximum(expected, 0)
        if self._noise:
            mean = mean * self._random.gamma(self._noise**-2, self._noise**2, mean.shape)
        return np.asarray(self._random.poisson(mean), float)
