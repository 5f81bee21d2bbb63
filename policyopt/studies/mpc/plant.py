"""The simulated truth. All that leaves it is noisy counts."""

from collections.abc import Sequence

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.studies.fit.curves import reference_predictions
from policyopt.studies.fit.observed import Observation
from policyopt.studies.fit.rows import Rows

_LARGEST_COUNT = 1e15


class World:
    def __init__(
        self, compiled: CompiledProblem, observed: Sequence[Observation], interval: float, noise: float, seed: int
    ) -> None:
        self._compiled, self._observed, self._interval, self._noise = compiled, observed, interval, noise
        self._random = np.random.default_rng(seed)
        self._counts = np.zeros((len(observed), 0))

    def counts(self, applied: Plan, now: float) -> list[Rows]:
        """All that has been reported up to now. Once reported, a count never changes."""
        edges = self._interval * np.arange(int(now / self._interval + 1e-9) + 1)
        if len(edges) < 2:
            return []
        # The rises of a running total say the same as new counts.
        rows = [
            Rows(own, own.text, edges[:-1], edges[1:], np.zeros(0), own.reading == "total") for own in self._observed
        ]
        expected = np.array(reference_predictions(self._compiled, applied, rows)[0])[:, self._counts.shape[1] :]
        self._counts = np.hstack([self._counts, self._noisy(expected)])
        return [
            Rows(own.observed, own.column, own.begins, own.ends, seen, own.differenced)
            for own, seen in zip(rows, self._counts, strict=True)
        ]

    def _noisy(self, expected: Array) -> Array:
        if not (np.abs(expected) < _LARGEST_COUNT).all() or (expected < -1e-3).any():
            raise ProblemError("what is observed must be a head count, but it turns negative or has no bound")
        mean = np.maximum(expected, 0)
        if self._noise:
            mean = mean * self._random.gamma(self._noise**-2, self._noise**2, mean.shape)
        return np.asarray(self._random.poisson(mean), float)
