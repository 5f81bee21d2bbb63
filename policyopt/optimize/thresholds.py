"""The thresholds that several parts of the solver share."""

from policyopt.problem.compiled import Plan
from policyopt.simulation.base import COARSE, Evaluation, Simulator

NEARLY_FEASIBLE = 0.1
"""A relative violation that a coarse mesh can explain, and that a fine solve mends with no feasibility phase."""
CONTENDS_WITHIN = 0.02
"""A coarse optimum within this share of the best may still win once both are refined."""
BINDS_WITHIN = 1e-3
"""A constraint with less room than this share of its scale is active."""
LARGE_MODEL = 32
"""From this many compartments, a local solve takes so many seconds that its starts must be few and good."""
AGREE_WITHIN = 1e-6
"""The relative gap between the two simulators that passes the check."""
TIGHTEST = 1e-12
"""The integration tolerance at which both try again where they disagree."""
COARSE_PIECES = 40
"""The pieces of a free control in a coarse solve."""
_MAX_SHOOTING = 80


def same_cost_within(tolerance: float) -> float:
    """The share by which two solves of one optimum may differ in cost."""
    return 10 * tolerance


def is_large(simulator: Simulator) -> bool:
    """Whether the model has `LARGE_MODEL` compartments or more."""
    return len(simulator.compiled.dynamics.initial) >= LARGE_MODEL


def is_costly(simulator: Simulator, plan: Plan) -> bool:
    """Whether a run takes so much work, as in a stiff model, that a local solve which fails takes minutes."""
    return budget_scale(simulator, simulator.evaluate(plan, COARSE, trace=True)) < 1


def suits_shooting(simulator: Simulator, plan: Plan) -> bool:
    """Whether shooting is several times as fast as collocation, over many solves from plans like this one."""
    values = sum(len(plan.controls[name].values) for name in simulator.compiled.free_controls)
    return values <= _MAX_SHOOTING and simulator.scores_in_bulk and not is_costly(simulator, plan)


def budget_scale(simulator: Simulator, traced: Evaluation, ordinary: float = 3e6, floor: float = 0.1) -> float:
    """The factor by which a search shrinks to keep its time, where a run takes over `ordinary` instructions."""
    return max(min(1.0, ordinary / simulator.work(traced)), floor)
