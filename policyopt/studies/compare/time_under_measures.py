"""How long a plan acts and how often it switches, counted alike for controls and measures."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from policyopt.problem.compiled import SAME_INSTANT, SAME_VALUE, CompiledProblem, Schedule
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Result, plan_of

_NOISE = 5e-3
"""Within this share of a free control's largest move, a difference is the solver's and not the plan's."""

_MAX_DELIBERATE_VALUES = 8
"""A control with no step that takes more values than this is following a curve."""

Setting = float | tuple[object, ...]
"""A lever's value or, where that follows a formula, whatever tells this round from the next."""


class TimeUnderMeasures(NamedTuple):
    """How much a plan acts.

    Attributes:
        duration: The time for which a lever is off its base value, or people are isolated.
        switches: How often what is in force changes. None for a schedule that varies smoothly.
    """

    duration: float
    switches: int | None


def time_under_measures(result: Result) -> TimeUnderMeasures:
    """Cut the run wherever a control or a measure changes, and look at what is in force in each interval."""
    compiled = compiled_problem(result.problem, result.policy)
    constants = constant_values(compiled) | result.decisions
    schedules = plan_of(result).controls
    continuous = [name for name in compiled.free_controls if "levels" not in compiled.controls[name].lists]
    for name in continuous:
        schedules[name] = _without_noise(schedules[name], compiled.constants[name])
    is_smooth = any(
        "step" not in compiled.controls[name].numbers and len(set(schedules[name].values)) > _MAX_DELIBERATE_VALUES
        for name in continuous
    )
    edges = {0.0, result.end, *(time for switch in result.switches for time in (switch.on, switch.off))}
    edges.update(time for schedule in schedules.values() for time in schedule.times if time < result.end)
    intervals = [(start, end) for start, end in pairwise(sorted(edges)) if end - start > SAME_INSTANT * compiled.end]
    in_force = [_in_force(compiled, result, schedules, constants, (start + end) / 2) for start, end in intervals]
    duration = math.fsum(end - start for (start, end), settings in zip(intervals, in_force, strict=True) if settings)
    switches = sum(before != after for before, after in pairwise([{}, *in_force]))
    return TimeUnderMeasures(duration, None if is_smooth else switches)


def constant_values(compiled: CompiledProblem) -> dict[str, float]:
    """The value of each name that stays the same throughout a run."""
    return {name: compiled.constants[name] for name in compiled.dynamics.scope.constants}


def constant_value(node: Node, constants: Mapping[str, float]) -> float | None:
    """The value of an expression; None for one that changes during a run."""
    try:
        return evaluate(node, constants)
    except (KeyError, ProblemError):
        return None


def _without_noise(schedule: Schedule, base: float) -> Schedule:
    """The schedule with each value that is all but the base, or all but the one before, made equal to that."""
    noise = _NOISE * max((abs(value - base) for value in schedule.values), default=0.0)
    values = [base]
    for value in schedule.values:
        values.append(next((near for near in (base, values[-1]) if abs(value - near) <= noise), value))
    return Schedule(schedule.times, tuple(values[1:]))


def _in_force(
    compiled: CompiledProblem,
    result: Result,
    schedules: Mapping[str, Schedule],
    constants: Mapping[str, float],
    time: float,
) -> dict[str, Setting]:
    """What differs from doing nothing at this time, with ramps taken as complete."""
    began = {switch.measure: switch.on for switch in result.switches if switch.on <= time < switch.off}
    active = [measure for measure in compiled.measures if measure.name in began]
    active.sort(key=lambda measure: evaluate(measure.numbers["priority"], constants))
    scheduled = {name: schedule.at(time) for name, schedule in schedules.items()}
    settings: dict[str, Setting] = {name: value for name, value in scheduled.items() if value is not None}
    for measure in active:
        for lever, formula in measure.set.items():
            value = constant_value(formula, constants)
            settings[lever] = (formula, began[measure.name]) if value is None else value
    for measure in active:
        for lever, formula in measure.scale.items():
            before = settings.get(lever, constants.get(lever, ()))
            factor = constant_value(formula, constants)
            if factor is None:
                settings[lever] = (before, formula, began[measure.name])
            elif factor != 1:
                settings[lever] = (before, factor) if isinstance(before, tuple) else before * factor
        if measure.amount and constant_value(measure.amount, constants) != 0:
            settings[f"isolation by {measure.name}"] = (began[measure.name],)
    return {
        name: value
        for name, value in settings.items()
        if isinstance(value, tuple) or not math.isclose(value, constants.get(name, math.nan), rel_tol=SAME_VALUE)
    }
