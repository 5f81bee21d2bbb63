"""A stress test: run one plan in Monte Carlo samples of the uncertainty, and summarise the runs."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.structure import has_choices
from policyopt.optimize.uncertainty.risk import risk_of
from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.optimize.uncertainty.validation import SampleRun, run_samples
from policyopt.optimize.verify import simulate_plan
from policyopt.problem.compiled import CompiledProblem, Plan, prevalence, totals_in
from policyopt.problem.deadline import current_deadline
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.expressions.tree import Node, named
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.totals import TOTALS
from policyopt.results.result import Result, Risk, plan_of
from policyopt.simulation.sample_models import Sample
from policyopt.studies.executor import Failed, run_all
from policyopt.studies.solve import solve_anywhere
from policyopt.studies.stress.answer import PERCENTILES, Fan, Spread, Stress

_FAN_TIMES, _FAN_AFTERMATH_TIMES = 150, 30
"""The times at which a fan chart is sampled: up to the horizon, and after it."""
_MAX_CURVES = _MAX_LEVERS = 3
"""The curves of the epidemic, and the levers, that get a fan."""
_SAMPLES_PER_CLUSTER_TASK = 500
"""Each worker builds the model first, which costs more than a few hundred runs."""

Columns = dict[str, list[float | None]]


def stress(
    problem: Problem, policy: str | None, saved: Result | None, count: int | None, options: SolveOptions
) -> Stress:
    """Run the `saved` plan, or else the policy's best, in `count` samples.

    The solve takes every option. The samples take the seed, and are shared among the jobs or on the cluster.
    """
    compiled = compiled_problem(problem, policy)
    assert problem.uncertainty is not None
    if saved is not None:
        result = simulate_plan(problem, compiled, _saved_plan(compiled, saved))
    elif has_choices(compiled):
        result = solve_anywhere(problem, policy, options)
    else:
        result = simulate_plan(problem, compiled, compiled.plan())
    was_optimised_on_samples = (saved or result).risk is not None
    count = count or problem.uncertainty.fresh_samples
    sample_set = draw_samples(problem, Use.REPORTING, count, options.seed, split=was_optimised_on_samples)
    curves, times = _fan_curves(compiled), _fan_times(compiled)
    runs = _run_in_samples(result, sample_set.samples, curves, times, options)
    options.progress("checking samples")
    risk, warnings = risk_of(result, sample_set, runs, options.seed)
    figures = _figure_columns(runs)
    return Stress(
        status=_status(result, risk),
        seed=options.seed,
        risk=risk,
        spreads={key: spread for key, column in figures.items() if (spread := _spread(column))},
        warnings=warnings,
        result=result,
        fan=_fan(runs, curves, times),
        samples=_drawn_columns(sample_set.samples) | figures | _broken_columns(compiled, runs),
    )


def _status(result: Result, risk: Risk) -> Literal["simulated", "infeasible", "failed"]:
    if result.status == "failed" or not risk.check.passed:
        return "failed"
    return "infeasible" if result.status == "infeasible" else "simulated"


def _saved_plan(compiled: CompiledProblem, saved: Result) -> Plan:
    """The plan of a saved result, if it suits this problem."""
    plan = plan_of(saved)
    if plan.decisions.keys() != compiled.decisions.keys() or plan.controls.keys() != compiled.controls.keys():
        raise ProblemError(f"the saved plan has other decisions or controls than the policy {compiled.policy}", "plan")
    if any(schedule.times[-1] > compiled.horizon for schedule in plan.controls.values()):
        raise ProblemError(f"the saved plan goes on past the horizon, {compiled.horizon:g}; lengthen that", "plan")
    return compiled.plan(plan.decisions, plan.controls)


def _fan_curves(compiled: CompiledProblem) -> list[Node]:
    """The curves that get a fan: the epidemic, whatever a constraint caps, and the levers."""
    totals = totals_in(side for spec in compiled.constraints.values() for side in (spec.value, spec.limit))
    capped = [total.args[0] for total in totals if TOTALS[total.op].extremum]
    curves = list(dict.fromkeys([prevalence(compiled), *capped]))[:_MAX_CURVES]
    levers = map(named, compiled.levers[:_MAX_LEVERS])
    return list(dict.fromkeys([*curves, *levers]))


def _fan_times(compiled: CompiledProblem) -> list[float]:
    """The times at which the curves are sampled. The first is all but 0, where a step can end."""
    times = [1e-7 * compiled.horizon, *np.linspace(0, compiled.horizon, _FAN_TIMES + 1)[1:].tolist()]
    if compiled.aftermath:
        times += np.linspace(compiled.horizon, compiled.end, _FAN_AFTERMATH_TIMES + 1)[1:].tolist()
    return times


def _run_in_samples(
    result: Result, samples: list[Sample], curves: list[Node], times: list[float], options: SolveOptions
) -> list[SampleRun | None]:
    """The run of the result's plan in each sample; None for one that cannot be run."""
    compiled, plan = compiled_problem(result.problem, result.policy), plan_of(result)
    # After Ctrl-C no task would begin, but the plan so far still gets its test.
    if (options.jobs == 1 and options.scheduler is None) or current_deadline().interrupted:
        return run_samples(compiled, plan, samples, curves, times, options.progress)
    size = _SAMPLES_PER_CLUSTER_TASK if options.scheduler else math.ceil(len(samples) / options.jobs)
    tasks = {
        f"samples from {first + 1}": partial(run_samples, compiled, plan, samples[first : first + size], curves, times)
        for first in range(0, len(samples), size)
    }
    runs = []
    for name, batch in run_all(tasks, options.jobs, options.progress, scheduler=options.scheduler).items():
        if isinstance(batch, Failed):
            raise SolverError(f"the {name} were not run: {batch.message}")
        runs += batch
    return runs


