"""The Lagrange multipliers of an optimum, confirmed by easing each constraint."""

from dataclasses import replace

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.collocation.solver import solver_options, transcribed
from policyopt.optimize.schedules import coarser
from policyopt.optimize.thresholds import is_large
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

NUDGE = 3e-4
"""The share by which a limit is moved, to see that its price is the same on both sides."""

_AGREE = 0.1


def agree(one: float, other: float) -> bool:
    return abs(one - other) <= _AGREE * max(abs(one), abs(other))


def confirmed_multipliers(
    simulator: CasadiSimulator, best: Evaluation, rows: list[int], aim: LocalOptions
) -> dict[int, float] | None:
    """The gain for each unit by which a limit is eased. None where collocation cannot confirm this optimum."""
    compiled, jumps = simulator.compiled, {}
    start = simulator.evaluate(coarser(compiled, best.plan), trace=True)
    for name in () if simulator.system.delays else compiled.free_controls:
        low, high, _, _, step, *_ = compiled.control_bounds(name, best.plan.decisions)
        if step is None and low < high:
            jumps[name] = schedules.jumps(start.plan.controls[name], high - low)
    if (problem := transcribed(simulator, start, replace(aim, free_times=jumps), loose=is_large(simulator))) is None:
        return None
    program, limits, unchanged = problem.program, problem.limits, start.plan == best.plan
    solution = program.minimise(problem.cost, solver_options(aim, distance=1e-6 if unchanged else 1e-4))
    while solution.converged and program.narrow_kinks(solution, max(aim.tolerance, 1e-5)):
        solution = program.again(solution)
    off = abs(problem.objective.at(solution.point) - best.objective)
    if not solution.stationary or off > max(10 * aim.tolerance, 3e-3) * objective_scale(best):
        return None
    gains, places = {}, list(problem.mesh.layout.limits)
    for row in set(rows).intersection(places):
        place = places.index(row)
        # At a corner, as where two constraints say the same, a multiplier is any of a range: easing shows that.
        limits.upper[place] += NUDGE
        eased = program.again(solution, barrier=100)
        limits.upper[place] -= NUDGE
        here, there = (problem.gains(own)[row] for own in (solution, eased))
        if eased.stationary and agree(here, there):
            gains[row] = here
    return gains
