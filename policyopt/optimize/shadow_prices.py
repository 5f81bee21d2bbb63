"""Shadow prices: how the best objective changes with the limit of each constraint that binds."""

from dataclasses import replace

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.collocation.multipliers import NUDGE, agree, confirmed_multipliers
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import solved, verified
from policyopt.optimize.strategies.decisions import polish
from policyopt.optimize.strategies.mixed_integer.dwell import dwells_of
from policyopt.optimize.strategies.selection import optimise, outer_decisions
from policyopt.optimize.strategies.warm_start import project
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem, with_fixed
from policyopt.problem.expressions.tree import Node, number
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Result, plan_of
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_BINDS = 1e-3
"""A constraint with more room than this share of its limit has no price."""

_NEGLIGIBLE = 1e-5
"""A relative change in the objective, for each relative change in a limit, that is only the solver's noise."""


def best_priced(problem: Problem, policy: str | None, settings: SolveOptions) -> tuple[Result, list[Evaluation]]:
    """A solve from scratch, with its prices; and the other local optima that it met."""
    compiled = compiled_problem(problem, policy)
    if problem.uncertainty is not None:
        return solved(problem, compiled, settings), []
    found = optimise(compiled, settings)
    return priced(verified(problem, compiled, found, settings), found.evaluation), found.other_optima


def priced(result: Result, optimum: Evaluation | None = None) -> Result:
    """The result with a `shadow_price` on each constraint that binds, where the best objective has a slope.

    The multipliers that came with the `optimum` save a local solve.
    """
    compiled = replace(compiled_problem(result.problem, result.policy), outputs={})
    if result.status != "solved" or result.problem.uncertainty or not (compiled.constraints and compiled.costs):
        return result
    outer = outer_decisions(compiled)
    if any(compiled.decisions[name].continuous for name in outer):
        return result
    compiled = with_fixed(compiled, {name: result.decisions[name] for name in outer})
    if dwells_of(compiled) or not (
        compiled.free_controls or any(own.continuous for own in compiled.decisions.values())
    ):
        return result
    simulator, aim = CasadiSimulator(compiled), LocalOptions(result.tolerance or LocalOptions.tolerance)
    best = simulator.evaluate(project(compiled, plan_of(result)), trace=True)
    binding = [
        row for row in range(len(compiled.constraints)) if best.residuals[row] >= -_BINDS * best.constraint_scales[row]
    ]
    if not binding or not best.ran:
        return result
    gains = optimum.multipliers if optimum and optimum.plan == plan_of(result) else None
    if gains is None or len(binding) > 1 or not _moves_freely(compiled, best.plan):
        gains = confirmed_multipliers(simulator, best, binding, aim)
    if gains is None:
        gains = {} if compiled.free_controls else _by_nudging(compiled, best, binding, aim)
    constraints = dict(result.constraints)
    for row, (name, limit) in enumerate(compiled.constraints.items()):
        if gains.get(row, 0.0) * best.constraint_scales[row] > _NEGLIGIBLE * objective_scale(best):
            price = float(-gains[row] if limit.upper else gains[row])
            constraints[name] = constraints[name].model_copy(update={"shadow_price": price})
    return result.model_copy(update={"constraints": constraints})


def _moves_freely(compiled: CompiledProblem, plan: Plan) -> bool:
    """Whether some control is off its bounds, so that the multiplier of a lone constraint has one value."""
    for name in compiled.free_controls:
        low, high, *_ = compiled.control_bounds(name, plan.decisions)
        if any(min(value - low, high - value) > 0.01 * (high - low) for value in plan.controls[name].values):
            return True
    return False


def _by_nudging(compiled: CompiledProblem, best: Evaluation, rows: list[int], aim: LocalOptions) -> dict[int, float]:
    """With decisions alone a local solve is cheap, so each limit is moved both ways."""
    gains, aim = {}, replace(aim, tolerance=min(aim.tolerance, 1e-6))
    for row in rows:
        step = 10 * NUDGE * float(best.constraint_scales[row])
        tight, loose = (
            polish(CasadiSimulator(_eased(compiled, row, by)), best.plan, aim).evaluation for by in (-step, step)
        )
        below, above = tight.objective - best.objective, best.objective - loose.objective
        if tight.feasible and loose.feasible and agree(below, above):
            gains[row] = (below + above) / (2 * step)
    return gains


def _eased(compiled: CompiledProblem, row: int, amount: float) -> CompiledProblem:
    name, limit = list(compiled.constraints.items())[row]
    # The value moves, not the limit: a limit of 0 would lose its yardstick.
    moved = Node("+", (limit.value, number(-amount if limit.upper else amount)))
    return replace(compiled, constraints=compiled.constraints | {name: limit._replace(value=moved)})
