"""A policy's counterpart: the free-form schedule, over the same levers and ranges, that it is priced against."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import search, solve
from policyopt.optimize.strategies.controls import MultistartControls
from policyopt.optimize.verify import verify
from policyopt.problem.compiled import CompiledProblem, ConstraintSpec
from policyopt.problem.expressions.tree import Node, names, number
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.problem.schema.policy import Control, Policy
from policyopt.results.result import Result, Trajectory
from policyopt.studies.compare.charges import inherited_constraints
from policyopt.studies.compare.time_under_measures import constant_value, constant_values
from policyopt.studies.compare.translation import lever_schedule

_MAX_CORNERS = 4096
"""The most corners of the decisions' box at which a formula is evaluated, since they double with each decision."""
_ROUNDING = 1e-9
"""The relative error within which one range still lies inside another."""

Span = tuple[float, float]


class Counterpart(NamedTuple):
    """A free-form policy, and a problem that has it. It is `built` for the comparison if the file has none to suit."""

    problem: Problem
    policy: str
    built: bool = False


class _FeasibleSet(NamedTuple):
    """What a free-form schedule may do: the range of each lever, and the constraints beyond the problem's."""

    spans: dict[str, Span]
    constraints: frozenset[ConstraintSpec]

    @property
    def volume(self) -> float:
        return math.prod(high - low for low, high in self.spans.values())

    def covers(self, other: "_FeasibleSet") -> bool:
        alike = self.spans.keys() == other.spans.keys() and self.constraints == other.constraints
        return alike and all(_is_within(other.spans[lever], span) for lever, span in self.spans.items())


def counterparts(problem: Problem, results: Iterable[Result]) -> dict[str, Counterpart]:
    """For the policy of each result, the narrowest free-form policy in the file that covers it, or else a new one."""
    in_file = {}
    for name in problem.policies:
        compiled = compiled_problem(problem, name)
        if _is_free_form(compiled):
            bounds = {lever: compiled.control_bounds(lever, {}) for lever in compiled.controls}
            spans = {lever: (limits.low, limits.high) for lever, limits in bounds.items()}
            in_file[name] = _feasible_set(problem, compiled, spans)
    built: list[tuple[_FeasibleSet, Counterpart]] = []
    by_policy = {}
    for result in results:
        if result.policy in in_file:
            by_policy[result.policy] = Counterpart(problem, result.policy)
            continue
        compiled = compiled_problem(problem, result.policy)
        spans = {lever: _lever_span(compiled, result, lever) for lever in compiled.levers}
        needed = _feasible_set(problem, compiled, spans)
        if covering := [name for name, offered in in_file.items() if offered.covers(needed)]:
            by_policy[result.policy] = Counterpart(problem, min(covering, key=lambda name: in_file[name].volume))
            continue
        same = [counterpart for offered, counterpart in built if offered.covers(needed) and needed.covers(offered)]
        by_policy[result.policy] = same[0] if same else _build(problem, compiled, spans)
        built.append((needed, by_policy[result.policy]))
    return by_policy


def solve_counterpart(
    counterpart: Counterpart, start: Result | None, options: SolveOptions, progress: Progress
) -> Result:
    """The best free-form schedule, from scratch or from what another policy's result does with the levers.

    One that was built serves only to price another policy, so it is spared the solves that shadow prices take.
    """
    problem, options = counterpart.problem, replace(options, progress=progress)
    compiled = compiled_problem(problem, counterpart.policy)
    strategy = None
    if start is not None:
        schedules = {lever: lever_schedule(compiled, start, lever) for lever in compiled.controls}
        strategy = MultistartControls([compiled.plan({}, schedules)], f"the best plan of the policy {start.policy}")
    if counterpart.built:
        return verify(problem, compiled, search(compiled, options, strategy), options, over_samples=False)
    return solve(problem, counterpart.policy, options, strategy).result


def _is_free_form(compiled: CompiledProblem) -> bool:
    """Whether a policy has only controls, which may take any value in their ranges at any time from today."""
    today = number(compiled.dynamics.scope.calendar.today or 0)
    plain = all(
        control.numbers.keys() - {"start"} == {"min", "max"} and control.numbers.get("start", today) == today
        for control in compiled.controls.values()
    )
    return plain and bool(compiled.controls) and not (compiled.measures or compiled.decisions or compiled.replans)


def _feasible_set(problem: Problem, compiled: CompiledProblem, spans: dict[str, Span]) -> _FeasibleSet:
    return _FeasibleSet(spans, frozenset(inherited_constraints(problem, compiled).values()))


def _build(problem: Problem, compiled: CompiledProblem, spans: Mapping[str, Span]) -> Counterpart:
    """A new free-form policy with these ranges, and the constraints that it inherits."""
    name = f"free_form_for_{compiled.policy}"
    while name in problem.policies:
        name += "_"
    constraints = problem.policies[compiled.policy].constraints
    policy = Policy(
        controls={lever: Control(min=low, max=high) for lever, (low, high) in spans.items()},
        constraints={key: constraints[key] for key in inherited_constraints(problem, compiled)},
    )
    # It takes the family's place, so that a problem at its limit of policies stays within it. Outputs may
    # name the family's measures, and have no meaning here.
    return Counterpart(problem.replace(policies={name: policy}, outputs={}), name, built=True)


def _is_within(inner: Span, outer: Span) -> bool:
    slack = _ROUNDING * max(map(abs, outer))
    return outer[0] - slack <= inner[0] and inner[1] <= outer[1] + slack


def _lever_span(compiled: CompiledProblem, result: Result, lever: str) -> Span:
    """The values that the family can give a lever. For a formula of the state, those that its best plan gave."""
    values = [compiled.constants[lever], *_extremes(compiled, result.baseline_trajectory, lever)]
    formulas = [measure.set[lever] for measure in compiled.measures if lever in measure.set]
    if control := compiled.controls.get(lever):
        formulas += [control.numbers[key] for key in ("min", "max") if key in control.numbers]
        formulas += [node for key in ("levels", "values") for node in control.lists.get(key, ())]
    values += [value for formula in formulas for value in _values_at_corners(compiled, formula)]
    for measure in compiled.measures:
        if lever in measure.scale:
            ends = min(values), max(values)
            values += [end * factor for factor in _values_at_corners(compiled, measure.scale[lever]) for end in ends]
    span = min(values), max(values)
    values += [value for value in _extremes(compiled, result.trajectory, lever) if not _is_within((value, value), span)]
    return min(values), max(values)


def _extremes(compiled: CompiledProblem, trajectory: Trajectory | None, lever: str) -> list[float]:
    """The least and the greatest value of a lever up to the horizon, if the trajectory has it."""
    if trajectory is None or lever not in trajectory.series:
        return []
    values = trajectory[lever][: np.searchsorted(trajectory.times, compiled.horizon) + 1]
    return [float(values.min()), float(values.max())]


def _values_at_corners(compiled: CompiledProblem, formula: Node) -> list[float]:
    """A formula's value at each combination of its decisions' bounds or options. Empty if it changes during a run."""
    ranges = {name: compiled.decisions[name] for name in names(formula) if name in compiled.decisions}
    corners = product(*(bounds.options or (bounds.low, bounds.high) for bounds in ranges.values()))
    constants = constant_values(compiled)
    values = (
        constant_value(formula, constants | dict(zip(ranges, corner, strict=True)))
        for corner in islice(corners, _MAX_CORNERS)
    )
    return [value for value in values if value is not None]
