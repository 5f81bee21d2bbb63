"""The interface of a requirement: what each constraint must do in a large set of samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from policyopt.optimize.thresholds import NEARLY_FEASIBLE
from policyopt.problem.arrays import Array
from policyopt.simulation.ensemble import EnsembleSpec
from policyopt.simulation.sample_models import Sample


class Residuals(NamedTuple):
    """One plan's residuals in many samples.

    Attributes:
        values: A row for each sample and a column for each constraint, in its own units. Infinite where a run fails.
        scales: The mean scale of each constraint.
    """

    samples: list[Sample]
    values: Array
    scales: Array


class Requirement(ABC):
    """Judges a plan by many samples, and chooses the few on which the next plan is solved.

    An allowance says, in a unit of the subclass's own, how far a constraint may be broken. A plan does best on its own
    samples, so the allowances begin below the stated one.

    Attributes:
        aim: The allowance of each constraint to which a plan is solved.
        accepted: The allowance at which it is accepted, halfway to the stated one.
    """

    def __init__(self, count: int, aim: float, accepted: float, stated: float, plausible: float) -> None:
        """For `count` constraints. Beyond the `plausible` allowance, sampling error explains no excess."""
        self.aim, self.accepted = np.full(count, aim), np.full(count, accepted)
        self._stated, self._plausible = stated, plausible

    @abstractmethod
    def excess(self, residuals: Residuals, allowance: Array) -> Array:
        """By how much each constraint is broken, given this allowance, in its own units."""

    @abstractmethod
    def needed(self, residuals: Residuals) -> Array:
        """The least allowance with which each constraint holds."""

    @abstractmethod
    def constrained(self, spec: EnsembleSpec, residuals: Residuals, run: Callable[[Sample], Array]) -> EnsembleSpec:
        """An ensemble with the samples for the constraints added. `run` gives the plan's residuals in any sample."""

    def relax(self, safest: Residuals) -> bool:
        """Give up what the safest plan cannot keep of the margin for sampling error. Says whether that may help."""
        needed, before = self.needed(safest), self.aim
        has_margin = (before < self._stated).any()
        if (needed <= (self._stated if has_margin else self._plausible)).all():
            self.aim = np.maximum(before, needed)
        elif (self.excess(safest, np.full(len(before), self._stated)) <= NEARLY_FEASIBLE * safest.scales).all():
            # The safest plan shares its violation among the constraints, so another may still meet them all.
            self.aim = np.maximum(before, self._stated)
        self.accepted = np.maximum(self.accepted, self.aim)
        return bool((self.aim > before).any())

    def is_borderline(self, residuals: Residuals) -> Array:
        """Whether each constraint needs more than the stated allowance, though no more than it has been given."""
        needed = self.needed(residuals)
        return np.asarray((self._stated < needed) & (needed <= self.accepted))
