"""How long a plan acts and how often it switches, counted alike for controls and measures."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from policyopt.problem.compiled.plan import Schedule
from policyopt.problem.compiled.problem import SAME_INSTANT, SAME_VALUE, CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Result, plan_of

_NOISE = 5e-3
"""Within this share of a free control's largest move, a difference is the solver's and not the plan's."""

_MOST_DELIBERATE_VALUES = 8
"""A control with no step that takes more values than this is following a curve."""

Setting = float | tuple[object, ...]
"""A lever's value or, where that follows a formula, whatever tells this spell from the next."""


class Burden(NamedTuple):
    spells: list[tuple[float, float]]
    """The stretches in which a lever is off its base value, or people are isolated."""
    switches: int | None


def burden_of(result: Result) -> Burden:
    compiled = compiled_problem(result.problem, result.policy)
    known = steady_values(compiled) | result.decisions
    schedules = plan_of(result).controls
    ranged = [name for name in compiled.free_controls if "levels" not in compiled.controls[name].lists]
    schedules = schedules | {name: _without_noise(schedules[name], compiled.constants[name]) for name in ranged}
    smooth = any(
        "step" not in compiled.controls[name].numbers and len(set(schedules[name].values)) > _MOST_DELIBERATE_VALUES
        for name in ranged
    )
    edges = {0.0, result.end, *(time for switch in result.switches for time in (switch.on, switch.off))}
    edges.update(time for schedule in schedules.values() for time in schedule.times if time < result.end)
    spans = [(start, end) for start, end in pairwise(sorted(edges)) if end - start > SAME_INSTANT * compiled.end]
    states = [_in_force(compiled, result, schedules, known, (start + end) / 2) for start, end in spans]
    switches = sum(before != after for before, after in pairwise([{}, *states]))
    return Burden([span for span, state in zip(spans, states, strict=True) if state], None if smooth else switches)


def steady_values(compiled: CompiledProblem) -> dict[str, float]:
    return {name: compiled.constants[name] for name in compiled.dynamics.scope.constants}


def fixed_value(node: Node, known: Mapping[str, float]) -> float | None:
    """None for an expression that changes during a run."""
    try:
        return evaluate(node, known)
    except (KeyError, ProblemError):
        return None


def _without_noise(schedule: Schedule, base: float) -> Schedule:
    noise = _NOISE * max((abs(value - base) for value in schedule.values), default=0.0)
    values = [base]
    for value in schedule.values:
        values.append(next((near for near in (base, values[-1]) if abs(value - near) <= noise), value))
    return Schedule(schedule.times, tuple(values[1:]))


def _in_force(
    compiled: CompiledProblem,
    result: Result,
    schedules: Mapping[str, Schedule],
    known: Mapping[str, float],
    time: float,
) -> dict[str, Setting]:
    """What differs from doing nothing at this time, with ramps taken as complete."""
    began = {switch.measure: switch.on for switch in result.switches if switch.on <= time < switch.off}
    rules = [rule for rule in compiled.measures if rule.name in began]
    rules.sort(key=lambda rule: evaluate(rule.numbers["priority"], known))
    state: dict[str, Setting] = {name: value for name, own in schedules.items() if (value := own.at(time)) is not None}
    for rule in rules:
        for lever, node in rule.set.items():
            value = fixed_value(node, known)
            state[lever] = (node, began[rule.name]) if value is None else value
    for rule in rules:
        for lever, node in rule.scale.items():
            before, factor = state.get(lever, known.get(lever, ())), fixed_value(node, known)
            if factor is None:
                state[lever] = (before, node, began[rule.name])
            elif factor != 1:
                state[lever] = (before, factor) if isinstance(before, tuple) else before * factor
        if rule.amount and fixed_value(rule.amount, known) != 0:
            state[f"isolation by {rule.name}"] = (began[rule.name],)
    return {
        name: value
        for name, value in state.items()
        if isinstance(value, tuple) or not math.isclose(value, known.get(name, math.nan), rel_tol=SAME_VALUE)
    }
