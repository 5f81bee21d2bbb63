"""Validation of one plan on many samples: its figures in each, and the reference simulator's audit of a few."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from policyopt.optimize.thresholds import AGREE_WITHIN, TIGHTEST
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.problem.progress import Progress, silent
from policyopt.results.run import MET_WITHIN
from policyopt.simulation.base import ACCURATE, Evaluation, Status
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.reference.simulator import ReferenceSimulator
from policyopt.simulation.sample_models import Sample, SampleModel, SampleModels, sample_text

_AUDITED_AT_RANDOM = 2


class SampleRun(NamedTuple):
    """What a plan comes to in one sample.

    Attributes:
        residuals: Of each constraint, divided by its entry in `scales`.
        figures: By keys such as "costs.economy". An output without a value is left out.
        curves: A row for each time, and a column for each curve that was asked for.
    """

    objective: float
    residuals: Array
    scales: Array
    figures: dict[str, float]
    curves: Array

    @property
    def broken(self) -> Array:
        """Whether each constraint is broken."""
        return np.asarray(self.residuals > MET_WITHIN)


def run_samples(
    compiled: CompiledProblem,
    plan: Plan,
    samples: Sequence[Sample],
    curves: Sequence[Node] = (),
    times: Sequence[float] = (),
    progress: Progress = silent,
) -> list[SampleRun | None]:
    """A plan's run in each sample, or None where it cannot be run. The curves are read just before the times."""
    run_in = sample_runner(compiled, plan, samples[0], curves, times)
    runs = []
    for place, sample in enumerate(samples):
        if place % 100 == 0:
            progress(f"running sample {place + 1} of {len(samples)}")
        runs.append(run_in(sample))
    return runs


def sample_runner(
    compiled: CompiledProblem, plan: Plan, example: Sample, curves: Sequence[Node] = (), times: Sequence[float] = ()
) -> Callable[[Sample], SampleRun | None]:
    """The function that `run_samples` applies to each sample. It takes any with the names of the example."""
    finals = [Node("final", (curve,)) for curve in curves]
    outputs = compiled.outputs | {f"curve {place}": final for place, final in enumerate(finals)}
    models = SampleModels(replace(compiled, outputs=outputs), example)
    simulator, count = CasadiSimulator(models.compiled), len(compiled.constraints)
    system = simulator.system

    def run_in(sample: Sample) -> SampleRun | None:
        model = models.model(sample)
        run = models.run(simulator, plan, model, trace=bool(curves), stop_times=times)
        # The later rows are for draining a compartment and isolating too many.
        if not math.isfinite(run.violation) or (run.scaled_residuals[count:] > MET_WITHIN).any():
            return None
        totals = dict(zip(system.totals, run.totals.tolist(), strict=True))
        series = np.tile([totals[final] for final in finals], (len(times), 1))
        if run.trace is not None and len(run.trace.starts):
            steps = run.trace.step_at(np.array(times) * (1 - 1e-9))
            series = run.trace["finals"][steps][:, [list(system.finals).index(final) for final in finals]]
        figures = _figures(compiled, model.compiled.constants | plan.decisions, totals)
        return SampleRun(run.objective, run.scaled_residuals[:count], run.constraint_scales[:count], figures, series)

    return run_in


def _figures(compiled: CompiledProblem, values: dict[str, float], totals: dict[Node, float]) -> dict[str, float]:
    nodes = {f"costs.{name}": node for name, node in compiled.costs.items()}
    nodes |= {f"constraints.{name}": spec.value for name, spec in compiled.constraints.items()}
    nodes |= {f"outputs.{name}": node for name, node in compiled.outputs.items()}
    figures = {}
    for key, node in nodes.items():
        with suppress(ProblemError):
            figures[key] = evaluate(node, values, totals)
    return figures


class Audit(NamedTuple):
    """The reference simulator's check of some samples.

    Attributes:
        gap: The largest relative difference in the objective or a constraint; 1 where only one simulator could run.
        fault: Why the first sample that cannot be run cannot.
    """

    replayed: int
    gap: float
    fault: str


def audit(
    compiled: CompiledProblem, plan: Plan, samples: Sequence[Sample], runs: Sequence[SampleRun | None], seed: int
) -> Audit:
    """Replay the cheapest and dearest samples, the worst for each constraint, one that failed, and some at random."""
    ran = {place: run for place, run in enumerate(runs) if run}
    chosen = [place for place, run in enumerate(runs) if run is None][:1]
    if ran:
        places = np.array(list(ran))
        scores = np.array([[-run.objective, run.objective, *run.residuals] for run in ran.values()])
        at_random = np.random.default_rng(seed).permutation(places)[:_AUDITED_AT_RANDOM]
        chosen += np.unique([*places[scores.argmax(axis=0)], *at_random]).tolist()
    models = SampleModels(replace(compiled, outputs={}), samples[0])
    gaps, faults = [], []
    for place in chosen:
        model = models.model(samples[place])
        gap, fault = _replay_gap(models, plan, model, runs[place], ACCURATE)
        if gap > AGREE_WITHIN:
            gap, fault = _replay_gap(models, plan, model, runs[place], TIGHTEST)
        gaps.append(gap)
        if fault:
            faults.append(f"at {sample_text(model.sample)}, {fault}")
    return Audit(len(chosen), max(gaps), faults[0] if faults else "")


def _replay_gap(
    models: SampleModels, plan: Plan, model: SampleModel, reported: SampleRun | None, tolerance: float
) -> tuple[float, str]:
    """The gap between the two simulators in one sample, and why it cannot be run, if it cannot."""
    if fault := models.fault(models.as_carried_out(plan, model), model):
        return 0.0, fault
    run = models.run(CasadiSimulator(models.compiled), plan, model, tolerance)
    if run.status == Status.EXHAUSTED:
        return 0.0, "the model is too stiff"
    reference = ReferenceSimulator(models.compiled)
    exact = models.run(reference, plan, model, tolerance)
    if not exact.ran:
        return (0.0 if reported is None else 1.0), reference.fault
    if reported is None or not run.ran:
        return 1.0, ""
    count = len(reported.residuals)
    gap = _relative_gap(exact, run, reported.objective, reported.residuals * run.constraint_scales[:count])
    # At a tolerance tighter than the reported run's, that must still be right to well within any sampling error.
    if tolerance == ACCURATE or gap > 100 * AGREE_WITHIN:
        return gap, ""
    return _relative_gap(exact, run, run.objective, run.residuals[:count]), ""


def _relative_gap(exact: Evaluation, run: Evaluation, objective: float, residuals: Array) -> float:
    """How far these figures are from the exact ones, on the scales of `run`."""
    wanted = np.append(exact.objective, exact.residuals[: len(residuals)])
    scales = np.append(1e-3 * run.objective_size or 1.0, run.constraint_scales[: len(residuals)])
    return float((np.abs(np.append(objective, residuals) - wanted) / np.maximum(np.abs(wanted), scales)).max())
