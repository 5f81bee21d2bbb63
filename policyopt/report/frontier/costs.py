"""What the two costs of a frontier are made of, and their units."""

from collections.abc import Callable

from policyopt.problem.compiled import CompiledProblem
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, named
from policyopt.problem.problem import compiled_problem
from policyopt.problem.totals import TOTALS
from policyopt.report.units import unit_of
from policyopt.studies.frontier.answer import Frontier


def formulas_of(frontier: Frontier) -> dict[str, str | float]:
    """The formula of each of the two costs: that of the output which equals it at every point."""
    points = frontier.results
    series = {frontier.first: [point.first for point in points], frontier.second: [point.second for point in points]}
    return {
        cost: formula
        for cost, values in series.items()
        for name, formula in points[0].problem.outputs.items()
        if [point.outputs.get(name) for point in points] == values
    }


def unit_or_formula(frontier: Frontier, cost: str) -> str:
    """The unit of a cost, where it follows from the model. Otherwise its formula, unless that is its name."""
    node = parse(formulas_of(frontier).get(cost, cost))
    if node.op in TOTALS:
        point = frontier.results[0]
        if unit := UNITS_OF_TOTALS[node.op](compiled_problem(point.problem, point.policy), node):
            return unit
    is_own_name = str(node).replace(" ", "") == cost.replace(" ", "")
    return "" if is_own_name else str(node)


def _time_unit(compiled: CompiledProblem, total: Node) -> str:
    return f"{compiled.dynamics.scope.calendar.unit}s"


def _subject_unit(compiled: CompiledProblem, total: Node) -> str:
    return unit_of(compiled, total.args[0])


def _no_unit(compiled: CompiledProblem, total: Node) -> str:
    return ""


def _integral_unit(compiled: CompiledProblem, total: Node) -> str:
    """The unit of the people that a flow moves, or else that of the integrand times time."""
    dynamics = compiled.dynamics
    flow = total.args[0].name
    formula = dynamics.quantities.get(flow)
    # With groups, a flow's name is the sum of theirs.
    if flow not in dynamics.routes and formula and formula.op in ("+", "name"):
        terms = [term.name for term in formula.args or [formula]]
        if all(term in dynamics.routes for term in terms):
            flow = terms[0]
    if route := dynamics.routes.get(flow):
        return unit_of(compiled, named(route.source or route.target or ""))
    integrand = _subject_unit(compiled, total)
    return f"{integrand} × {_time_unit(compiled, total)}" if integrand else ""


UNITS_OF_TOTALS: dict[str, Callable[[CompiledProblem, Node], str]] = {
    "integral": _integral_unit,
    "peak": _subject_unit,
    "lowest": _subject_unit,
    "peak_time": _time_unit,
    "final": _subject_unit,
    "days_on": _time_unit,
    "rounds": _no_unit,
    "days_active": _time_unit,
    "changes": _no_unit,
}
"""How to find the unit of each total of `problem/totals.py`."""
