"""A problem parsed and checked under one policy, as the simulators read it."""

from policyopt.problem.compiled.dynamics import Dynamics, Impulse, Pieces, Route, in_order, trees, uses
from policyopt.problem.compiled.infected import (
    counts_people,
    infected_compartments,
    origins,
    prevalence,
    transmission_flows,
)
from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.plan import ControlBounds, ControlSpec, Plan, Range, Schedule
from policyopt.problem.compiled.problem import (
    SAME_INSTANT,
    SAME_VALUE,
    CompiledProblem,
    ConstraintSpec,
    totals_in,
    with_fixed,
)

__all__ = [
    "SAME_INSTANT",
    "SAME_VALUE",
    "CompiledProblem",
    "ConstraintSpec",
    "ControlBounds",
    "ControlSpec",
    "Dynamics",
    "Impulse",
    "MeasureSpec",
    "Pieces",
    "Plan",
    "Range",
    "Route",
    "Schedule",
    "counts_people",
    "in_order",
    "infected_compartments",
    "origins",
    "prevalence",
    "totals_in",
    "transmission_flows",
    "trees",
    "uses",
    "with_fixed",
]
