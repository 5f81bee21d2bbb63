"""Delayed terms, interpolated from the steps already taken: the method of steps, with breaking points tracked.

A jump in a delay's subject comes back one delay later, in a higher derivative each time. Steps end at these breaking
points until the jump is too smooth to matter. See Bellen and Zennaro, "Numerical Methods for Delay Differential
Equations", 2003.
"""

import casadi as ca

from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, all_of, column, least
from policyopt.simulation.casadi.system.symbols import NEVER

STEPS_READ = 3
"""One step reads at most this many past steps."""

SMOOTH = 4.0
"""A past step's smoothness is the order of the derivative that jumps at its start. From this on, it is no break."""

HEADER = 3
"""A past step is stored as its start, its length and its smoothness, then four coefficients for each subject."""


class _Reader:
    """The past steps from `t - delay` on, shared by every delay of that length. Times are shifted by the delay.

    Attributes:
        pointer: The entry of the state that holds the number of the first of these steps.
        steps: The symbols for the steps, one in each column.
        ready: Whether the first is stored yet.
        limit: The time at which a step must end: the next breaking point, or the end of what is stored.
        smoothness: That of the first past step, if it begins now.
    """

    def __init__(self, delay: SX, pointer: SX, width: int, t: SX, resolution: SX) -> None:
        self.pointer, self._t, self._resolution = pointer, t, resolution
        self.steps = ca.SX.sym("past", width, STEPS_READ)
        self._starts = [self.steps[0, step] + delay for step in range(STEPS_READ)]
        self._lengths = [self.steps[1, step] for step in range(STEPS_READ)]
        self._ends = [start + length for start, length in zip(self._starts, self._lengths, strict=True)]
        # A step that is not stored yet reads as zeros, and so as a jump that may not be crossed.
        self.ready = self._lengths[0] > 0
        self._usable = [self.ready]
        self.limit = self._ends[0]
        for step in range(1, STEPS_READ):
            self._usable.append(all_of(self._usable[-1], self.steps[2, step] >= SMOOTH))
            self.limit = ca.if_else(self._usable[-1], self._ends[step], self.limit)
        self.smoothness = ca.if_else(t <= self._starts[0] + resolution, self.steps[2, 0], NEVER)

    def _piece(self, subject: int, step: int) -> SX:
        """A past step's start and length, and the coefficients of the subject's cubic in the step's fraction."""
        first = HEADER + 4 * subject
        return ca.vertcat(self._starts[step], self._lengths[step], self.steps[first : first + 4, step])

    def at(self, subject: int, offset: SX | None) -> tuple[SX, SX]:
        """The delayed subject and its slope at `t + offset`, or at `t`."""
        time = self._t if offset is None else self._t + offset
        piece = self._piece(subject, 0)
        if offset is not None:
            for step in range(1, STEPS_READ):
                reached = all_of(self._usable[step], time > self._starts[step])
                piece = ca.if_else(reached, self._piece(subject, step), piece)
        start, length, a, b, c, d = ca.vertsplit(piece)
        s = (time - start) / length
        return a + s * (b + s * (c + s * d)), (b + s * (2 * c + 3 * s * d)) / length

    def integral(self, subject: int, until: SX) -> SX:
        """The exact integral of the delayed subject's cubics from `t` to `until`."""
        total = 0
        for step in range(STEPS_READ):
            start, length, a, b, c, d = ca.vertsplit(self._piece(subject, step))
            first = (self._t - start) / length if step == 0 else ca.SX(0)
            last = (until - start) / length
            if step + 1 < STEPS_READ:
                last = ca.if_else(all_of(self._usable[step + 1], last > 1), 1, last)
            areas = [s * (a + s * (b / 2 + s * (c / 3 + s * d / 4))) for s in (first, last)]
            reached = 1 if step == 0 else all_of(self._usable[step], last > 0)
            total += ca.if_else(reached, length * (areas[1] - areas[0]), 0)
        return total

    def pointer_at(self, time: SX) -> SX:
        """The pointer once the run has reached this time."""
        steps = zip(self._usable, self._ends, strict=True)
        return self.pointer + sum(all_of(usable, time >= end - self._resolution) for usable, end in steps)


class History:
    """All the delayed terms of a system, in the order of `system.delays`.

    Attributes:
        width: How many numbers a stored step has.
        readers: One for each length of delay, by the name of its pointer in the state.
        ready, limit: As for a `_Reader`, over all of them.
        smoothness: What a step that begins now inherits from the breaking points that reach it.
        initial_step: A stored step that holds the constant past before time 0.
    """

    def __init__(self, system: HybridSystem, state: SymbolVector) -> None:
        symbols = system.symbols
        self.width = HEADER + 4 * len(system.delays)
        self.readers: dict[str, _Reader] = {}
        self._reader_of: list[_Reader] = []
        for delay in system.delays:
            if (name := f"pointer at {delay.length}") not in self.readers:
                pointer = state.add(name, discrete=True)
                self.readers[name] = _Reader(delay.length, pointer, self.width, symbols.t, symbols.resolution)
            self._reader_of.append(self.readers[name])
        self.ready = all_of(*(reader.ready for reader in self.readers.values()))
        self.limit = least(NEVER, *(reader.limit for reader in self.readers.values()))
        # A jump gains a derivative on its way through the states, but not through a nested delay.
        subjects = column(delay.subject for delay in system.delays)
        gain = 0.5 if system.delays and ca.depends_on(subjects, symbols.delayed.vector()) else 1.0
        self.smoothness = least(SMOOTH, *(reader.smoothness + gain for reader in self.readers.values()))
        span = 2 * ca.mmax(column([0, *(delay.length for delay in system.delays)]))
        self.initial_step = column([-span, span, 0, *(column([delay.before, 0, 0, 0]) for delay in system.delays)])

    def at(self, offset: SX | None = None) -> tuple[SX, SX]:
        """The delayed terms and their slopes at `t + offset`, or at `t`."""
        pairs = [reader.at(subject, offset) for subject, reader in enumerate(self._reader_of)]
        return column(value for value, _ in pairs), column(slope for _, slope in pairs)

    def integrals(self, until: SX) -> SX:
        """The integral of each delayed term from `t` to `until`."""
        return column(reader.integral(subject, until) for subject, reader in enumerate(self._reader_of))

    def advance(self, time: SX) -> Changes:
        """Move the pointers on to this time."""
        return {name: reader.pointer_at(time) for name, reader in self.readers.items()}
