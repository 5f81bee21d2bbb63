"""The free-form schedule that a policy is measured against."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import solve
from policyopt.optimize.strategies.controls import MultistartControls
from policyopt.problem.compiled.plan import Schedule
from policyopt.problem.compiled.problem import CompiledProblem, ConstraintSpec
from policyopt.problem.expressions.tree import Node, names, number
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.policy import Control, Policy
from policyopt.results.result import Result, Trajectory
from policyopt.studies.compare.charges import own_constraints
from policyopt.studies.compare.time_under_measures import fixed_value, steady_values

_MOST_CORNERS = 4096
_EVEN_PIECES = 40
_ROUNDING = 1e-9

Span = tuple[float, float]


class Counterpart(NamedTuple):
    """A free-form policy, and a problem that has it."""

    problem: Problem
    policy: str


class _Scope(NamedTuple):
    """What a free-form schedule may do."""

    spans: dict[str, Span]
    constraints: frozenset[ConstraintSpec]

    def covers(self, other: "_Scope") -> bool:
        alike = self.spans.keys() == other.spans.keys() and self.constraints == other.constraints
        return alike and all(_within(other.spans[lever], span) for lever, span in self.spans.items())


def counterparts(problem: Problem, results: Iterable[Result]) -> dict[str, Counterpart]:
    """For each result, the narrowest free-form policy in the file that covers it, or else a new one."""
    cases = (compiled_problem(problem, name) for name in problem.policies)
    stated = {compiled.policy: _stated_scope(problem, compiled) for compiled in cases if _is_free_form(compiled)}
    built: list[tuple[_Scope, Counterpart]] = []
    found = {}
    for result in results:
        compiled = compiled_problem(problem, result.policy)
        spans = {lever: _reach(compiled, result, lever) for lever in compiled.levers}
        needed = _Scope(spans, frozenset(own_constraints(problem, compiled).values()))
        covering = (
            [compiled.policy] if compiled.policy in stated else [name for name in stated if stated[name].covers(needed)]
        )
        if covering:
            narrowest = min(covering, key=lambda name: math.prod(b - a for a, b in stated[name].spans.values()))
            found[compiled.policy] = Counterpart(problem, narrowest)
            continue
        same = [own for scope, own in built if scope.covers(needed) and needed.covers(scope)]
        found[compiled.policy] = same[0] if same else _built(problem, compiled, spans)
        built.append((needed, found[compiled.policy]))
    return found


def solved_from(counterpart: Counterpart, rival: Result, settings: SolveOptions) -> Result:
    """The best free-form schedule reached from what another policy does with the levers."""
    compiled = compiled_problem(*counterpart)
    assert rival.trajectory is not None
    start = compiled.plan(
        {}, {lever: _lever_schedule(compiled, rival.trajectory, lever) for lever in compiled.controls}
    )
    strategy = MultistartControls([start], f"the best plan of the policy {rival.policy}")
    return solve(*counterpart, settings, strategy).result


def _is_free_form(compiled: CompiledProblem) -> bool:
    today = number(compiled.dynamics.scope.calendar.today or 0)
    plain = all(
        dial.numbers.keys() - {"start"} == {"min", "max"} and dial.numbers.get("start", today) == today
        for dial in compiled.controls.values()
    )
    return plain and bool(compiled.controls) and not (compiled.measures or compiled.decisions or compiled.replans)


def _stated_scope(problem: Problem, compiled: CompiledProblem) -> _Scope:
    freedoms = {lever: compiled.control_bounds(lever, {}) for lever in compiled.controls}
    spans = {lever: (own.low, own.high) for lever, own in freedoms.items()}
    return _Scope(spans, frozenset(own_constraints(problem, compiled).values()))


def _built(problem: Problem, compiled: CompiledProblem, spans: Mapping[str, Span]) -> Counterpart:
    name = f"free_form_for_{compiled.policy}"
    while name in problem.policies:
        name += "_"
    stated = problem.policies[compiled.policy]
    policy = Policy(
        controls={lever: Control(min=low, max=high) for lever, (low, high) in spans.items()},
        constraints={key: stated.constraints[key] for key in own_constraints(problem, compiled)},
    )
    # It takes the family's place, so that a problem at its limit of policies stays within it. Outputs may
    # name the family's measures, and have no meaning here.
    return Counterpart(problem.replace(policies={name: policy}, outputs={}), name)


def _within(inner: Span, outer: Span) -> bool:
    slack = _ROUNDING * max(map(abs, outer))
    return outer[0] - slack <= inner[0] and inner[1] <= outer[1] + slack


def _reach(compiled: CompiledProblem, result: Result, lever: str) -> Span:
    """The values that the family can give a lever. For a formula of the state, those that its best plan gave."""
    values = [compiled.constants[lever], *_seen(compiled, result.baseline_trajectory, lever)]
    settings = [rule.set[lever] for rule in compiled.measures if lever in rule.set]
    if dial := compiled.controls.get(lever):
        settings += [dial.numbers[key] for key in ("min", "max") if key in dial.numbers]
        settings += [node for key in ("levels", "values") for node in dial.lists.get(key, ())]
    values += [value for node in settings for value in _at_corners(compiled, node)]
    for rule in compiled.measures:
        if lever in rule.scale:
            ends = min(values), max(values)
            values += [end * factor for factor in _at_corners(compiled, rule.scale[lever]) for end in ends]
    span = min(values), max(values)
    values += [value for value in _seen(compiled, result.trajectory, lever) if not _within((value, value), span)]
    return min(values), max(values)


def _seen(compiled: CompiledProblem, run: Trajectory | None, lever: str) -> list[float]:
    if run is None or lever not in run.series:
        return []
    values = run[lever][: np.searchsorted(run.times, compiled.horizon) + 1]
    return [float(values.min()), float(values.max())]


def _at_corners(compiled: CompiledProblem, node: Node) -> list[float]:
    used, known = [name for name in names(node) if name in compiled.decisions], steady_values(compiled)
    corners = product(*(compiled.decisions[name].options or compiled.decisions[name][:2] for name in used))
    values = (fixed_value(node, known | dict(zip(used, own, strict=True))) for own in islice(corners, _MOST_CORNERS))
    return [value for value in values if value is not None]


def _lever_schedule(compiled: CompiledProblem, run: Trajectory, lever: str) -> Schedule:
    """Exact where the lever holds between jumps, and cut evenly besides, to leave the solver room to move."""
    low, high, _, start, *_ = compiled.control_bounds(lever, {})
    jumps = run.times[1:][(np.diff(run.times) == 0) & (np.diff(run[lever]) != 0)]
    edges = np.union1d([start, compiled.horizon], jumps[(start < jumps) & (jumps < compiled.horizon)])
    even = np.linspace(start, compiled.horizon, _EVEN_PIECES + 1)
    edges = np.union1d(edges, even[np.abs(even[:, None] - edges).min(axis=1) > 0.2 * (even[1] - start)])
    values = np.clip(np.interp((edges[:-1] + edges[1:]) / 2, run.times, run[lever]), low, high)
    return Schedule(tuple(edges.tolist()), tuple(values.tolist()))
