"""What it means, in words, to move a lever."""

from collections.abc import Iterator
from dataclasses import dataclass

from policyopt.problem.compiled import CompiledProblem, Dynamics, trees
from policyopt.problem.expressions.tree import Node, named, number, walk
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.model import Model
from policyopt.problem.words import figure, listed, percent

_MOST_FLOWS_NAMED = 3


@dataclass(frozen=True)
class Action:
    """The wording of one lever, such as "reduce contacts by 40%"."""

    lever: str
    label: str
    base: float | None
    """The value when no policy acts. None if the lever then changes with time."""
    template: str
    """The model's own wording, or an inferred one. Empty if there is neither."""

    def in_percent(self, value: float) -> bool:
        """Whether this value is shown as a percentage."""
        return "{percent}" in self.template and 0 <= value <= 1

    def amount(self, value: float) -> str:
        """The value alone, as a percentage or a number."""
        return percent(value) if self.in_percent(value) else figure(value, 4)

    def is_worded(self, value: float) -> bool:
        """Whether the template has a place for this value."""
        return self.in_percent(value) or ("{value}" in self.template and "{percent}" not in self.template)

    def words(self, value: float) -> str:
        """The instruction to set the lever to this value."""
        if self.is_worded(value):
            return self.template.replace("{percent}", percent(value)).replace("{value}", figure(value, 4))
        setting = f"set {self.label} to {figure(value, 4)}"
        return f"{self.template}: {setting}" if self.template and "{" not in self.template else setting


def label(name: str, model: Model) -> str:
    """A name with its description, if the model has one."""
    return f"{model.descriptions[name]} ({name})" if model.descriptions.get(name) else name


def expanded_model(problem: Problem) -> Model:
    """The model with the names that groups add, such as the closure of each setting, and their descriptions."""
    groups = compiled_problem(problem).dynamics.scope.groups
    return groups.model if groups else problem.model


def actions_of(compiled: CompiledProblem, model: Model) -> dict[str, Action]:
    """The wording for each of the policy's levers."""
    dynamics = compiled.dynamics
    model = dynamics.scope.groups.model if dynamics.scope.groups else model
    bases = {lever: compiled.constants[lever] for lever in compiled.levers if lever in dynamics.scope.constants}
    inferred = {lever: _inferred_template(lever, dynamics) for lever, base in bases.items() if base == 0}
    actions = {}
    for lever in compiled.levers:
        template = inferred.get(lever, "")
        if template and list(inferred.values()).count(template) > 1:
            template += f" through {label(lever, model)}"
        template = model.actions.get(lever, template)
        actions[lever] = Action(lever, label(lever, model), bases.get(lever), template)
    return actions


def _inferred_template(lever: str, dynamics: Dynamics) -> str:
    """The wording of a lever that appears only as one factor (1 - lever) of some flows: it reduces those flows."""
    factor = Node("+", (number(1), Node("neg", (named(lever),))))
    flows = [flow for flow in dynamics.routes if list(_factors(dynamics.quantities[flow])).count(factor) == 1]
    formulas = [
        *(tree for formula in dynamics.parameters.values() for tree in trees(formula)),
        *dynamics.quantities.values(),
        *dynamics.rates.values(),
        *(impulse.amount for impulse in dynamics.impulses.values()),
    ]
    appearances = sum(part == named(lever) for formula in formulas for part in walk(formula))
    if appearances != len(flows) or not 1 <= len(flows) <= _MOST_FLOWS_NAMED:
        return ""
    return f"reduce the rate of {listed(flows)} by {{percent}}"


def _factors(node: Node) -> Iterator[Node]:
    """The factors of a product, leaving out what it is divided by."""
    if node.op in ("*", "/"):
        for operand in node.args if node.op == "*" else node.args[:1]:
            yield from _factors(operand)
    else:
        yield node
