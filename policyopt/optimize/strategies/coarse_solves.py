"""Coarse solves of free controls, and how their ends are compared."""

from dataclasses import replace

import numpy as np

from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.solve import improve
from policyopt.optimize.schedules import resampled
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.structure import has_moving_events
from policyopt.optimize.thresholds import (
    COARSE_PIECES,
    NEARLY_FEASIBLE,
)
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import Evaluation, Simulator

_CLOSE_PLANS = 0.05
"""Two coarse solves of one optimum differ by less than this share of a control's spread, on average."""


def coarse_solve(simulator: Simulator, start: Evaluation, options: LocalOptions) -> LocalResult:
    """A local solve on few pieces, which stretch with the events around them. A stepped control ends on its steps."""
    compiled, plan = simulator.compiled, start.plan
    stretches = has_moving_events(compiled) and not compiled.delays
    coarse, grids = {}, {}
    for name in compiled.free_controls:
        schedule, bounds = plan.controls[name], compiled.control_bounds(name, plan.decisions)
        if bounds.step is not None and (stretches or len(schedule.values) > 1.5 * COARSE_PIECES):
            grids[name] = np.array(bounds.grid(compiled.horizon))
            used = int(np.clip(np.searchsorted(grids[name], start.end), 1, len(grids[name]) - 1))
            kept = np.unique(np.linspace(0, used, COARSE_PIECES + 1).round().astype(int))
            coarse[name] = resampled(schedule, grids[name][[*kept[:-1], -1]])
    free_times = dict.fromkeys(compiled.free_controls, ()) if stretches else {}
    result = improve(simulator, plan.with_controls(coarse), replace(options, coarse=True, free_times=free_times))
    if not grids:
        return result
    plan = result.evaluation.plan
    stepped = {name: resampled(plan.controls[name], grid) for name, grid in grids.items()}
    return LocalResult(simulator.evaluate(plan.with_controls(stepped)), result.converged)


def are_close(one: Plan, other: Plan) -> bool:
    """Whether each control differs little on average, relative to the spread of its values."""
    for name, schedule in one.controls.items():
        edges = np.linspace(schedule.times[0], schedule.times[-1], 2 * COARSE_PIECES + 1)
        values = np.array([resampled(plan.controls[name], edges).values for plan in (one, other)])
        if np.abs(values[0] - values[1]).mean() > _CLOSE_PLANS * np.ptp(values):
            return False
    return True


def is_usable(result: LocalResult) -> bool:
    """Whether a coarse solve has ended at a plan that is worth refining."""
    return result.evaluation.feasible or (result.converged and result.evaluation.ran)


def promise(result: LocalResult) -> tuple[bool, float]:
    """A sort key for the ends of coarse solves."""
    return not is_usable(result), coarse_merit(result.evaluation)


def coarse_merit(evaluation: Evaluation) -> float:
    """The objective. A coarse mesh lets a cap be passed slightly, which says nothing against the optimum."""
    return evaluation.objective if evaluation.violation < NEARLY_FEASIBLE else merit(evaluation)
