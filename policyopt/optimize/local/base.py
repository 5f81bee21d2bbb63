"""What a local solve is for, and what it may change."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.optimize.local.collocation.phases import Jumps
from policyopt.problem.arrays import Array
from policyopt.problem.expressions.tree import Node
from policyopt.simulation.casadi.simulator import CasadiSimulator, Evaluation
from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import column


@dataclass(frozen=True)
class LocalOptions:
    """Continuous decisions are always free. So are the values of free controls, unless they are `held`."""

    tolerance: float = 1e-4
    feasibility: bool = False
    """Minimise the worst relative violation, instead of the objective."""
    coarse: bool = False
    """A first look from far away, which may leave constraints slightly broken."""
    roaming: bool = False
    """Of a first look: the start is only a guess, and its own valley is of no special interest."""
    wary: bool = False
    """Bound fickle humps on short intervals. That is surer, but leaves the multipliers some 0.3% off."""
    optional: bool = False
    """An experiment, not worth a slower method if collocation does not settle."""
    jumps: Jumps = field(default_factory=dict)
    """A control named here has free times. The others keep theirs."""
    held: Jumps = field(default_factory=dict)
    """For a control, the pieces that keep their value."""

    def but(self, **changes: object) -> "LocalOptions":
        return replace(self, **changes)  # type: ignore[arg-type]

    def score(self, evaluation: Evaluation) -> float:
        return evaluation.violation if self.feasibility else evaluation.objective

    def slack(self, evaluation: Evaluation) -> float:
        """The error in the score that the tolerance allows."""
        return self.tolerance * (max(evaluation.violation, 1e-3) if self.feasibility else objective_scale(evaluation))

    def gain(self, before: Evaluation, after: Evaluation) -> float:
        """In units of the slack."""
        return (self.score(before) - self.score(after)) / self.slack(after)


class LocalResult(NamedTuple):
    evaluation: Evaluation
    converged: bool
    """Whether the method converged, to a plan on which the evaluator agrees with it."""


def best_of(*evaluations: Evaluation) -> Evaluation:
    return min(evaluations, key=lambda evaluation: evaluation.rank)


def objective_scale(evaluation: Evaluation) -> float:
    return max(abs(evaluation.objective), 1e-3 * evaluation.objective_size) or 1.0


def _goal_slopes(system: System) -> ca.Function:
    inputs = totals, _, constants = objective_function(system).sx_in()
    objective, _, residuals, _ = objective_function(system).call(inputs)
    rows = column([objective, residuals])
    return ca.Function("slopes", inputs, [rows, ca.jacobian(rows, totals), ca.jacobian(rows, constants)])


def goal_slopes(simulator: CasadiSimulator, evaluation: Evaluation, totals: Array) -> list[Array]:
    """The objective and then the excesses; and their derivatives by the totals and by the constants."""
    function = simulator.system.built("goal slopes", lambda: _goal_slopes(simulator.system))
    found = function(totals, evaluation.sizes, simulator.constants(evaluation.plan.decisions))
    return [part.full() for part in found]


def epigraph_totals(simulator: CasadiSimulator, evaluation: Evaluation) -> list[Node]:
    """The peaks that can only do harm by being high, and the lowests by being low.

    Such a total can be a variable that bounds its subject at all times, which is smooth where a maximum is not.
    """
    system = simulator.system
    slopes = goal_slopes(simulator, evaluation, evaluation.totals)[1]
    return [
        total
        for total, slope in zip(system.totals, slopes.T, strict=True)
        if total in system.extrema and np.all(slope * sign_of(total) >= 0)
    ]


def sign_of(total: Node) -> float:
    return -1.0 if total.op == "lowest" else 1.0
