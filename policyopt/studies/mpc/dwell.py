"""Dwell rules (`min_hold`, `max_changes`) from one review to the next: what was held and changed so far counts."""

from dataclasses import replace

from policyopt.optimize import schedules
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule
from policyopt.optimize.strategies.mixed_integer.polish import on_steps
from policyopt.problem.compiled import SAME_INSTANT, Schedule


def committed_schedule(rule: DwellRule, applied: Schedule) -> Schedule:
    """What has been applied, and then its last value for as long as the rule leaves no choice."""
    if not applied.values:
        return applied
    bounds, now = rule.bounds, applied.times[-1]
    stretches = schedules.merged(applied)
    if bounds.max_changes is not None and rule.changes(stretches.values) >= bounds.max_changes:
        until = rule.horizon
    elif stretches.values == (rule.base,):
        return applied  # an opening stretch at the base value may be short
    else:
        until = stretches.times[-2] + bounds.min_hold
    slack = SAME_INSTANT * rule.horizon
    if until <= now + slack:
        return applied
    grid = bounds.grid(rule.horizon) if bounds.step else [min(until, rule.horizon)]
    added = [time for time in grid if now + slack < time < until - slack]
    added.append(next((time for time in grid if time >= until - slack), rule.horizon))
    return Schedule((*applied.times, *added), applied.values + applied.values[-1:] * len(added))


def remaining_rule(rule: DwellRule, committed: Schedule, *, short_end: bool) -> DwellRule:
    """The rule for the time after what is `committed`.

    The search lets one value be short, in the first stretch and in the last. Here that should be the value in
    force for the first, and the base for the last. With `short_end` it is the last that gets its due.
    """
    if not committed.values:
        return rule
    bounds = rule.bounds._replace(start=committed.times[-1])
    if bounds.max_changes is not None:
        spent = rule.changes(schedules.merged(committed).values)
        bounds = bounds._replace(max_changes=bounds.max_changes - spent)
    in_force = may_be_short = committed.values[-1]
    if short_end and rule.base is not None:
        base_is_allowed = rule.base in bounds.levels if bounds.levels else bounds.low <= rule.base <= bounds.high
        if base_is_allowed:
            may_be_short = rule.base
    return replace(rule, bounds=bounds, opening=in_force, base=may_be_short)


def admissible_schedule(rule: DwellRule, schedule: Schedule) -> Schedule | None:
    """The whole schedule, without its last stretch if that is too short. None if it breaks the rule even so."""
    stretches = schedules.merged(Schedule((*schedule.times[:-1], rule.horizon), schedule.values))
    shortened = Schedule((*stretches.times[:-2], rule.horizon), stretches.values[:-1])
    for candidate in (stretches, shortened):
        if candidate.values and rule.allows(candidate):
            return on_steps(rule, candidate)
    return None
