"""What the two costs of a frontier are made of, and their units."""

from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, named
from policyopt.report.plan import PlanWords
from policyopt.report.result.figure import unit_of
from policyopt.studies.frontier.answer import Frontier


def formulas_of(frontier: Frontier) -> dict[str, str | float]:
    """Each cost is among the outputs of every point."""
    points = frontier.results
    series = {frontier.first: [own.first for own in points], frontier.second: [own.second for own in points]}
    return {
        cost: formula
        for cost, values in series.items()
        for name, formula in points[0].problem.outputs.items()
        if [own.outputs.get(name) for own in points] == values
    }


def measure_of(frontier: Frontier, cost: str) -> str:
    """The unit of a cost, where it follows from the model. Otherwise its formula, unless that is its name."""
    node = parse(formulas_of(frontier).get(cost, cost))
    is_formula = str(node).replace(" ", "") == cost.replace(" ", "")
    return _unit(node, PlanWords(frontier.results[0])) or ("" if is_formula else str(node))


def _unit(node: Node, plan: PlanWords) -> str:
    times = f"{plan.clock.calendar.unit}s"
    if node.op in ("days_on", "days_active", "peak_time"):
        return times
    if node.op in ("peak", "lowest", "final"):
        return unit_of(plan, node.args[0])
    if node.op != "integral":
        return ""
    model, subject = plan.compiled.dynamics, node.args[0]
    # With groups, a flow's name is the sum of theirs.
    flow = subject.name
    if flow not in model.routes and (total := model.quantities.get(flow)) and total.op in ("+", "name"):
        parts = [own.name for own in total.args or [total]]
        flow = parts[0] if model.routes.keys() >= set(parts) else flow
    if route := model.routes.get(flow):
        return unit_of(plan, named(route.source or route.target or ""))
    held = unit_of(plan, subject)
    return held and f"{held} × {times}"
