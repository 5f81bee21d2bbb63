"""Reshaping the pieces of a free-form schedule: finding its jumps, sharpening them, and splitting the rest."""

from itertools import pairwise

import numpy as np

from policyopt.optimize.thresholds import COARSE_PIECES
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import CompiledProblem

_VISIBLE = 0.03
"""The least share of a control's range that can be a jump."""

_STANDS_OUT = 3.0
"""A jump is this many times the changes beside it."""

_FLAT = 1e-4
"""Changes below this share of the range are the interior-point method's distance from a bound."""


def schedule(times: Array, values: Array) -> Schedule:
    return Schedule(tuple(np.asarray(times, float).tolist()), tuple(np.asarray(values, float).tolist()))


def resampled(old: Schedule, times: Array) -> Schedule:
    """The means of a schedule over other pieces."""
    area = np.append(0, np.cumsum(np.diff(old.times) * old.values))
    means = np.diff(np.interp(times, old.times, area)) / np.diff(times)
    return schedule(times, np.clip(means, min(old.values), max(old.values)))


def merged(old: Schedule, within: float = 0.0) -> Schedule:
    """Neighbouring pieces as one, while they stay `within` of the first of them."""
    firsts = [0]
    for piece, value in enumerate(old.values):
        if abs(value - old.values[firsts[-1]]) > within:
            firsts.append(piece)
    lengths, values = np.diff(old.times), np.array(old.values)
    means = [
        values[a] + np.average(values[a:b] - values[a], weights=lengths[a:b] + 1e-300)
        for a, b in pairwise([*firsts, len(values)])
    ]
    return schedule(np.array(old.times)[[*firsts, -1]], np.array(means))


def without_slivers(old: Schedule, shortest: float) -> Schedule:
    kept = np.flatnonzero(np.diff(old.times) > shortest)
    if not len(kept):
        return old
    return schedule(np.array([old.times[0], *np.array(old.times)[kept[1:]], old.times[-1]]), np.array(old.values)[kept])


def ending_at(old: Schedule, end: float) -> Schedule:
    """Without the pieces that begin later, and with the last one cut or drawn out to `end`."""
    count = max(int(np.searchsorted(old.times[:-1], end)), 1)
    return Schedule((*old.times[:count], max(end, old.times[0])), old.values[:count])


def _changes(old: Schedule, span: float) -> Array:
    """The change at each of `times`, as a share of the range; 0 at both ends."""
    changes = np.pad(np.diff(old.values), 1) / span
    return np.where(np.abs(changes) > _FLAT, changes, 0)


def jumps(old: Schedule, span: float) -> list[int]:
    """The positions in `times` at which the value changes far more than it does, the same way, beside them."""
    changes = _changes(old, span)
    here = changes[1:-1]
    beside = np.maximum(changes[:-2] * np.sign(here), changes[2:] * np.sign(here))
    return (np.flatnonzero((np.abs(here) >= _VISIBLE) & (np.abs(here) > _STANDS_OUT * beside)) + 1).tolist()


def sharpened(old: Schedule, span: float) -> Schedule:
    """Each piece that only stands in for a jump inside it gives way to that jump, at the same integral."""
    changes, times, values = np.pad(_changes(old, span), 1), list(old.times), list(old.values)
    dropped: list[int] = []
    for piece in range(1, len(values) - 1):
        before, enter, leave, after = changes[piece : piece + 4]
        whole = enter + leave
        beside = max(before * np.sign(whole), after * np.sign(whole))
        between = enter * leave > 0 and min(abs(enter), abs(leave)) > 1.5 * _smaller_side(before, enter, leave, after)
        if between and abs(whole) >= max(_VISIBLE, _STANDS_OUT * beside) and piece - 1 not in dropped:
            times[piece + 1] = times[piece] + (times[piece + 1] - times[piece]) * leave / whole
            dropped.append(piece)
    return schedule(np.delete(times, dropped), np.delete(values, dropped))


def _smaller_side(before: float, enter: float, leave: float, after: float) -> float:
    """The change beside the smaller of a piece's two, if it goes the same way: that one may be mere slope."""
    return float(max((before if abs(enter) < abs(leave) else after) * np.sign(enter), 0))


def roughness(old: Schedule, span: float, order: int) -> Array:
    """For each piece, two guesses at what is lost by holding the control constant over it, each up to a factor.

    The loss goes with the square of the control's slope where cost sets the control, and with the slope itself
    where a cap does.
    """
    changes, lengths = np.abs(_changes(old, span)), np.diff(old.times)
    changes[jumps(old, span)] = 0
    slopes = (changes / np.convolve(lengths, [0.5, 0.5])) ** np.array([[order], [1]])
    return np.asarray(lengths ** (order + 1) * (slopes[:, :-1] + slopes[:, 1:]) / 2)


def split(old: Schedule, counts: Array) -> Schedule:
    """The same function of time, with each piece cut into that many."""
    parts = (np.linspace(a, b, n, endpoint=False) for (a, b), n in zip(pairwise(old.times), counts, strict=True))
    return schedule(np.concatenate([*parts, old.times[-1:]]), np.repeat(old.values, counts))


def coarser(compiled: CompiledProblem, plan: Plan, most: int | None = None) -> Plan:
    """About a third of the pieces, from which one pass of refinement gets back. Jumps stay, and long rests are cut."""
    controls = {}
    for name in compiled.free_controls:
        bounds, old = compiled.control_bounds(name, plan.decisions), plan.controls[name]
        if bounds.step is None and bounds.low < bounds.high:
            stride = -(-len(old.values) // most) if most else 3 if len(old.values) > 1.5 * COARSE_PIECES else 1
            sharp = jumps(old, bounds.high - bounds.low)
            rests = np.flatnonzero(np.diff(old.times) > 2 * compiled.horizon / COARSE_PIECES)
            kept = np.unique([*range(0, len(old.values), stride), *sharp, *rests, *(rests + 1), len(old.values)])
            coarse = resampled(old, np.array(old.times)[kept])
            counts = np.ceil(np.diff(coarse.times) / compiled.horizon * COARSE_PIECES / 2).astype(int)
            controls[name] = split(coarse, counts)
    return plan.with_controls(controls)
