"""The parts of an analysis that take a run by the reference simulator: the outbreak with no policy, and R(t)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from policyopt.analysis.next_generation import NextGeneration
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan, prevalence
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node
from policyopt.results.result import Peak
from policyopt.simulation.reference import replay
from policyopt.studies.analysis.analysis import Course, Outbreak

_EXTENSIONS = (4, 16, 64)
"""The lengths of further runs, in units of the problem's."""
_OVER = 1e-8
"""An outbreak is over if another run as long, at its last incidence, would add less than this share."""
_UNCHANGED = 1e-6
"""Prevalences that differ by less than this share are equal but for integration error."""
_MOST_POINTS = 500


def with_totals(compiled: CompiledProblem, *totals: Node, **changes: Any) -> CompiledProblem:
    """The compiled problem with these totals in place of its costs, constraints and outputs."""
    return replace(
        compiled, costs={str(n): total for n, total in enumerate(totals)}, constraints={}, outputs={}, **changes
    )


def with_horizon(compiled: CompiledProblem, length: float, *totals: Node) -> CompiledProblem:
    """The compiled problem with these totals and a horizon of `length`, before which nothing stops it."""
    return with_totals(compiled, *totals, horizon=length, aftermath=0.0, stop_when=None)


def thin(times: Array, most: int) -> Array:
    """About `most` indices into the times of a trajectory, with both sides of every jump."""
    jumps = np.flatnonzero(np.diff(times) == 0)
    even = np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int)
    return np.unique(np.concatenate([even, jumps, jumps + 1]))


def outbreak(uncontrolled: CompiledProblem, ngm: NextGeneration, *, lasting: bool) -> Outbreak:
    """The peak and the final size of the epidemic with no policy.

    Unless infection is `lasting`, the run goes on past the problem's end until the outbreak is over.
    """
    curve = prevalence(with_totals(uncontrolled))
    height, time = Node("peak", (curve,)), Node("peak_time", (curve,))
    incidence = ngm.incidence
    counts = [Node(op, (incidence,)) for op in ("integral", "final")] if incidence else []
    initial = uncontrolled.dynamics.initial_values()
    first = sum(initial[name] for name in ngm.carriers)

    def simulate(length: float) -> tuple[Outbreak, bool]:
        """The outbreak up to `length`, and whether a longer run would add nothing."""
        run = replay(with_horizon(uncontrolled, length, height, time, *counts), Plan())
        total, rate = (run.totals[count] for count in counts) if counts else (math.nan, math.nan)
        cases = run.trajectory[str(curve)]
        earlier = cases[np.searchsorted(run.trajectory.times, 0.9 * length)]
        rising = cases[-1] > earlier * (1 + _UNCHANGED)
        peak = Peak(of=str(curve), value=run.totals[height], time=run.totals[time])
        ends_at_peak = peak.time > 0 and cases[-1] >= peak.value * (1 - _UNCHANGED)
        epidemic = Outbreak(
            until=length,
            peak=None if ends_at_peak else peak,
            infections=total + first if counts else None,
            over=not lasting and not rising and rate * length <= _OVER * (total + first),
            final_state={name: float(run.trajectory[name][-1]) for name in initial},
        )
        unbounded = cases[-1] > 1e3 * ngm.field.population
        return epidemic, epidemic.over or unbounded or math.isclose(cases[-1], earlier, rel_tol=1e-3)

    epidemic, done = simulate(uncontrolled.end)
    for factor in _EXTENSIONS:
        if done or (lasting and epidemic.peak):
            break
        try:
            epidemic, done = simulate(factor * uncontrolled.end)
        except ProblemError:
            break
    return epidemic


def course(compiled: CompiledProblem, plan: Plan, ngm: NextGeneration) -> Course:
    """The prevalence and the effective reproduction number R(t) along one run."""
    curve = prevalence(with_totals(compiled))
    run = replay(with_totals(compiled, Node("peak", (curve,))), plan)
    trajectory, kept = run.trajectory, thin(run.trajectory.times, _MOST_POINTS)
    states = np.array([trajectory[name][kept] for name in ngm.field.names]).T
    varying = {name: trajectory[name] for name in compiled.dynamics.parameters if name in trajectory.series}
    varying["t"] = trajectory.times
    numbers = [
        ngm.effective_number(np.maximum(x, 0), {name: float(series[index]) for name, series in varying.items()})
        for x, index in zip(states, kept, strict=True)
    ]
    return Course(
        policy=compiled.policy,
        curve=str(curve),
        times=trajectory.times[kept].tolist(),
        prevalence=trajectory[str(curve)][kept].tolist(),
        R=[None if math.isnan(number) else number for number in numbers],
        switches=run.switches,
    )
