"""The check for a rebound: an epidemic that comes back after the end of the run, uncounted."""

from dataclasses import replace

import numpy as np

from policyopt.problem import limits
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule, prevalence, transmission_flows
from policyopt.problem.expressions.tree import Node, named
from policyopt.problem.words import Clock, figure
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import COARSE
from policyopt.simulation.casadi.simulator import CasadiSimulator

_RISE = 1.05
"""Prevalence has risen again once it is this many times its lowest value since the end."""
_OF_THE_PEAK, _OF_THE_INFECTIONS = 0.1, 0.05
"""A rebound matters from this share of the earlier peak, or of the infections that were counted."""


def rebound(compiled: CompiledProblem, plan: Plan, end: float) -> list[Notice]:
    """Run on with every measure off, and warn if the epidemic comes back to a size that matters."""
    calendar, curve = compiled.dynamics.scope.calendar, prevalence(compiled)
    horizon = min(compiled.horizon, end)
    length = min(max(6 * end, end + 730 / DAYS_IN[calendar.unit]), 2 * limits.RUN_LENGTH)
    flows = tuple(map(named, transmission_flows(compiled.dynamics)))
    totals = [Node("peak", (curve,)), Node("final", (curve,))]
    if flows:
        totals.append(Node("integral", (Node("+", flows),)))
    if horizon <= 0:
        return []
    longer = replace(compiled, horizon=horizon, aftermath=length - horizon, stop_when=None, costs={}, constraints={})
    simulator = CasadiSimulator(replace(longer, outputs={str(total): total for total in totals}))
    cut = {
        name: Schedule(tuple(min(t, horizon) for t in schedule.times), schedule.values)
        for name, schedule in plan.controls.items()
    }
    evaluation = simulator.outline(Plan(plan.decisions, cut), COARSE / 10, [end])
    assert evaluation.trace is not None
    later = int(np.searchsorted(evaluation.trace.starts, end * (1 - 1e-9)))
    if not 0 < later < len(evaluation.trace.starts):
        return []
    heights, at_end = evaluation.trace["highest"][:, 0], evaluation.trace["finals"][later - 1, 0]
    lowest_yet = np.minimum.accumulate(np.append(at_end, heights[later:]))[:-1]
    risen = np.where(heights[later:] > _RISE * lowest_yet, heights[later:], -np.inf)
    # The wave to report is the first that reaches half the height of the highest.
    first_large = int(np.argmax(risen >= risen.max() / 2))
    top = later + first_large + int(np.argmax(np.append(np.diff(heights[later + first_large :]) < 0, True)))
    counted = evaluation.trace["before"][later, -1] if flows else 0.0
    further = evaluation.totals[2] - counted if flows else 0.0
    matters = heights[top] > _OF_THE_PEAK * heights[:later].max() or further > _OF_THE_INFECTIONS * counted
    if risen.max() <= 0 or not matters:
        return []
    clock = Clock(calendar, length)
    message = (
        f"The epidemic is not over when the run ends, at {Clock(calendar, end).at(end)}. With every measure off, "
        f"{curve} goes from {_rise(at_end, heights[top])} around {clock.at(evaluation.trace.starts[top])}"
    )
    if flows:
        message += f", and total infections from {_rise(counted, counted + further)} by {clock.at(evaluation.end)}"
    remedy = "Remove stop_when and set an aftermath" if end < compiled.end else "Lengthen the aftermath"
    message += f". None of that is counted. {remedy} to count it."
    peak, time = float(heights[top]), float(evaluation.trace.starts[top])
    return [Notice(code=Code.REBOUND, message=message, data={"peak": peak, "time": time})]


def _rise(before: float, after: float) -> str:
    return f"{figure(before, 3)} to {figure(after, 3)}"