def _drawn_columns(samples: Sequence[Sample]) -> Columns:
    return {f"drawn.{name}": [sample[name] for sample in samples] for name in samples[0]}


def _figure_columns(runs: Sequence[SampleRun | None]) -> Columns:
    """The objective, and each cost, constraint and output, in every sample."""
    columns: Columns = {"objective": [run.objective if run else None for run in runs]}
    for key in dict.fromkeys(key for run in runs if run for key in run.figures):
        columns[key] = [run.figures.get(key) if run else None for run in runs]
    return columns


def _broken_columns(compiled: CompiledProblem, runs: Sequence[SampleRun | None]) -> Columns:
    """For each constraint, 1 in the samples that break it or cannot be run, and otherwise 0."""
    return {
        f"broken.{name}": [1.0 if run is None or run.broken[row] else 0.0 for run in runs]
        for row, name in enumerate(compiled.constraints)
    }


def _spread(column: Sequence[float | None]) -> Spread | None:
    """The summary statistics of a figure; None if it has no value in any sample."""
    values = np.array([value for value in column if value is not None])
    if values.size == 0:
        return None
    lowest, p5, median, p95, highest = np.percentile(values, [0, 5, 50, 95, 100]).tolist()
    return Spread(mean=values.mean(), sd=values.std(), lowest=lowest, p5=p5, median=median, p95=p95, highest=highest)


def _fan(runs: Sequence[SampleRun | None], curves: Sequence[Node], times: Sequence[float]) -> Fan:
    """The percentiles of each curve over the samples, time by time."""
    bands = np.percentile([run.curves for run in runs if run], PERCENTILES, axis=0)
    finite = np.where(np.isfinite(bands), bands, np.array(None))
    series = {str(curve): finite[:, :, index].tolist() for index, curve in enumerate(curves)}
    return Fan(times=[0.0, *times[1:]], percentiles=list(PERCENTILES), curves=series)
