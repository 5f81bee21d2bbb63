"""`min_hold` and `max_changes` from one review to the next: what has been held and changed so far counts."""

from dataclasses import replace

from policyopt.optimize import schedules
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule
from policyopt.optimize.strategies.mixed_integer.polish import on_steps
from policyopt.problem.compiled.plan import Schedule
from policyopt.problem.compiled.problem import SAME_INSTANT


def committed(whole: DwellRule, applied: Schedule) -> Schedule:
    """What has been applied, and then its last value for as long as the rules leave no choice."""
    if not applied.values:
        return applied
    own, stretches, now = whole.bounds, schedules.merged(applied), applied.times[-1]
    until = stretches.times[-2] + own.min_hold * (stretches.values != (whole.base,))
    if own.max_changes is not None and whole.changes(stretches.values) >= own.max_changes:
        until = whole.horizon
    slack = SAME_INSTANT * whole.horizon
    if until <= now + slack:
        return applied
    grid = own.grid(whole.horizon) if own.step else [min(until, whole.horizon)]
    added = [time for time in grid if now + slack < time < until - slack]
    added.append(next((time for time in grid if time >= until - slack), whole.horizon))
    return Schedule((*applied.times, *added), applied.values + applied.values[-1:] * len(added))


def remaining(whole: DwellRule, fixed: Schedule, *, ending: bool) -> DwellRule:
    """The rules from the end of what is `fixed`.

    The search lets one value be short, in the first stretch and in the last. Here that should be the value in
    force for the first, and the base for the last; `ending` says which of the two gets its due.
    """
    if not fixed.values:
        return whole
    own, stretches = whole.bounds, schedules.merged(fixed)
    left = None if own.max_changes is None else own.max_changes - whole.changes(stretches.values)
    bounds, value = own._replace(start=fixed.times[-1], max_changes=left), fixed.values[-1]
    short = whole.base if ending and whole.base is not None and own.low <= whole.base <= own.high else value
    allowed = not own.levels or short in own.levels
    return replace(whole, bounds=bounds, opening=value, base=short if allowed else value)


def lawful(whole: DwellRule, schedule: Schedule) -> Schedule | None:
    """The whole schedule, without its last stretch if that is too short. None if it breaks a rule even so."""
    stretches = schedules.merged(Schedule((*schedule.times[:-1], whole.horizon), schedule.values))
    shortened = Schedule((*stretches.times[:-2], whole.horizon), stretches.values[:-1])
    found = next((own for own in (stretches, shortened) if own.values and whole.allows(own)), None)
    return found and on_steps(whole, found)
