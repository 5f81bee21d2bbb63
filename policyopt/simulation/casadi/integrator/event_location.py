"""Locating state events, kinks and maxima inside a step, from the values and slopes at its two ends.

A root is found by Newton's method on the step's length, safeguarded by bisection, with one attempted step for each
iteration. A margin that rises through zero and falls back within a step is caught by its cubic Hermite interpolant.
For the problem and its pitfalls see Shampine and Thompson, "Event location for ordinary differential equations",
Computers & Mathematics with Applications, 2000.
"""

from typing import NamedTuple

import casadi as ca

from policyopt.simulation.casadi.system.symbol_vector import SX, all_of, any_of
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent


class Endpoint(NamedTuple):
    """A function's value and time derivative at one end of a step."""

    value: SX
    slope: SX


class Maximum(NamedTuple):
    """The maximum of the cubic Hermite interpolant over a step.

    Attributes:
        interior: Whether the function rises at the start and falls at the end. The other fields count only if so.
        fraction: Where in the step the maximum lies, from 0 to 1.
        inaccurate: Whether the cubic is too crude here, so that the step should be cut short at the maximum.
    """

    interior: SX
    fraction: SX
    value: SX
    inaccurate: SX


def interior_maximum(first: Endpoint, last: Endpoint, h: SX, magnitude: SX, tolerance: SX) -> Maximum:
    """Maximise the cubic `first.value + b s + c s^2 + d s^3` that matches both ends of a step of length `h`."""
    interior = all_of(first.slope > 0, last.slope < 0)
    b, end_slope = h * first.slope, h * last.slope
    rise = last.value - first.value
    c, d = 3 * rise - 2 * b - end_slope, b + end_slope - 2 * rise
    # The root of the derivative, in the form that stays finite as d goes to 0.
    s = ca.fmax(ca.fmin(b / (ca.sqrt(ca.fmax(c * c - 3 * b * d, 1e-300)) - c), 1), 0)
    value = first.value + s * (b + s * (c + s * d))
    # The cubic's error is about the square of the bump's relative height. Within 1% of an end it is left alone.
    bump = value - ca.fmax(first.value, last.value)
    inaccurate = all_of(interior, bump * bump > tolerance * magnitude * magnitude, ca.fabs(s - 0.5) < 0.49)
    return Maximum(interior, s, value, inaccurate)


def _has_fired(event: StateEvent, margin: SX) -> SX:
    return ca.if_else(event.strict, margin > 0, margin >= 0)


def longest_step(event: StateEvent, first: Endpoint, event_tolerance: SX) -> SX:
    """The step that would just pass the event if its margin kept its slope, or `NEVER` if it is not approaching."""
    approaching = all_of(event.active, 1 - _has_fired(event, first.value), first.slope > 0)
    return ca.if_else(approaching, event_tolerance / 2 - first.value / first.slope, NEVER)


def retry_size(event: StateEvent, first: Endpoint, last: Endpoint, h: SX, event_tolerance: SX, tolerance: SX) -> SX:
    """A shorter step to try if this one overshot the event, or may hide it; otherwise `NEVER`."""
    pending = all_of(event.active, 1 - _has_fired(event, first.value), h > 2 * event_tolerance)
    overshot = all_of(_has_fired(event, last.value), last.value >= event_tolerance * last.slope)
    newton = h - last.value / last.slope + event_tolerance / 2
    shorter = ca.if_else(all_of(last.slope > 0, newton > event_tolerance, newton < h), newton, h / 2)
    top = interior_maximum(first, last, h, event.magnitude, tolerance)
    crosses = all_of(top.interior, top.value > 0, top.fraction < 1 - 1e-6, top.fraction * h > event_tolerance)
    # A crude cubic that comes close to zero may be wrong about staying below it.
    hidden = any_of(crosses, all_of(top.inaccurate, top.value > -1e-3 * event.magnitude))
    return ca.if_else(pending, ca.if_else(overshot, shorter, ca.if_else(hidden, top.fraction * h, NEVER)), NEVER)


class Kink:
    """The point at which a min, max or abs changes its branch, as seen from the start of a step.

    Steps stop just short of it and cross it in one tiny step, so that each has the slopes of a single branch at both
    its ends. `first` is the gap between the branches.
    """

    def __init__(self, first: Endpoint, magnitude: SX, event_tolerance: SX, run_length: SX) -> None:
        self._event_tolerance = event_tolerance
        self._sign = 1 - 2 * (first.value > 0)
        # Two branches that are equal but for round-off, in slope or in value, make no kink.
        separating = ca.fabs(first.slope) * run_length > 1e-9 * magnitude
        self._at_kink = all_of(separating, ca.fabs(first.value) <= 2 * event_tolerance * ca.fabs(first.slope))
        self._event = StateEvent(0, magnitude, ca.fabs(first.value) > 1e-13 * magnitude)
        self._first = self._margin(first)

    def _margin(self, gap: Endpoint) -> Endpoint:
        """The gap as the margin of an event that fires two event tolerances ahead of the kink."""
        return Endpoint(self._sign * (gap.value + 2 * self._event_tolerance * gap.slope), self._sign * gap.slope)

    def longest_step(self) -> SX:
        """The step that stops just short of the kink or, from there, the tiny one that crosses it."""
        to_kink = longest_step(self._event, self._first, self._event_tolerance)
        return ca.if_else(self._at_kink, 4 * self._event_tolerance, to_kink)

    def retry_size(self, last: Endpoint, h: SX, tolerance: SX) -> SX:
        """A shorter step to try if this one passed the kink; otherwise `NEVER`."""
        return retry_size(self._event, self._first, self._margin(last), h, self._event_tolerance, tolerance)
