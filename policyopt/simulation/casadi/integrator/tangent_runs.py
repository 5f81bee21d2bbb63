"""A run's derivatives in many directions, as one run for each direction in vector code.

The results are those of `Integrator` bit for bit, so a search may change over whenever compiling has become worthwhile.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.simulation.casadi.integrator.c_compiler import is_optimised
from policyopt.simulation.casadi.integrator.driver import RawRun, hybrid_step_of
from policyopt.simulation.casadi.integrator.many_runs import ManyRuns, is_memoryless
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem

_COMPILE_AFTER = 30_000
"""Steps times directions. Compiling costs about as much as interpreting twice this many."""
_GROWTH = 3
"""A derivative makes a step about this many times as long."""
_CAPACITIES = (1_000, 8_000)
"""The steps for which there is room at the first try, and at the second."""


def tangent_runs_of(system: HybridSystem) -> "TangentRuns":
    """The system's `TangentRuns`, built once."""
    return system.cached("tangent runs", lambda: TangentRuns(system))


class TangentRuns:
    """Makes runs whose records hold only each step's start and length, and its maxima.

    Attributes:
        fields: Where those stand in a record.
        work_elsewhere: The steps times directions that have been taken without this.
    """

    def __init__(self, system: HybridSystem) -> None:
        self._hybrid_step = hybrid_step_of(system)
        self._applies = is_memoryless(system) and is_optimised(_GROWTH * self._hybrid_step.step.n_instructions())
        past, highest = (self._hybrid_step.fields[name] for name in ("past", "highest"))
        self._columns = [0, past.start, past.start + 1, *range(highest.start, highest.stop)]
        self.fields = {"past": slice(1, 3), "highest": slice(3, len(self._columns))}
        self.work_elsewhere = 0

    @property
    def is_ready(self) -> bool:
        """Whether there is machine code. It is made once that has become worthwhile."""
        return self._applies and self.work_elsewhere >= _COMPILE_AFTER and self._many.compile()

    def run(self, settings: Array, tables: Sequence[Array]) -> RawRun | None:
        """As `Integrator.run`, for any number of layers. None if the run has too many steps."""
        pairs = np.column_stack([np.zeros(len(settings) - 1, int), np.arange(1, len(settings))])
        settings, tables = settings[pairs].reshape(len(pairs), -1), [table[pairs] for table in tables]
        for capacity in _CAPACITIES:
            states = self._many.begin(settings)
            if records := self._many.traced(states, settings, tables, capacity):
                summary = self._many.finish(states, settings)
                return RawRun(_as_layers(states), _as_layers(summary), _as_layers(np.array(records)), len(records[0]))
        return None

    @cached_property
    def _many(self) -> ManyRuns:
        return ManyRuns(self._hybrid_step, self._hybrid_step.step_recording(self._columns), 1)


def _as_layers(runs: Array) -> Array:
    """The values of the first run, and then the derivatives of each."""
    half = runs.shape[-1] // 2
    return np.concatenate([runs[:1, ..., :half], runs[..., half:]])
