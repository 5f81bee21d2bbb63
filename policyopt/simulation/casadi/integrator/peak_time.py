"""When a peak is reached, as docs/timing.md defines it.

That depends on how high the peak will be, so the run is made twice and the second is told the `height`. Until the
curve comes near that height, the time is simply that of its highest point so far.
"""

import casadi as ca

from policyopt.simulation.casadi.integrator.event_location import End, Summit
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, all_of, any_of, choose
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent, Symbols

_NEAR = 1e-5
_FLAT = 1e-9
_JUMP = 1e-8
_PATIENCE = 3


class PeakTime:
    def __init__(self, name: str, subject: SX, symbols: Symbols, state: SymbolVector) -> None:
        self._name, self._symbols, self._state = name, symbols, state
        self.time, self._height = self._slot("time"), self._slot("height", NEVER)
        self._arrived, self._climbing = self._slot("arrived", discrete=True), self._slot("climbing", discrete=True)
        self._arrival, self._deadline = self._slot("arrival"), self._slot("deadline", discrete=True)
        self._latest = self._slot("latest", -NEVER, discrete=True)
        self._size = ca.fabs(self._height)
        self._level = self._height - _NEAR * self._size
        self.watch = StateEvent(subject - self._level, self._size, all_of(1 - self._arrived, self._height < NEVER), 0)

    def _slot(self, slot: str, initial: float = 0.0, *, discrete: bool = False) -> SX:
        return self._state.add(f"{slot} {self._name}", initial, discrete=discrete)

    def _outset(self, first: End) -> tuple[SX, SX, SX]:
        """At a step's start: whether the curve arrives near the peak, whether it climbs on, and how long it may."""
        symbols = self._symbols
        arrives = all_of(1 - self._arrived, first.value >= self._level)
        rising = all_of(
            first.slope * symbols.end > _FLAT * self._size, first.value >= self._latest - _JUMP * self._size
        )
        allowed = ca.fmax(_PATIENCE * (self._height - first.value) / first.slope, 1000 * symbols.instant)
        deadline = ca.if_else(arrives, symbols.t + allowed, self._deadline)
        return arrives, all_of(any_of(arrives, self._climbing), rising), deadline

    def longest_step(self, first: End) -> SX:
        _, climbs, deadline = self._outset(first)
        return ca.if_else(climbs, deadline - self._symbols.t, NEVER)

    def advanced(self, first: End, last: End, top: Summit, h: SX, higher: SX) -> Changes:
        """`higher` says whether the step sets a new record."""
        t, (arrives, climbs, deadline) = self._symbols.t, self._outset(first)
        arrival, near = ca.if_else(arrives, t, self._arrival), any_of(arrives, self._climbing)
        levels_off = t + h >= deadline - 100 * self._symbols.instant
        highest_at = t + h * ca.if_else(top.inside, top.share, last.value > first.value)
        time = f"time {self._name}"
        changes = {
            "arrived": any_of(arrives, self._arrived),
            "climbing": all_of(climbs, 1 - top.inside, 1 - levels_off),
            "arrival": arrival,
            "deadline": deadline,
            "latest": ca.if_else(climbs, last.value, -NEVER),
        }
        return {f"{slot} {self._name}": value for slot, value in changes.items()} | choose(
            self._state,
            (all_of(climbs, levels_off, 1 - top.inside), {time: arrival}),
            (any_of(climbs, all_of(higher, 1 - self._arrived, 1 - arrives)), {time: highest_at}),
            (near, {time: t}),
        )
