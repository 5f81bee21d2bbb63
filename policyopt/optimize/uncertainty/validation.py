"""One plan tried in many samples: its figures in each, and the reference simulator's check of a few."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from policyopt.optimize.replay import AGREE_WITHIN
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.problem.progress import Progress, silent
from policyopt.results.run import MET_WITHIN, figures_of
from policyopt.simulation.base import ACCURATE, FEASIBLE_WITHIN, Evaluation
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.reference import replay
from policyopt.simulation.sample_models import Sample, SampleModel, SampleModels

_AT_RANDOM = 2


class Row(NamedTuple):
    """What a plan comes to in one sample."""

    objective: float
    residuals: Array
    """Of each constraint, relative to its limit."""
    figures: dict[str, float]
    """By keys such as "costs.economy". An output without a value is left out."""
    curves: Array

    @property
    def broken(self) -> Array:
        return np.asarray(self.residuals > MET_WITHIN)


def rows_of(
    compiled: CompiledProblem,
    plan: Plan,
    samples: Sequence[Sample],
    curves: Sequence[Node] = (),
    times: Sequence[float] = (),
    progress: Progress = silent,
) -> list[Row | None]:
    """None for a sample that cannot be run. The curves are read just before each of the times."""
    finals = [Node("final", (curve,)) for curve in curves]
    watched = {f"curve {place}": final for place, final in enumerate(finals)}
    worlds = SampleModels(replace(compiled, outputs=compiled.outputs | watched), samples[0])
    system, rows = worlds.simulator.system, list[Row | None]()
    columns = [list(system.finals).index(final) for final in finals]
    for count, sample in enumerate(samples):
        if count % 100 == 0:
            progress(f"running sample {count + 1} of {len(samples)}")
        run = worlds.run(plan, world := worlds.world(sample), trace=bool(curves), stop_times=times)
        if not _sound(compiled, run):
            rows.append(None)
            continue
        figures = _figures(
            compiled,
            world.compiled.constants | plan.decisions,
            dict(zip(system.totals, run.totals.tolist(), strict=True)),
        )
        series = np.tile(run.totals[[system.totals.index(final) for final in finals]], (len(times), 1))
        if run.trace is not None and len(run.trace.starts):
            steps = run.trace.step_at(np.array(times) * (1 - 1e-9))
            series = run.trace["finals"][steps][:, columns]
        rows.append(
            Row(run.objective, (run.residuals / run.constraint_scales)[: len(compiled.constraints)], figures, series)
        )
    return rows


def _sound(compiled: CompiledProblem, run: Evaluation) -> bool:
    """Whether it ran, without draining a compartment or isolating too many."""
    faults = (run.residuals / run.constraint_scales)[len(compiled.constraints) :]
    return math.isfinite(run.violation) and bool((faults <= 2 * FEASIBLE_WITHIN).all())


def _figures(compiled: CompiledProblem, values: dict[str, float], totals: dict[Node, float]) -> dict[str, float]:
    nodes = {f"costs.{name}": node for name, node in compiled.costs.items()}
    nodes |= {f"constraints.{name}": limit.value for name, limit in compiled.constraints.items()}
    nodes |= {f"outputs.{name}": node for name, node in compiled.outputs.items()}
    figures = {}
    for key, node in nodes.items():
        with suppress(ProblemError):
            figures[key] = evaluate(node, values, totals)
    return figures


class Audit(NamedTuple):
    replayed: int
    gap: float
    """The largest relative difference in the objective or a constraint; 1 where only one simulator could run."""
    fault: str
    """Why the first sample that cannot be run cannot."""


def audit(
    compiled: CompiledProblem, plan: Plan, samples: Sequence[Sample], rows: Sequence[Row | None], seed: int
) -> Audit:
    """Replay the cheapest and dearest samples, the worst for each constraint, one that failed, and some at random."""
    ran = {place: row for place, row in enumerate(rows) if row}
    chosen = [place for place, row in enumerate(rows) if row is None][:1]
    if ran:
        places, scores = (
            np.array(list(ran)),
            np.array([[-r.objective, r.objective, *r.residuals] for r in ran.values()]),
        )
        at_random = np.random.default_rng(seed).permutation(places)[:_AT_RANDOM]
        chosen += np.unique([*places[scores.argmax(axis=0)], *at_random]).tolist()
    worlds = SampleModels(replace(compiled, outputs={}), samples[0])
    gaps, faults = list[float](), list[str]()
    for place in chosen:
        world = worlds.world(samples[place])
        gap, fault = _replayed(worlds, plan, world, rows[place], ACCURATE)
        if gap > AGREE_WITHIN:
            gap, fault = _replayed(worlds, plan, world, rows[place], 1e-12)
        gaps.append(gap)
        faults += filter(None, [fault and f"at {_values(world.sample)}, {fault}"])
    return Audit(len(chosen), max(gaps), faults[0] if faults else "")


def _values(sample: Sample) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in sample.items())


def _replayed(
    worlds: SampleModels, plan: Plan, world: SampleModel, row: Row | None, tolerance: float
) -> tuple[float, str]:
    """At a tolerance tighter than the row's, the row must still be right to well within any sampling error."""
    actual = worlds.carried_out(plan, world)
    if fault := worlds.fault(actual, world):
        return 0.0, fault
    run = worlds.run(plan, world, tolerance)
    if run.status == Status.EXHAUSTED:
        return 0.0, "the model is too stiff"
    try:
        seen = figures_of(world.compiled, actual, replay(world.compiled, actual, rtol=max(tolerance / 100, 1e-12)))
    except ProblemError as error:
        return float(row is not None), str(error)
    if row is None or not run.ran:
        return 1.0, ""
    limits = zip(seen.constraints.values(), world.compiled.constraints.values(), strict=True)
    residuals = [(own.value - own.limit) * (1 if limit.upper else -1) for own, limit in limits]
    constraint_scales = run.constraint_scales[: len(residuals)]
    exact, again = np.array([seen.objective, *residuals]), np.array([run.objective, *run.residuals[: len(residuals)]])
    scales = np.maximum(np.abs(exact), [1e-3 * run.objective_size or 1.0, *constraint_scales])
    reported = float((np.abs(np.array([row.objective, *row.residuals * constraint_scales]) - exact) / scales).max())
    if tolerance == ACCURATE or reported > 100 * AGREE_WITHIN:
        return reported, ""
    return float((np.abs(again - exact) / scales).max()), ""
