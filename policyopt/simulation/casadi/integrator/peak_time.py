"""The time at which a peak is reached, as docs/timing.md defines it.

That depends on how high the peak will be, so the run is made twice, and the second pass is told the height. Until the
curve comes near that height, the time is simply that of its highest point so far. From its arrival there, it is
followed for as long as it climbs. If it is still climbing at a deadline, it only levels off, and the arrival counts.
"""

import casadi as ca

from policyopt.simulation.casadi.integrator.event_location import Endpoint, Maximum
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, all_of, any_of, choose
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent, Symbols

_NEAR = 1e-5
"""A curve within this share of the peak's height has arrived."""
_FLAT = 1e-9
"""A slope that would gain less than this share of the height over the whole run is a plateau."""
_JUMP = 1e-8
"""A drop between two steps of more than this share of the height is a jump, which ends the climb."""
_PATIENCE = 3
"""The deadline, in multiples of the time that the rest of the rise would take at the slope on arrival."""


class PeakTime:
    """Tracks the time of one maximum, in entries that it adds to the integrator's state.

    Attributes:
        time: The time of the peak, as far as the run has got.
        event: The state event at which the subject arrives near the peak. It is active only in the second pass.
    """

    def __init__(self, name: str, subject: SX, symbols: Symbols, state: SymbolVector) -> None:
        self._name, self._symbols, self._state = name, symbols, state
        self.time = state.add(f"time {name}")
        self._height = state.add(f"height {name}", NEVER)
        self._arrived = state.add(f"arrived {name}", discrete=True)
        self._climbing = state.add(f"climbing {name}", discrete=True)
        self._arrival = state.add(f"arrival {name}")
        self._deadline = state.add(f"deadline {name}", discrete=True)
        self._previous = state.add(f"previous {name}", -NEVER, discrete=True)
        self._size = ca.fabs(self._height)
        self._level = self._height - _NEAR * self._size
        self.event = StateEvent(subject - self._level, self._size, all_of(1 - self._arrived, self._height < NEVER))

    def _at_step_start(self, first: Endpoint) -> tuple[SX, SX, SX]:
        """Whether the curve arrives near the peak now, whether it climbs on, and until when it may."""
        arrives = all_of(1 - self._arrived, first.value >= self._level)
        sloping = first.slope * self._symbols.end > _FLAT * self._size
        rising = all_of(sloping, first.value >= self._previous - _JUMP * self._size)
        allowed = ca.fmax(_PATIENCE * (self._height - first.value) / first.slope, 1000 * self._symbols.resolution)
        deadline = ca.if_else(arrives, self._symbols.t + allowed, self._deadline)
        return arrives, all_of(any_of(arrives, self._climbing), rising), deadline

    def longest_step(self, first: Endpoint) -> SX:
        """The step that ends at the deadline while the curve climbs; otherwise `NEVER`."""
        _, climbs, deadline = self._at_step_start(first)
        return ca.if_else(climbs, deadline - self._symbols.t, NEVER)

    def advance(self, first: Endpoint, last: Endpoint, top: Maximum, h: SX, higher: SX) -> Changes:
        """The changes over a step. `higher` says whether it holds the highest value so far."""
        t, name = self._symbols.t, self._name
        arrives, climbs, deadline = self._at_step_start(first)
        arrival = ca.if_else(arrives, t, self._arrival)
        levels_off = t + h >= deadline - 100 * self._symbols.resolution
        highest_at = t + h * ca.if_else(top.interior, top.fraction, last.value > first.value)
        return {
            f"arrived {name}": any_of(arrives, self._arrived),
            f"climbing {name}": all_of(climbs, 1 - top.interior, 1 - levels_off),
            f"arrival {name}": arrival,
            f"deadline {name}": deadline,
            f"previous {name}": ca.if_else(climbs, last.value, -NEVER),
        } | choose(
            self._state,
            (all_of(climbs, levels_off, 1 - top.interior), {f"time {name}": arrival}),
            (any_of(climbs, all_of(higher, 1 - self._arrived, 1 - arrives)), {f"time {name}": highest_at}),
            (any_of(arrives, self._climbing), {f"time {name}": t}),
        )
