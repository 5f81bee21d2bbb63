"""Two ways to start late: the policy barred from acting until later, and its plan shifted as it stands."""

from policyopt.optimize import schedules
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.policy import Policy
from policyopt.results.result import Result, plan_of
from policyopt.studies.continuation.points import PointSpec

_ACTS = 0.02
"""A control has begun to act once it is this share of its largest departure from its base value."""


def first_action(result: Result) -> float | None:
    """The time at which a plan first acts; None if it never does."""
    compiled = compiled_problem(result.problem, result.policy)
    times = [switch.on for switch in result.switches if switch.off > switch.on]
    for name, schedule in result.controls.items():
        departures = [abs(value - compiled.constants[name]) for value in schedule.values]
        threshold = _ACTS * max(departures, default=0.0)
        times += (time for time, departure in zip(schedule.times, departures, strict=False) if departure > threshold)
    return min(times, default=None)


def barred_point(result: Result, time: float) -> PointSpec:
    """The result's problem, in which no control or measure may start before `time`."""
    compiled = compiled_problem(result.problem, result.policy)
    policy = result.problem.policies[result.policy]
    controls = {
        name: control.replace(start=f"max({compiled.controls[name].numbers.get('start', 0)}, {time!r})")
        for name, control in policy.controls.items()
    }
    measures = {
        measure.name: policy.measures[measure.name].replace(start=f"max({measure.numbers['start']}, {time!r})")
        for measure in compiled.measures
    }
    return PointSpec(_with_policy(result, policy.replace(controls=controls, measures=measures)), result.policy)


def shifted_point(result: Result, delay: float) -> PointSpec:
    """The result's plan, held and delayed. A measure that waits for a condition begins that much longer after it."""
    compiled = compiled_problem(result.problem, result.policy)
    policy = result.problem.policies[result.policy]
    measures = {}
    for measure in compiled.measures:
        key = "lag" if measure.when else "start"
        later = f"{measure.numbers.get(key, 0)} + {delay!r}"
        measures[measure.name] = policy.measures[measure.name].replace(**{key: later})
    plan = plan_of(result)
    controls = {name: _shift(compiled, name, schedule, delay) for name, schedule in plan.controls.items()}
    problem = _with_policy(result, policy.replace(measures=measures))
    return PointSpec(problem, result.policy, Plan(plan.decisions, controls))


def _shift(compiled: CompiledProblem, name: str, schedule: Schedule, delay: float) -> Schedule:
    """A control's schedule, delayed and cut at the horizon."""
    if schedule.times[0] + delay >= compiled.horizon:
        return Schedule((schedule.times[0], compiled.horizon), (compiled.constants[name],))
    later = Schedule(tuple(time + delay for time in schedule.times), schedule.values)
    return schedules.ending_at(later, min(later.times[-1], compiled.horizon))


def _with_policy(result: Result, policy: Policy) -> Problem:
    return result.problem.replace(policies={**result.problem.policies, result.policy: policy})
