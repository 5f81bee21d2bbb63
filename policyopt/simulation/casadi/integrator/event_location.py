"""Finding peaks and crossings inside a step, from the values and slopes at its two ends."""

from typing import NamedTuple

import casadi as ca

from policyopt.simulation.casadi.system.symbol_vector import SX, all_of, any_of
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent


class End(NamedTuple):
    value: SX
    slope: SX


class Summit(NamedTuple):
    """The maximum of the cubic through a step's ends. It counts only where it is `inside`."""

    inside: SX
    share: SX
    value: SX
    rough: SX
    """Whether the cubic is too crude here, so that the step should be cut short at the summit."""


def summit(first: End, last: End, h: SX, magnitude: SX, tolerance: SX) -> Summit:
    inside = all_of(first.slope > 0, last.slope < 0)
    b, end_slope, rise = h * first.slope, h * last.slope, last.value - first.value
    c, d = 3 * rise - 2 * b - end_slope, b + end_slope - 2 * rise
    share = ca.fmin(b / (ca.sqrt(ca.fmax(c * c - 3 * b * d, 1e-300)) - c), 1)
    share = ca.fmax(share, 0)
    value = first.value + share * (b + share * (c + share * d))
    # The cubic's error is about the square of the bump's relative height.
    bump = value - ca.fmax(first.value, last.value)
    rough = all_of(inside, bump * bump > tolerance * magnitude * magnitude, ca.fabs(share - 0.5) < 0.49)
    return Summit(inside, share, value, rough)


def _fired(watch: StateEvent, margin: SX) -> SX:
    return ca.if_else(watch.strict, margin > 0, margin >= 0)


def approach(watch: StateEvent, first: End, precision: SX) -> SX:
    """The step that would just reach the crossing if the margin kept its slope."""
    closing = all_of(watch.active, 1 - _fired(watch, first.value), first.slope > 0)
    return ca.if_else(closing, precision / 2 - first.value / first.slope, NEVER)


def retreat(watch: StateEvent, first: End, last: End, h: SX, precision: SX, tolerance: SX) -> SX:
    """A shorter step to try if this one went past a crossing, or may hide one; otherwise NEVER."""
    waiting = all_of(watch.active, 1 - _fired(watch, first.value), h > 2 * precision)
    overshot = all_of(_fired(watch, last.value), last.value >= precision * last.slope)
    newton = h - last.value / last.slope + precision / 2
    shorter = ca.if_else(all_of(last.slope > 0, newton > precision, newton < h), newton, h / 2)
    top = summit(first, last, h, watch.magnitude, tolerance)
    crosses = all_of(top.inside, top.value > 0, top.share < 1 - 1e-6, top.share * h > precision)
    hidden = any_of(crosses, all_of(top.rough, top.value > -1e-3 * watch.magnitude))
    return ca.if_else(waiting, ca.if_else(overshot, shorter, ca.if_else(hidden, top.share * h, NEVER)), NEVER)


class Corner:
    """Where a min, max or abs changes its branch. Steps stop just short of it and cross it in one tiny step, so
    that each has the slopes of a single branch at both its ends.
    """

    def __init__(self, first: End, magnitude: SX, precision: SX, run_length: SX) -> None:
        self._sign, self._precision = 1 - 2 * (first.value > 0), precision
        # Two branches that are equal but for round-off make no corner.
        moving = ca.fabs(first.slope) * run_length > 1e-9 * magnitude
        self._upon = all_of(moving, ca.fabs(first.value) <= 2 * precision * ca.fabs(first.slope))
        self._watch = StateEvent(0, magnitude, ca.fabs(first.value) > 1e-13 * magnitude, 0)
        self._first = self._ahead(first)

    def _ahead(self, end: End) -> End:
        return End(self._sign * (end.value + 2 * self._precision * end.slope), self._sign * end.slope)

    def approach(self) -> SX:
        return ca.if_else(self._upon, 4 * self._precision, approach(self._watch, self._first, self._precision))

    def retreat(self, last: End, h: SX, tolerance: SX) -> SX:
        return retreat(self._watch, self._first, self._ahead(last), h, self._precision, tolerance)
