"""Shadow prices: the derivative of the best objective by the limit of each active constraint."""

from dataclasses import replace

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.collocation.multipliers import NUDGE, agree, confirmed_multipliers
from policyopt.optimize.local.solve import improve
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.strategies.warm_start import project
from policyopt.optimize.structure import outer_decisions
from policyopt.optimize.thresholds import BINDS_WITHIN
from policyopt.problem.compiled import CompiledProblem, Plan, with_fixed
from policyopt.problem.expressions.tree import Node, number
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Result, plan_of
from policyopt.simulation.base import Evaluation, Simulator, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_NEGLIGIBLE = 1e-5
"""A relative change in the objective, for each relative change in a limit, that is only the solver's noise."""


def with_shadow_prices(result: Result, optimum: Evaluation | None = None) -> Result:
    """The result with a `shadow_price` on each active constraint, where the best objective is differentiable.

    The multipliers that came with the `optimum` save a local solve.
    """
    compiled = replace(compiled_problem(result.problem, result.policy), outputs={})
    outer = outer_decisions(compiled)
    if result.status != "solved" or not (compiled.constraints and compiled.costs) or compiled.replans:
        return result
    if any(compiled.decisions[name].continuous for name in outer):
        return result
    compiled = with_fixed(compiled, {name: result.decisions[name] for name in outer})
    if dwell_rules(compiled) or not (compiled.free_controls or any(r.continuous for r in compiled.decisions.values())):
        return result
    simulator, options = CasadiSimulator(compiled), LocalOptions(result.tolerance or LocalOptions.tolerance)
    best = simulator.evaluate(project(compiled, plan_of(result)), trace=True)
    active = [row for row in range(len(compiled.constraints)) if best.scaled_residuals[row] >= -BINDS_WITHIN]
    if not active or not best.ran:
        return result
    multipliers = optimum.multipliers if optimum and optimum.plan == plan_of(result) else None
    if multipliers is None or len(active) > 1 or not _is_interior(compiled, best.plan):
        multipliers = confirmed_multipliers(simulator, best, active, options)
    if multipliers is None:
        multipliers = {} if compiled.free_controls else _by_differences(simulator, best, active, options)
    constraints = dict(result.constraints)
    for row, (name, spec) in enumerate(compiled.constraints.items()):
        if multipliers.get(row, 0.0) * best.constraint_scales[row] > _NEGLIGIBLE * objective_scale(best):
            price = float(-multipliers[row] if spec.upper else multipliers[row])
            constraints[name] = constraints[name].model_copy(update={"shadow_price": price})
    return result.model_copy(update={"constraints": constraints})


def _is_interior(compiled: CompiledProblem, plan: Plan) -> bool:
    """Whether some control is off its bounds, so that the multiplier of a lone constraint has one value."""
    for name in compiled.free_controls:
        low, high, *_ = compiled.control_bounds(name, plan.decisions)
        if any(min(value - low, high - value) > 0.01 * (high - low) for value in plan.controls[name].values):
            return True
    return False


def _by_differences(simulator: Simulator, best: Evaluation, rows: list[int], options: LocalOptions) -> dict[int, float]:
    """Multipliers by central differences of the optimum, which are cheap where only decisions are free."""
    multipliers, options = {}, replace(options, tolerance=min(options.tolerance, 1e-6))
    for row in rows:
        step = 10 * NUDGE * float(best.constraint_scales[row])
        eased = (simulator.for_problem(_eased(simulator.compiled, row, amount)) for amount in (-step, step))
        tight, loose = (improve(each, best.plan, options).evaluation for each in eased)
        below, above = tight.objective - best.objective, best.objective - loose.objective
        if tight.feasible and loose.feasible and agree(below, above):
            multipliers[row] = (below + above) / (2 * step)
    return multipliers


def _eased(compiled: CompiledProblem, row: int, amount: float) -> CompiledProblem:
    """The problem with one constraint eased. Its value moves and not its limit, since a limit of 0 has no scale."""
    name, spec = list(compiled.constraints.items())[row]
    moved = Node("+", (spec.value, number(-amount if spec.upper else amount)))
    return replace(compiled, constraints=compiled.constraints | {name: spec._replace(value=moved)})
