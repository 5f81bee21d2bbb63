"""The Lagrange multipliers of an optimum, confirmed by easing each constraint."""

from dataclasses import replace

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.collocation.solver import ipopt_options, transcribe
from policyopt.optimize.thresholds import is_large
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

NUDGE = 3e-4
"""The share by which a limit is moved, to see that its price is the same on both sides."""

_AGREE_WITHIN = 0.1
_SAME_OPTIMUM = 3e-3
"""The share of the objective that a coarser schedule may lose and still be the same optimum, at any tolerance."""


def agree(one: float, other: float) -> bool:
    """Whether two estimates of a multiplier are close enough to confirm each other."""
    return abs(one - other) <= _AGREE_WITHIN * max(abs(one), abs(other))


def confirmed_multipliers(
    simulator: CasadiSimulator, best: Evaluation, rows: list[int], options: LocalOptions
) -> dict[int, float] | None:
    """How fast the objective falls as each of these constraint rows is eased, from a solve on a coarser schedule.

    A row whose multiplier is not unique is left out. The result is None where collocation cannot confirm this optimum.
    """
    start = simulator.evaluate(schedules.coarser(simulator.compiled, best.plan), trace=True)
    spans = {} if simulator.system.delays else schedules.free_form_spans(simulator.compiled, best.plan)
    jumps = {name: schedules.jumps(start.plan.controls[name], span) for name, span in spans.items()}
    problem = transcribe(simulator, start, replace(options, free_times=jumps), coarse_mesh=is_large(simulator))
    if problem is None:
        return None
    program = problem.program
    solution = program.minimise(problem.cost, ipopt_options(options, 1e-6 if start.plan == best.plan else 1e-4))
    while solution.converged and program.narrow_kinks(solution, options.tolerance):
        solution = program.warm_start(solution)
    difference = abs(problem.objective.at(solution.point) - best.objective)
    if not solution.stationary or difference > max(10 * options.tolerance, _SAME_OPTIMUM) * objective_scale(best):
        return None
    multipliers, confirmed = problem.multipliers(solution), {}
    for row in set(rows).intersection(problem.mesh.layout.constraint_rows):
        place = problem.mesh.layout.constraint_rows.index(row)
        # At a degenerate optimum, as where two constraints say the same, a multiplier is any of a range.
        problem.constraints.upper[place] += NUDGE
        eased = program.warm_start(solution, barrier=100)
        problem.constraints.upper[place] -= NUDGE
        if eased.stationary and agree(multipliers[row], problem.multipliers(eased)[row]):
            confirmed[row] = multipliers[row]
    return confirmed
