"""A control's schedule in words."""

from itertools import groupby, pairwise

from policyopt.problem.compiled.plan import ControlSpec, Schedule
from policyopt.problem.words import Clock
from policyopt.report.actions import Action
from policyopt.report.stretches import Stretch, hold, summarise

# A year of weekly steps is listed in full.
_MOST_STEPS = 60
_MOST_FREE_PIECES = 8

_NOISE = 2e-4
"""A solver leaves a control this near its base value, as a share of its largest excursion, for no reason."""
_NEGLIGIBLE = 5e-3
"""An outline shows no action up to this share."""


def control_lines(action: Action, dial: ControlSpec, schedule: Schedule, clock: Clock, end: float) -> list[str]:
    """A line for each stretch from today to `end`, the last moment at which a policy acts."""
    stretches, outlined = stretches_of(action, dial, schedule, end)
    today = clock.calendar.today or 0.0
    stretches = [own._replace(start=max(own.start, today)) for own in stretches if own.end > today]
    lines = [_line(action, stretch, clock) for stretch in stretches] or ["no action"]
    return lines + [f"(an outline of {len(schedule.values)} pieces; --out and --json give them all)"] * outlined


def stretches_of(action: Action, dial: ControlSpec, schedule: Schedule, end: float) -> tuple[list[Stretch], bool]:
    """The stretches up to `end`, and whether they only outline the schedule."""
    schedule = _covering(schedule, action.base, end)
    if not schedule.values:
        return [], False
    schedule = _snapped(schedule, action.base, _NOISE)
    stretches = _joined(action, _pieces(schedule))
    stepped = dial.fixed or "step" in dial.numbers
    if "levels" in dial.lists or len(stretches) <= (_MOST_STEPS if stepped else _MOST_FREE_PIECES):
        return stretches, False
    return _joined(action, summarise(_snapped(schedule, action.base, _NEGLIGIBLE))), True


def _covering(schedule: Schedule, base: float | None, end: float) -> Schedule:
    times, values = schedule.times, schedule.values
    if base is not None and values:
        times, values = (0.0, *times, max(end, times[-1])), (base, *values, base)
    kept = [piece for piece in range(len(values)) if times[piece] < min(times[piece + 1], end)]
    edges = [times[piece] for piece in kept] + [min(times[piece + 1], end) for piece in kept[-1:]]
    return Schedule(tuple(edges), tuple(values[piece] for piece in kept))


def _snapped(schedule: Schedule, base: float | None, share: float) -> Schedule:
    if base is None:
        return schedule
    noise = share * max(abs(value - base) for value in schedule.values)
    return Schedule(schedule.times, tuple(base if abs(v - base) <= noise else v for v in schedule.values))


def _pieces(schedule: Schedule) -> list[Stretch]:
    spans = zip(pairwise(schedule.times), schedule.values, strict=True)
    return [hold(start, end, value) for (start, end), value in spans]


def _joined(action: Action, stretches: list[Stretch]) -> list[Stretch]:
    """Neighbouring holds that read the same become one."""
    runs = groupby(stretches, lambda stretch: action.amount(stretch.first) if stretch.holds else stretch)
    return [run[0]._replace(end=run[-1].end) for run in (list(group) for _, group in runs)]


def _line(action: Action, stretch: Stretch, clock: Clock) -> str:
    span = clock.span(stretch.start, stretch.end)
    if stretch.holds and stretch.first == action.base:
        return f"stay at the base value of {action.amount(action.base)} {span}" if action.base else f"no action {span}"
    if action.amount(stretch.low) == action.amount(stretch.high):
        return f"{action.words(stretch.first)} {span}"
    if not stretch.one_way:
        return f"vary between {action.amount(stretch.low)} and {action.amount(stretch.high)} {span}"
    way = "rising" if stretch.last > stretch.first else "falling"
    return (
        f"{action.words(stretch.first)} from {clock.at(stretch.start)}, "
        f"{way} gradually to {action.amount(stretch.last)} by {clock.at(stretch.end)}"
    )
