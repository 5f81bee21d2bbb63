"""A control's schedule in words."""

from itertools import groupby, pairwise
from typing import NamedTuple

from policyopt.problem.compiled import ControlSpec, Schedule
from policyopt.problem.words import Clock
from policyopt.report.actions import Action
from policyopt.report.segments import Segment, hold, summarise

_MOST_STEPS = 60
"""A year of weekly steps is listed in full."""
_MOST_FREE_PIECES = 8
"""The times of a free-form schedule are a solver's mesh, which is worth listing only if it is short."""
_NOISE = 2e-4
"""A solver leaves a control this near its base value, as a share of its largest excursion, for no reason."""
_NEGLIGIBLE = 5e-3
"""An outline shows no action up to this share."""


class ControlSummary(NamedTuple):
    """A control's schedule as the segments that a report lists."""

    action: Action
    segments: list[Segment]
    is_outline: bool
    """Whether the segments only approximate the schedule."""


def summarise_control(
    action: Action, control: ControlSpec, schedule: Schedule, today: float, end: float
) -> ControlSummary:
    """The segments from today to `end`, the last moment at which a policy acts."""
    schedule = _extend_to(schedule, action.base, end)
    if not schedule.values:
        return ControlSummary(action, [], False)
    schedule = _snap_to_base(schedule, action.base, _NOISE)
    segments = _join_holds(action, _pieces(schedule))
    stepped = control.fixed or "step" in control.numbers
    most = _MOST_STEPS if stepped else _MOST_FREE_PIECES
    is_outline = "levels" not in control.lists and len(segments) > most
    if is_outline:
        segments = _join_holds(action, summarise(_snap_to_base(schedule, action.base, _NEGLIGIBLE)))
    ahead = [segment._replace(start=max(segment.start, today)) for segment in segments if segment.end > today]
    return ControlSummary(action, ahead, is_outline)


def is_idle(action: Action, segment: Segment) -> bool:
    """Whether the lever stays at its base value."""
    return segment.holds and segment.first == action.base


def segment_line(action: Action, segment: Segment, clock: Clock) -> str:
    """What to do during one segment, with its times."""
    span = clock.span(segment.start, segment.end)
    if is_idle(action, segment):
        return f"stay at the base value of {action.amount(action.base)} {span}" if action.base else f"no action {span}"
    if _reads_as_constant(action, segment) or not segment.one_way:
        return f"{segment_instruction(action, segment)} {span}"
    start, end = clock.at(segment.start), clock.at(segment.end)
    return f"{action.words(segment.first)} from {start}, {_trend(action, segment)} by {end}"


def segment_instruction(action: Action, segment: Segment) -> str:
    """What to do during one segment, without its times."""
    if is_idle(action, segment):
        return "no action"
    if _reads_as_constant(action, segment):
        return action.words(segment.first)
    if not segment.one_way:
        return f"vary between {action.amount(segment.low)} and {action.amount(segment.high)}"
    return f"{action.words(segment.first)}, {_trend(action, segment)}"


def _reads_as_constant(action: Action, segment: Segment) -> bool:
    return action.amount(segment.low) == action.amount(segment.high)


def _trend(action: Action, segment: Segment) -> str:
    direction = "rising" if segment.last > segment.first else "falling"
    return f"{direction} gradually to {action.amount(segment.last)}"


def _extend_to(schedule: Schedule, base: float | None, end: float) -> Schedule:
    """The schedule from time 0 to `end`: cut off there, and at the base value wherever it says nothing."""
    times, values = schedule.times, schedule.values
    if base is not None and values:
        times = (0.0, *times, max(end, times[-1]))
        values = (base, *values, base)
    kept = [piece for piece in range(len(values)) if times[piece] < min(times[piece + 1], end)]
    edges = [times[piece] for piece in kept]
    if kept:
        edges.append(min(times[kept[-1] + 1], end))
    return Schedule(tuple(edges), tuple(values[piece] for piece in kept))


def _snap_to_base(schedule: Schedule, base: float | None, share: float) -> Schedule:
    """Set to the base value whatever lies within this share of the largest excursion from it."""
    if base is None:
        return schedule
    noise = share * max(abs(value - base) for value in schedule.values)
    return Schedule(schedule.times, tuple(base if abs(value - base) <= noise else value for value in schedule.values))


def _pieces(schedule: Schedule) -> list[Segment]:
    spans = zip(pairwise(schedule.times), schedule.values, strict=True)
    return [hold(start, end, value) for (start, end), value in spans]


def _join_holds(action: Action, segments: list[Segment]) -> list[Segment]:
    """Merge neighbouring holds that read the same."""
    joined = []
    for _, group in groupby(segments, lambda segment: action.amount(segment.first) if segment.holds else segment):
        run = list(group)
        joined.append(run[0]._replace(end=run[-1].end))
    return joined
