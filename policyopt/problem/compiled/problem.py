"""A problem under one of its policies, parsed: all that the optimiser and the reference simulator share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from policyopt.problem.compiled.dynamics import Dynamics, trees
from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.plan import ControlBounds, ControlSpec, Plan, Range, Schedule
from policyopt.problem.errors import located
from policyopt.problem.expressions.tree import Node, walk
from policyopt.problem.totals import TOTALS

SAME_INSTANT = 1e-12
"""Times that differ by less than this share of the run's length are one instant."""

SAME_VALUE = 1e-12
"""For `days_active` and `changes`, a lever's values that differ by less than this share are equal."""


class ConstraintSpec(NamedTuple):
    """A constraint: `value` is at most (`upper`) or at least `limit`."""

    value: Node
    limit: Node
    upper: bool


@dataclass(frozen=True, eq=False)
class CompiledProblem:
    """A problem under one policy, with every expression parsed and checked. `compiled_problem` gives it."""

    policy: str
    dynamics: Dynamics
    constants: dict[str, float]
    """Base values at time 0."""
    horizon: float
    aftermath: float
    stop_when: Node | None
    decisions: dict[str, Range]
    controls: dict[str, ControlSpec]
    measures: tuple[MeasureSpec, ...]
    costs: dict[str, Node]
    constraints: dict[str, ConstraintSpec]
    outputs: dict[str, Node]
    left_out: tuple[str, ...] = ()
    """The keys of costs, constraints and outputs that name a decision of some other policy."""
    replans: bool = False
    """Whether its schedule comes from a planner that does not know the model's values."""

    @property
    def end(self) -> float:
        return self.horizon + self.aftermath

    @cached_property
    def levers(self) -> list[str]:
        """The parameters that the policy changes directly."""
        changed = (lever for measure in self.measures for lever in (*measure.set, *measure.scale))
        return list(dict.fromkeys((*self.controls, *changed)))

    @cached_property
    def free_controls(self) -> list[str]:
        return [name for name, control in self.controls.items() if not control.fixed]

    @cached_property
    def free_decisions(self) -> list[str]:
        return [name for name, allowed in self.decisions.items() if allowed.low < allowed.high]

    def goals(self) -> list[Node]:
        """The expressions that decide which plan is best."""
        return [
            *self.costs.values(),
            *(side for constraint in self.constraints.values() for side in (constraint.value, constraint.limit)),
        ]

    @cached_property
    def totals(self) -> list[Node]:
        """The distinct totals in costs, constraints and outputs: what a simulator has to compute."""
        return totals_in([*self.goals(), *self.outputs.values()])

    def formulas(self) -> list[Node]:
        """Every expression that is evaluated along a run."""
        model = self.dynamics
        return [
            *(tree for formula in model.parameters.values() for tree in trees(formula)),
            *model.quantities.values(),
            *model.rates.values(),
            *(impulse.amount for impulse in model.impulses.values()),
            *(formula for measure in self.measures for formula in measure.formulas()),
            *([self.stop_when] if self.stop_when else []),
            *(operand for total in self.totals for operand in total.args),
        ]

    @cached_property
    def delays(self) -> list[Node]:
        """The distinct `delayed(x, tau)` terms."""
        parts = (part for formula in self.formulas() for part in walk(formula))
        return list(dict.fromkeys(part for part in parts if part.op == "delayed"))

    def control_bounds(self, control: str, decisions: Mapping[str, float]) -> ControlBounds:
        """The limits of a free control, under these decisions."""
        with located(f"policies.{self.policy}.controls.{control}"):
            return self.controls[control].control_bounds({**self.constants, **decisions}, self.horizon)

    def plan(
        self, decisions: Mapping[str, float] | None = None, controls: Mapping[str, Schedule] | None = None
    ) -> Plan:
        """The plan with these free choices, completed with all that the policy fixes."""
        chosen = {name: allowed.low for name, allowed in self.decisions.items()} | dict(decisions or {})
        schedules = dict(controls or {})
        for name, control in self.controls.items():
            if control.fixed:
                with located(f"policies.{self.policy}.controls.{name}"):
                    schedules[name] = control.schedule({**self.constants, **chosen}, self.horizon)
        return Plan(chosen, schedules)


def totals_in(formulas: Iterable[Node]) -> list[Node]:
    """The distinct totals in some expressions, in order of appearance."""
    return list(dict.fromkeys(part for node in formulas for part in walk(node, TOTALS) if part.op in TOTALS))


def with_fixed(compiled: CompiledProblem, decisions: Mapping[str, float]) -> CompiledProblem:
    """The same problem with these decisions fixed."""
    fixed = {name: Range(value, value, options=(value,)) for name, value in decisions.items()}
    return replace(compiled, decisions=compiled.decisions | fixed)
