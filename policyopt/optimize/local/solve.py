"""A local solve: the feasibility phase, and the local solvers in their order of preference."""

import math
from dataclasses import replace

from policyopt.optimize.local.base import LocalOptions, LocalResult, LocalSolver
from policyopt.optimize.local.collocation.solver import Collocation
from policyopt.optimize.local.nelder_mead import NelderMead
from policyopt.optimize.local.shooting import Shooting
from policyopt.optimize.structure import has_moving_events
from policyopt.optimize.thresholds import NEARLY_FEASIBLE, is_large
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import FEASIBLE_WITHIN, Evaluation, Simulator
from policyopt.simulation.ensemble import Ensemble

SOLVERS: tuple[LocalSolver, ...] = (Collocation(), Shooting(), NelderMead())
"""Each takes over where the one before it does not apply or does not converge."""


def improve(simulator: Simulator, plan: Plan, options: LocalOptions) -> LocalResult:
    """A local optimum near a plan or, if no plan nearby is feasible, the one with the least violation.

    A start far outside the constraints, or a solve that ends outside them, leads to the feasibility phase, which
    minimises the largest violation. Unless the solve is coarse, the result never ranks below the start.
    """
    start = simulator.evaluate(plan, trace=True)
    if options.feasibility or start.violation <= _tolerated_violation(simulator, start, options):
        result = _solve_in_order(simulator, start, options)
        if result.evaluation.feasible or options.feasibility or options.coarse or not options.fallback:
            return result
        start = result.evaluation
    restored = _solve_in_order(simulator, start, replace(options, feasibility=True))
    if restored.evaluation.feasible or (options.coarse and restored.evaluation.violation <= NEARLY_FEASIBLE):
        return _solve_in_order(simulator, restored.evaluation, options)
    return LocalResult(restored.evaluation, restored.converged and not options.coarse)


def _tolerated_violation(simulator: Simulator, start: Evaluation, options: LocalOptions) -> float:
    """The violation up to which a start needs no feasibility phase."""
    compiled = simulator.compiled
    if isinstance(simulator, Ensemble):
        return NEARLY_FEASIBLE
    if options.by_shooting:
        return math.inf
    if not compiled.free_controls or options.fixed_pieces:
        return FEASIBLE_WITHIN  # with so few variables the phase is cheap, and it keeps SLSQP off steps
    # IPOPT finds its own way in, unless events move, since a phase may grow only so far in one solve. On a large model
    # it takes minutes.
    finds_its_way = not (has_moving_events(compiled) or is_large(simulator))
    return math.inf if finds_its_way and Collocation().supports(simulator, start, options) else NEARLY_FEASIBLE


def _solve_in_order(simulator: Simulator, start: Evaluation, options: LocalOptions) -> LocalResult:
    """Try the solvers in turn, each from where the last one ended, until one converges."""
    result = LocalResult(start, start.ran)
    for solver in SOLVERS[options.by_shooting :]:
        current = result.evaluation
        if current.trace is None:
            current = simulator.evaluate(current.plan, trace=True)
        if solver.supports(simulator, current, options):
            options.methods_run.append(solver.name)
            result = solver.solve(simulator, current, options)
            if result.converged or options.coarse or not options.fallback:
                break
    return result
