"""The unit of a curve, where it follows from the model."""

import math
from enum import StrEnum

from policyopt.problem.compiled import CompiledProblem, counts_people
from policyopt.problem.expressions.tree import Node

_SHARES_ADD_UP_WITHIN = 1e-3
"""A few first cases may come on top of a population of 1."""
_FEWEST_PEOPLE = 101
"""A population of about 100 may be in per cent."""


class Unit(StrEnum):
    """What a curve is measured in. The value labels an axis."""

    UNKNOWN = ""
    SHARE = "share of population"
    HEAD_COUNT = "head count"


def unit_of(compiled: CompiledProblem, curve: Node) -> Unit:
    """The unit of a sum of compartments: a share where all of them add up to 1, and a count where they are many."""
    dynamics = compiled.dynamics
    if not all(term.op == "name" and counts_people(term.name, dynamics) for term in _terms(curve)):
        return Unit.UNKNOWN
    population = sum(dynamics.initial_values().values())
    if math.isclose(population, 1, rel_tol=_SHARES_ADD_UP_WITHIN):
        return Unit.SHARE
    return Unit.HEAD_COUNT if population > _FEWEST_PEOPLE else Unit.UNKNOWN


def _terms(node: Node) -> list[Node]:
    return [term for operand in node.args for term in _terms(operand)] if node.op == "+" else [node]
