"""When a plan starts today: what in its figures is over already, and what is still to come."""

from dataclasses import replace

from policyopt.problem.compiled import CompiledProblem, totals_in
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, evaluate, named, number
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Figures, Peak, Result, plan_of
from policyopt.simulation.reference import replay

JUST_BEFORE = 1 - 1e-9
"""A time times this lies before it by more than rounding error."""


def whole_curve(compiled: CompiledProblem, curve: Node) -> Node:
    """X, for a curve that is `where(t >= today, X, ...)` or is defined so. Any other curve is whole already."""
    today = compiled.dynamics.scope.calendar.today
    formula = compiled.dynamics.quantities.get(curve.name, curve) if curve.op == "name" else curve
    if today and formula.op == "where" and formula.args[0] in (_from_today(today), _from_today(today)._replace(op=">")):
        return formula.args[1]
    return curve


def _from_today(today: float) -> Node:
    return Node(">=", (named("t"), number(today)))


def is_past(peak: Peak, problem: Problem) -> bool:
    """Whether the peak came before today."""
    return peak.time < (problem.calendar.today or 0) * JUST_BEFORE


def peak_ahead(result: Result, run: Figures) -> Peak | None:
    """The highest point from today on. `run` is the result itself or its baseline."""
    if run.peak is None or not is_past(run.peak, result.problem):
        return run.peak
    compiled = compiled_problem(result.problem, result.policy if run is result else "none")
    today = result.problem.calendar.today or 0
    ahead = Node("where", (_from_today(today), parse(run.peak.of), number(0)))
    height, time = Node("peak", (ahead,)), Node("peak_time", (ahead,))
    only_peak = replace(compiled, costs={}, constraints={}, outputs={"height": height, "time": time})
    try:
        totals = replay(only_peak, plan_of(result) if run is result else compiled.plan()).totals
    except ProblemError:
        return None
    peak = Peak(of=run.peak.of, value=totals[height], time=totals[time])
    return None if is_past(peak, result.problem) else peak


def costs_before_today(problem: Problem) -> dict[str, float]:
    """What each cost's integrals had come to by today, where that is not 0. It is the same for every plan."""
    compiled = compiled_problem(problem, "none")
    today = problem.calendar.today
    integrals = {name: terms for name, cost in compiled.costs.items() if (terms := _integral_terms(cost))}
    if not today or not integrals:
        return {}
    past = replace(compiled, horizon=today, aftermath=0.0, costs=integrals, constraints={}, outputs={})
    try:
        totals = replay(past, past.plan()).totals
        costs = {name: evaluate(terms, compiled.constants, totals) for name, terms in integrals.items()}
    except ProblemError:
        return {}
    return {name: cost for name, cost in costs.items() if cost}


def _integral_terms(cost: Node) -> Node | None:
    """The terms that are multiples of integrals. A peak, a final value or a power has no share that is past."""
    if cost.op == "integral":
        return cost
    if cost.op in ("+", "neg"):
        terms = tuple(filter(None, map(_integral_terms, cost.args)))
        return cost._replace(args=terms) if terms else None
    varying = [factor for factor in cost.args if totals_in([factor])]
    linear = len(varying) == 1 and (cost.op == "*" or (cost.op == "/" and varying[0] is cost.args[0]))
    if linear and (part := _integral_terms(varying[0])):
        return cost._replace(args=tuple(part if factor is varying[0] else factor for factor in cost.args))
    return None
