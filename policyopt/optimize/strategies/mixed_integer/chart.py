"""The chart of a beam search: coordinates in which runs are close if they have nearly the same future."""

from collections.abc import Sequence

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import infected_compartments
from policyopt.simulation.base import Evaluation
from policyopt.simulation.casadi.partial_runs import PartialRuns
from policyopt.simulation.casadi.simulator import CasadiSimulator

_PER_E_FOLD = 0.05
"""A factor of e in the infected shifts the next wave by about a week. That counts like this share of the population."""
_PER_SHARE = 0.07
"""How the infected divide among stages, strains and groups matters far less than how many they are."""
_ROUND_OFF = 1e-4
"""A range below this share of the values is noise."""
_EMPTY = 1e-300


class Chart:
    """Places runs by the logarithm of all the infected, each infected compartment's share, and the other coordinates.

    A compartment that is not infected counts relative to the most that it holds in some `traced` runs, so one that is
    still nearly empty does not split the bins. A running total counts relative to its range among the runs at hand.
    Where the infected cannot be told, any compartment may return from next to nothing, so each adds its logarithm.
    """

    def __init__(self, simulator: CasadiSimulator, runs: PartialRuns, traced: Sequence[Evaluation]) -> None:
        system = simulator.system
        self._is_infected = np.isin(runs.compartments, infected_compartments(simulator.compiled.dynamics))
        columns = [system.compartments.index(name) for name in runs.compartments]
        states = np.vstack([run.trace["before"][:, columns] for run in traced if run.trace])
        self._sizes = np.nan_to_num(np.abs(states), posinf=0).max(axis=0, initial=0)
        self._is_never_negative = (states >= 0).all(axis=0)

    def scales(self, coordinates: Array) -> Array:
        """The unit of each coordinate, for these runs."""
        ranges = np.maximum(np.ptp(coordinates, axis=0), _ROUND_OFF * np.abs(coordinates).max(axis=0))
        scales = np.maximum(ranges, np.pad(self._sizes, (0, len(ranges) - len(self._sizes))))
        return np.where(scales > 0, scales, 1.0)

    def points(self, coordinates: Array, scales: Array) -> Array:
        """Each run's place."""
        is_infected = np.pad(self._is_infected, (0, len(scales) - len(self._is_infected)))
        others = coordinates[:, ~is_infected] / scales[~is_infected]
        if not is_infected.any():
            is_level = np.pad(self._is_never_negative, (0, len(scales) - len(self._sizes)))
            return np.asarray(others + _PER_E_FOLD * is_level * np.log(np.maximum(others, _EMPTY)))
        infected = np.maximum(coordinates[:, is_infected], _EMPTY)
        total = infected.sum(axis=1, keepdims=True)
        return np.hstack([others, _PER_E_FOLD * np.log(total), _PER_SHARE * infected[:, 1:] / total])
