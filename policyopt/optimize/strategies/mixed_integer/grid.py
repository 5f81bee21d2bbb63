"""One control on a grid of times and a short list of values, where a schedule is a choice for each cell."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.strategies.mixed_integer.dwell import Dwell
from policyopt.problem.compiled.plan import Schedule

ModeSequence = tuple[int, ...]
"""For each cell, the position of its value."""

_CELLS = 60
_VALUES = 13


@dataclass(frozen=True)
class ControlGrid:
    dwell: Dwell
    times: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def cells(self) -> int:
        return len(self.times) - 1

    @property
    def exact(self) -> bool:
        """Whether it holds every schedule that the control may follow."""
        return bool(self.dwell.bounds.levels and self.dwell.bounds.step)

    @cached_property
    def held_until(self) -> list[int]:
        """For each cell, where a stretch that begins there may first end: past `cells` if it never may."""
        return [
            max(bisect_left(self.times, self.times[cell] + self.dwell.hold), cell + 1) for cell in range(self.cells)
        ]

    def stretches(self, course: ModeSequence) -> Schedule:
        firsts = [0, *switches(course)]
        times = (*(self.times[cell] for cell in firsts), self.times[-1])
        return Schedule(times, tuple(self.values[course[cell]] for cell in firsts))

    def allows(self, course: ModeSequence) -> bool:
        return self.dwell.allows(self.stretches(course))

    def nearest(self, schedule: Schedule) -> ModeSequence:
        """It may break the dwell rules."""
        means = np.array(schedules.resampled(schedule, np.array(self.times)).values)
        return tuple(np.abs(means[:, None] - self.values).argmin(axis=1).tolist())

    def constants(self) -> list[ModeSequence]:
        return list(filter(self.allows, ((value,) * self.cells for value in range(len(self.values)))))

    def courses(self, begun: ModeSequence = (), changes: int = 0) -> Iterator[ModeSequence]:
        """Every course that obeys the rules, those with a long first stretch first."""
        dwell, first = self.dwell, len(begun)
        most = math.inf if dwell.bounds.max_changes is None else dwell.bounds.max_changes
        for index, value in enumerate(self.values):
            used = changes + (first > 0 or value != dwell.opening)
            if used > most or begun[-1:] == (index,):
                continue
            if value == dwell.base or self.held_until[first] <= self.cells:
                yield begun + (index,) * (self.cells - first)
            earliest = 1 if value == dwell.base and not first else self.held_until[first]
            for end in reversed(range(earliest, self.cells)) if used < most else ():
                yield from self.courses(begun + (index,) * (end - first), used)


def switches(course: ModeSequence) -> list[int]:
    """The cells at which a new value begins."""
    return [cell for cell, (before, after) in enumerate(pairwise(course), 1) if before != after]


def control_grid(dwell: Dwell, busy_until: float, around: Schedule | None = None) -> ControlGrid:
    """Where times or values are free, the board has an even spread of them, and those of the schedule `around`."""
    own, known = dwell.bounds, around if around and dwell.flat else Schedule((), ())
    times = own.grid(dwell.horizon) if own.step else _spread(dwell, busy_until, known.times)
    if own.levels:
        return ControlGrid(dwell, tuple(times), own.levels)
    base = [] if dwell.opening is None or not own.low <= dwell.opening <= own.high else [dwell.opening]
    values = _joined(np.linspace(own.low, own.high, _VALUES).tolist(), [*base, *known.values])
    return ControlGrid(dwell, tuple(times), tuple(values))


def _spread(dwell: Dwell, busy_until: float, known: tuple[float, ...]) -> list[float]:
    start, hold = dwell.bounds.start, dwell.bounds.min_hold
    last = busy_until if busy_until > start else dwell.horizon
    length = (last - start) / _CELLS
    if hold > length:  # so that a stretch can last exactly as long as it must
        length = hold / round(hold / length)
    even = start + length * np.arange(max(round((last - start) / length), 1) + (last < dwell.horizon - length))
    return _joined([*even.tolist(), dwell.horizon], [start, *known, dwell.horizon])


def _joined(even: list[float], known: list[float]) -> list[float]:
    """The known numbers, and those of the even spread that are not next to one."""
    apart = (even[1] - even[0]) / 4
    return sorted({*known, *(number for number in even if all(abs(number - other) > apart for other in known))})
