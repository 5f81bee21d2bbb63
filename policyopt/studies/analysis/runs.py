"""What takes a run by the reference simulator: the outbreak with no policy, and R(t)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from policyopt.analysis.next_generation import Generations
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.infected import prevalence
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node
from policyopt.results.result import Peak
from policyopt.results.run import Run
from policyopt.simulation.reference import replay
from policyopt.studies.analysis.analysis import Course, Outbreak

_LONGER = (1, 4, 16, 64)
_OVER = 1e-8
_MOST_POINTS = 500


def measuring(compiled: CompiledProblem, *totals: Node, **changes: Any) -> CompiledProblem:
    """The case with these totals in place of its costs, constraints and outputs."""
    return replace(
        compiled, costs={str(n): total for n, total in enumerate(totals)}, constraints={}, outputs={}, **changes
    )


def without_end(compiled: CompiledProblem, length: float, *totals: Node) -> CompiledProblem:
    return measuring(compiled, *totals, horizon=length, aftermath=0.0, stop_when=None)


def thinned(times: Array, most: int) -> Array:
    """About `most` positions, with both sides of every jump."""
    jumps = np.flatnonzero(np.diff(times) == 0)
    even = np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int)
    return np.unique(np.concatenate([even, jumps, jumps + 1]))


def outbreak(idle: CompiledProblem, generations: Generations, *, lasting: bool) -> Outbreak:
    """Unless infection is `lasting`, the run goes on past the problem's end until the outbreak is over."""
    curve = prevalence(measuring(idle))
    height, time = Node("peak", (curve,)), Node("peak_time", (curve,))
    incidence = generations.incidence
    counts = [Node(op, (incidence,)) for op in ("integral", "final")] if incidence else []
    initial = idle.dynamics.initial_values()
    first = sum(initial[name] for name in generations.carriers)

    def followed(length: float) -> tuple[Outbreak, bool]:
        run = replay(without_end(idle, length, height, time, *counts), Plan())
        total, rate = (run.totals[count] for count in counts) if counts else (math.nan, math.nan)
        cases = run.trajectory[str(curve)]
        earlier = cases[np.searchsorted(run.trajectory.times, 0.9 * length)]
        rising = cases[-1] > earlier * (1 + 1e-6)
        peak = Peak(of=str(curve), value=run.totals[height], time=run.totals[time])
        found = Outbreak(
            until=length,
            peak=None if peak.time and cases[-1] >= peak.value * (1 - 1e-6) else peak,
            infections=total + first if counts else None,
            over=not lasting and not rising and rate * length <= _OVER * (total + first),
            final_state={name: float(run.trajectory[name][-1]) for name in initial},
        )
        unbounded = cases[-1] > 1e3 * generations.field.population
        return found, found.over or unbounded or math.isclose(cases[-1], earlier, rel_tol=1e-3)

    found, done = followed(idle.end)
    for factor in _LONGER[1:]:
        if done or (lasting and found.peak):
            break
        try:
            found, done = followed(factor * idle.end)
        except ProblemError:
            break
    return found


def course(compiled: CompiledProblem, plan: Plan, generations: Generations) -> Course:
    curve = prevalence(measuring(compiled))
    run: Run = replay(measuring(compiled, Node("peak", (curve,))), plan)
    trajectory, kept = run.trajectory, thinned(run.trajectory.times, _MOST_POINTS)
    states = np.array([trajectory[name][kept] for name in generations.field.names]).T
    varying = {name: trajectory[name] for name in compiled.dynamics.parameters if name in trajectory.series}
    varying["t"] = trajectory.times
    numbers = [
        generations.effective(np.maximum(x, 0), {name: float(series[index]) for name, series in varying.items()})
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
