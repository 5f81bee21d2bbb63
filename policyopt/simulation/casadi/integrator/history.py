"""Delayed values, read from the steps already taken."""

import casadi as ca

from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, all_of, column, least
from policyopt.simulation.casadi.system.symbols import NEVER

SPAN = 3
"""One step reads at most this many past steps."""

SMOOTH = 4.0
"""A past step begins with a jump in this derivative of its subjects. From here on, it needs no restart."""

HEAD = 3
"""A past step is stored as its start, its length, its smoothness, then a cubic for each subject."""


class _Reader:
    """The past steps around `t - length`, shared by every delay of that length."""

    def __init__(self, length: SX, pointer: SX, width: int, t: SX, instant: SX) -> None:
        self.length, self.pointer, self._t, self._instant = length, pointer, t, instant
        self.steps = ca.SX.sym("past", width, SPAN)
        self._starts = [self.steps[0, step] + length for step in range(SPAN)]
        self._lengths = [self.steps[1, step] for step in range(SPAN)]
        self._ends = [start + span for start, span in zip(self._starts, self._lengths, strict=True)]
        # A step that is not stored yet reads as zeros, and so as a jump that may not be crossed.
        self._usable = [self._lengths[0] > 0]
        self.limit = self._ends[0]
        for step in range(1, SPAN):
            self._usable.append(all_of(self._usable[-1], self.steps[2, step] >= SMOOTH))
            self.limit = ca.if_else(self._usable[-1], self._ends[step], self.limit)
        self.ready = self._usable[0]
        self.smoothness = ca.if_else(t <= self._starts[0] + instant, self.steps[2, 0], NEVER)

    def _cubic(self, subject: int, step: int) -> SX:
        return self.steps[HEAD + 4 * subject : HEAD + 4 * subject + 4, step]

    def at(self, subject: int, offset: SX | None) -> tuple[SX, SX]:
        """The value and its rate at `t + offset`, or at `t`."""
        time = self._t if offset is None else self._t + offset
        found = ca.vertcat(self._starts[0], self._lengths[0], self._cubic(subject, 0))
        for step in range(1, 1 if offset is None else SPAN):
            later = ca.vertcat(self._starts[step], self._lengths[step], self._cubic(subject, step))
            found = ca.if_else(all_of(self._usable[step], time > self._starts[step]), later, found)
        start, length, a, b, c, d = ca.vertsplit(found)
        s = (time - start) / length
        return a + s * (b + s * (c + s * d)), (b + s * (2 * c + 3 * s * d)) / length

    def integral(self, subject: int, until: SX) -> SX:
        total = 0
        for step in range(SPAN):
            a, b, c, d = ca.vertsplit(self._cubic(subject, step))
            length = self._lengths[step]
            first = (self._t - self._starts[0]) / length if step == 0 else ca.SX(0)
            last = (until - self._starts[step]) / length
            if step + 1 < SPAN:
                last = ca.if_else(all_of(self._usable[step + 1], last > 1), 1, last)
            areas = [s * (a + s * (b / 2 + s * (c / 3 + s * d / 4))) for s in (first, last)]
            reached = all_of(self._usable[step], last > 0) if step else 1
            total += ca.if_else(reached, length * (areas[1] - areas[0]), 0)
        return total

    def pointer_at(self, time: SX) -> SX:
        passed = (all_of(ok, time >= end - self._instant) for ok, end in zip(self._usable, self._ends, strict=True))
        return self.pointer + sum(passed)


class History:
    def __init__(self, system: System, state: SymbolVector) -> None:
        symbols = system.symbols
        self.width = HEAD + 4 * len(system.delays)
        self.readers: dict[str, _Reader] = {}
        self._reader_of: list[_Reader] = []
        for delay in system.delays:
            if (name := f"pointer at {delay.length}") not in self.readers:
                pointer = state.add(name, discrete=True)
                self.readers[name] = _Reader(delay.length, pointer, self.width, symbols.t, symbols.instant)
            self._reader_of.append(self.readers[name])
        readers = self.readers.values()
        self.ready = all_of(*(reader.ready for reader in readers))
        self.limit = least(NEVER, *(reader.limit for reader in readers))
        # A jump gains a derivative on its way through the states, but not through a nested delay.
        subjects = column(delay.subject for delay in system.delays)
        gain = 0.5 if system.delays and ca.depends_on(subjects, symbols.delayed.vector()) else 1.0
        self.smoothness = least(SMOOTH, *(reader.smoothness + gain for reader in readers))
        reach = 2 * ca.mmax(column([0, *(delay.length for delay in system.delays)]))
        self.before = column([-reach, reach, 0, *(column([delay.before, 0, 0, 0]) for delay in system.delays)])

    def at(self, offset: SX | None = None) -> tuple[SX, SX]:
        pairs = [reader.at(subject, offset) for subject, reader in enumerate(self._reader_of)]
        return column(value for value, _ in pairs), column(rate for _, rate in pairs)

    def integrals(self, until: SX) -> SX:
        return column(reader.integral(subject, until) for subject, reader in enumerate(self._reader_of))

    def advanced(self, time: SX) -> Changes:
        return {name: reader.pointer_at(time) for name, reader in self.readers.items()}
