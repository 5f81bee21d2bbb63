"""Operations on piecewise-constant schedules: resampling, merging, finding and sharpening jumps, and splitting.

A `span` is the range of a control, from its lower to its upper bound.
"""

from itertools import pairwise

import numpy as np

from policyopt.optimize.thresholds import COARSE_PIECES
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule

_MIN_JUMP = 0.03
"""The least share of a control's range that can be a jump."""

_JUMP_RATIO = 3.0
"""A jump is this many times the changes beside it."""

_FLAT = 1e-4
"""Changes below this share of the range are the interior-point method's distance from a bound."""


def schedule(times: Array, values: Array) -> Schedule:
    """A schedule of plain floats, from arrays."""
    return Schedule(tuple(np.asarray(times, float).tolist()), tuple(np.asarray(values, float).tolist()))


def resampled(old: Schedule, times: Array) -> Schedule:
    """The means of a schedule over other pieces."""
    area = np.append(0, np.cumsum(np.diff(old.times) * old.values))
    means = np.diff(np.interp(times, old.times, area)) / np.diff(times)
    return schedule(times, np.clip(means, min(old.values), max(old.values)))


def values_at(old: Schedule, times: Array) -> Array:
    """A schedule's values at these times. Its first and last pieces go on for ever."""
    return np.asarray(np.array(old.values)[np.searchsorted(old.times[1:-1], times)])


def sampled(old: Schedule, times: Array) -> Schedule:
    """The schedule that holds, on each of these pieces, the old value at its middle."""
    return schedule(times, values_at(old, (times[:-1] + times[1:]) / 2))


def merged(old: Schedule, within: float = 0.0) -> Schedule:
    """The schedule with neighbouring pieces joined at their mean, while they stay `within` of the first of them."""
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
    """The schedule without its pieces of this length or less, unless it has no others."""
    kept = np.flatnonzero(np.diff(old.times) > shortest)
    if not len(kept):
        return old
    return schedule(np.array([old.times[0], *np.array(old.times)[kept[1:]], old.times[-1]]), np.array(old.values)[kept])


def ending_at(old: Schedule, end: float) -> Schedule:
    """The schedule cut off at `end`, or with its last piece drawn out to there."""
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
    return (np.flatnonzero((np.abs(here) >= _MIN_JUMP) & (np.abs(here) > _JUMP_RATIO * beside)) + 1).tolist()


def sharpened(old: Schedule, span: float) -> Schedule:
    """The schedule with a true jump, at the same integral, in place of each piece that stands in for one."""
    changes, times, values = np.pad(_changes(old, span), 1), list(old.times), list(old.values)
    dropped: list[int] = []
    for piece in range(1, len(values) - 1):
        before, enter, leave, after = changes[piece : piece + 4]
        whole = enter + leave
        beside = max(before * np.sign(whole), after * np.sign(whole))
        # The smaller of the piece's two changes may be mere slope, if the change beside it goes the same way.
        slope = (before if abs(enter) < abs(leave) else after) * np.sign(enter)
        between = enter * leave > 0 and min(abs(enter), abs(leave)) > 1.5 * slope
        if between and abs(whole) >= max(_MIN_JUMP, _JUMP_RATIO * beside) and piece - 1 not in dropped:
            times[piece + 1] = times[piece] + (times[piece + 1] - times[piece]) * leave / whole
            dropped.append(piece)
    return schedule(np.delete(times, dropped), np.delete(values, dropped))


def roughness(old: Schedule, span: float, order: int) -> Array:
    """For each piece, two estimates of what is lost by holding the control constant over it, each up to a factor.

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


def free_form_spans(compiled: CompiledProblem, plan: Plan) -> dict[str, float]:
    """The range of each free-form control: one that has no `step`, and room between its bounds."""
    bounds = {name: compiled.control_bounds(name, plan.decisions) for name in compiled.free_controls}
    return {name: b.high - b.low for name, b in bounds.items() if b.step is None and b.low < b.high}


def coarser(compiled: CompiledProblem, plan: Plan, most: int | None = None) -> Plan:
    """The plan on a third of its pieces, from which one pass of refinement gets back; or on about `most` of them.

    Jumps stay where they are, and long pieces are split.
    """
    controls = {}
    for name, span in free_form_spans(compiled, plan).items():
        old = plan.controls[name]
        count = len(old.values)
        default_every = 3 if count > 1.5 * COARSE_PIECES else 1
        every = int(np.ceil(count / most)) if most else default_every
        long = np.flatnonzero(np.diff(old.times) > 2 * compiled.horizon / COARSE_PIECES)
        kept = np.unique([*range(0, count, every), *jumps(old, span), *long, *(long + 1), count])
        coarse = resampled(old, np.array(old.times)[kept])
        parts = np.ceil(np.diff(coarse.times) / compiled.horizon * COARSE_PIECES / 2).astype(int)
        controls[name] = split(coarse, parts)
    return plan.with_controls(controls)
