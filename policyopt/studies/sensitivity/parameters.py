"""The parameters that a sensitivity study changes, and the problem with one of them scaled."""

import math
from collections.abc import Mapping, Sequence

from policyopt.problem.compiled import CompiledProblem
from policyopt.problem.compiled.groups import Flat
from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.stratification.levers import moving, own_formula
from policyopt.problem.stratification.values import split
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.continuation.points import PointSpec
from policyopt.studies.question import repeatable_option


def select_parameters(
    problem: Problem, policy: str, wanted: Sequence[str] | None
) -> tuple[dict[str, float], list[Notice]]:
    """The value of each parameter to change: those `wanted`, or else all that the file states.

    One that a share cannot change is an error if it was wanted, and otherwise gets a warning.
    """
    compiled = compiled_problem(problem, policy)
    values = {name: compiled.constants[name] for name in compiled.dynamics.parameters}
    values |= {**compiled.dynamics.initial_values(), "horizon": compiled.horizon, "aftermath": compiled.aftermath}
    in_file = dict.fromkeys(problem.model.parameters)
    if problem.model.groups:
        in_file |= dict.fromkeys(problem.model.groups.parameters)
    if flat := compiled.dynamics.scope.groups:
        for name in (*in_file, *(wanted or ())):
            values |= _mean_over_groups(name, flat, compiled.constants)

    key = repeatable_option("parameters", "parameter")
    selected, warnings = {}, []
    for name in wanted or [name for name in in_file if name in values]:
        if name not in values:
            raise ProblemError(unknown("parameter", name, values), key)
        reason = _why_not_scalable(problem, compiled, name, values[name])
        if reason is None:
            selected[name] = values[name]
        elif wanted:
            raise ProblemError(f"{name} cannot be changed by a share, since {reason}; try sweep", key)
        elif name not in compiled.levers:
            message = f"{name} is not varied, since {reason}."
            warnings.append(Notice(code=Code.LEFT_OUT, message=message, data={"parameter": name, "reason": reason}))
    return selected, warnings


def scaled_point(problem: Problem, policy: str, name: str, factor: float) -> PointSpec:
    """The problem with a parameter multiplied by a factor, in every group where it differs by group.

    A formula is kept, so that it still follows what it names.
    """
    compiled = compiled_problem(problem, policy)
    flat = compiled.dynamics.scope.groups
    lengths = {"horizon": compiled.horizon, "aftermath": compiled.aftermath}
    formulas = {**lengths, **compiled.dynamics.parameters, **compiled.dynamics.initial}
    scaled: dict[str, float | str] = {}
    for copy in _copies(compiled, name):
        old = parse(own_formula(copy, flat)[0]) if flat and copy in flat.model.parameters else formulas[copy]
        if isinstance(old, Node) and old.op == "number":
            old = old.value
        scaled[copy] = old * factor if isinstance(old, float) else f"({old}) * {factor!r}"
    return PointSpec(problem.with_values(scaled), policy)


def _copies(compiled: CompiledProblem, name: str) -> Sequence[str]:
    """The names that change with this one: its copies in a model with groups, and otherwise itself."""
    flat = compiled.dynamics.scope.groups
    return moving(name, flat) if flat else [name]


def _why_not_scalable(problem: Problem, compiled: CompiledProblem, name: str, value: float) -> str | None:
    copies, parameters = _copies(compiled, name), compiled.dynamics.parameters
    if any(copy in parameters and not isinstance(parameters[copy], Node) for copy in copies):
        return "it follows a history"
    if problem.uncertainty and set(copies).intersection(problem.uncertainty.names):
        return "it is uncertain"
    return "it is 0" if value == 0 else None


def _mean_over_groups(name: str, flat: Flat, constants: Mapping[str, float]) -> dict[str, float]:
    """The mean of a parameter that differs by group, over all people or those of a range. Empty for any other name."""
    copies = flat.copies
    plain, suffix = split(name, copies.traits, copies.spans) or (name, "all")
    shares = {copies.name(plain, place): copies.shares[place] for place in copies.spans[suffix]}
    if not flat.model.parameters.keys() >= shares.keys():
        return {}
    return {name: math.fsum(constants[copy] * share for copy, share in shares.items()) / math.fsum(shares.values())}
