"""Starting late: the policy barred from acting until later, and the plan moved as it stands."""

from policyopt.optimize import schedules
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.policy import Policy
from policyopt.results.result import Result, plan_of
from policyopt.studies.continuation.solver import Stop

_ACTS = 0.02
"""A control has begun to act once it is this share of its largest departure from its base value."""


def first_action(result: Result) -> float | None:
    compiled, times = compiled_problem(result.problem, result.policy), [s.on for s in result.switches if s.off > s.on]
    for name, own in result.controls.items():
        departures = [abs(value - compiled.constants[name]) for value in own.values]
        times += (time for time, away in zip(own.times, departures, strict=False) if away > _ACTS * max(departures))
    return min(times, default=None)


def barred_until(result: Result, time: float) -> Stop:
    compiled, policy = compiled_problem(result.problem, result.policy), result.problem.policies[result.policy]
    controls = {
        name: own.replace(start=f"max({compiled.controls[name].numbers.get('start', 0)}, {time!r})")
        for name, own in policy.controls.items()
    }
    measures = {
        rule.name: policy.measures[rule.name].replace(start=f"max({rule.numbers['start']}, {time!r})")
        for rule in compiled.measures
    }
    return Stop(_with(result, policy.replace(controls=controls, measures=measures)), result.policy)


def shifted(result: Result, by: float) -> Stop:
    """Dates move. A measure that waits for a condition begins that much longer after it."""
    compiled, policy = compiled_problem(result.problem, result.policy), result.problem.policies[result.policy]
    measures = {}
    for rule in compiled.measures:
        key = "lag" if rule.when else "start"
        measures[rule.name] = policy.measures[rule.name].replace(**{key: f"{rule.numbers.get(key, 0)} + {by!r}"})
    plan = plan_of(result)
    moved = Plan(plan.decisions, {name: _moved(compiled, name, own, by) for name, own in plan.controls.items()})
    return Stop(_with(result, policy.replace(measures=measures)), result.policy, moved)


def _moved(compiled: CompiledProblem, name: str, schedule: Schedule, by: float) -> Schedule:
    if schedule.times[0] + by >= compiled.horizon:
        return Schedule((schedule.times[0], compiled.horizon), (compiled.constants[name],))
    later = Schedule(tuple(time + by for time in schedule.times), schedule.values)
    return schedules.ending_at(later, min(later.times[-1], compiled.horizon))


def _with(result: Result, policy: Policy) -> Problem:
    return result.problem.replace(policies={**result.problem.policies, result.policy: policy})
