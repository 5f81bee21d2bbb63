"""Run a plan in every sample, and sum up."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.uncertainty.risk import risk_of
from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.optimize.uncertainty.validation import SampleRun, run_samples
from policyopt.optimize.verify import simulate_plan
from policyopt.problem.compiled.infected import prevalence
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem, totals_in
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.expressions.tree import Node, named
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Result, plan_of
from policyopt.simulation.sample_models import Sample
from policyopt.studies.executor import Failed, run_all
from policyopt.studies.solve import solve_policy
from policyopt.studies.stress.answer import PERCENTILES, Fan, Spread, Stress

_TIMES, _LATER_TIMES = 150, 30
_MOST_CURVES = _MOST_LEVERS = 3

_ON_A_CLUSTER = 500
"""Samples in one task. Each worker builds the model first, which costs more than a few hundred runs."""


def stress(
    problem: Problem, policy: str | None, saved: Result | None, count: int | None, settings: SolveOptions
) -> Stress:
    """Of the `saved` plan or else the policy's best."""
    compiled = compiled_problem(problem, policy)
    assert problem.uncertainty is not None
    searched = saved is None and bool(compiled.free_controls or compiled.free_decisions)
    if searched:
        result = solve_policy(problem, policy, settings).result
    else:
        result = simulate_plan(problem, compiled, _saved_plan(compiled, saved) if saved else compiled.plan())
    fitted = (saved or result).risk is not None
    draws = draw_samples(
        problem, Use.REPORTING, count or problem.uncertainty.fresh_samples, settings.seed, split=fitted
    )
    curves, times = _curves(compiled), _times(compiled)
    rows = _run(result, draws.samples, curves, times, settings)
    settings.progress("checking samples")
    risk, warnings = risk_of(result, draws, rows, settings.seed)
    columns, failed = _columns(compiled, draws.samples, rows), result.status == "failed" or not risk.check.passed
    figures = {key: own for key, own in columns.items() if not key.startswith(("drawn.", "broken."))}
    return Stress(
        status="failed" if failed else "infeasible" if result.status == "infeasible" else "simulated",
        seed=settings.seed,
        risk=risk,
        spreads={key: spread for key, own in figures.items() if (spread := _spread(own))},
        warnings=warnings,
        result=result,
        fan=_fan(rows, curves, times),
        samples=columns,
    )


def _saved_plan(compiled: CompiledProblem, saved: Result) -> Plan:
    plan = plan_of(saved)
    if plan.decisions.keys() != compiled.decisions.keys() or plan.controls.keys() != compiled.controls.keys():
        raise ProblemError(f"the saved plan has other decisions or controls than the policy {compiled.policy}", "plan")
    if any(own.times[-1] > compiled.horizon for own in plan.controls.values()):
        raise ProblemError(f"the saved plan goes on past the horizon, {compiled.horizon:g}; lengthen that", "plan")
    return compiled.plan(plan.decisions, plan.controls)


def _curves(compiled: CompiledProblem) -> list[Node]:
    """The epidemic, whatever a constraint caps, and the levers."""
    limited = totals_in(side for limit in compiled.constraints.values() for side in limit[:2])
    capped = [total.args[0] for total in limited if total.op in ("peak", "lowest")]
    levers = list(map(named, compiled.levers[:_MOST_LEVERS]))
    return list(dict.fromkeys([*list(dict.fromkeys([prevalence(compiled), *capped]))[:_MOST_CURVES], *levers]))


def _times(compiled: CompiledProblem) -> list[float]:
    """The first is all but 0, where a step can end."""
    later = np.linspace(compiled.horizon, compiled.end, _LATER_TIMES + 1)[1:].tolist() if compiled.aftermath else []
    return [1e-7 * compiled.horizon, *np.linspace(0, compiled.horizon, _TIMES + 1)[1:].tolist(), *later]


def _run(
    result: Result, samples: list[Sample], curves: list[Node], times: list[float], settings: SolveOptions
) -> list[SampleRun | None]:
    compiled, plan = compiled_problem(result.problem, result.policy), plan_of(result)
    if settings.jobs == 1 and settings.scheduler is None:
        return run_samples(compiled, plan, samples, curves, times, settings.progress)
    size = _ON_A_CLUSTER if settings.scheduler else -(-len(samples) // settings.jobs)
    tasks = {
        f"samples from {at + 1}": partial(run_samples, compiled, plan, samples[at : at + size], curves, times)
        for at in range(0, len(samples), size)
    }
    rows = []
    for name, share in run_all(tasks, settings.jobs, settings.progress, scheduler=settings.scheduler).items():
        if isinstance(share, Failed):
            raise SolverError(f"the {name} were not run: {share.message}")
        rows += share
    return rows


def _columns(
    compiled: CompiledProblem, samples: Sequence[Sample], rows: Sequence[SampleRun | None]
) -> dict[str, list[float | None]]:
    columns: dict[str, list[float | None]] = {f"drawn.{name}": [own[name] for own in samples] for name in samples[0]}
    columns["objective"] = [row.objective if row else None for row in rows]
    for key in dict.fromkeys(key for row in rows if row for key in row.figures):
        columns[key] = [row.figures.get(key) if row else None for row in rows]
    for place, name in enumerate(compiled.constraints):
        columns[f"broken.{name}"] = [float(row.broken[place]) if row else 1.0 for row in rows]
    return columns


def _spread(column: Sequence[float | None]) -> Spread | None:
    if not len(values := np.array([value for value in column if value is not None])):
        return None
    lowest, p5, median, p95, highest = np.percentile(values, [0, 5, 50, 95, 100]).tolist()
    return Spread(mean=values.mean(), sd=values.std(), lowest=lowest, p5=p5, median=median, p95=p95, highest=highest)


def _fan(rows: Sequence[SampleRun | None], curves: Sequence[Node], times: Sequence[float]) -> Fan:
    bands = np.percentile([row.curves for row in rows if row], PERCENTILES, axis=0)
    known = np.where(np.isfinite(bands), bands, np.array(None))
    series = {str(curve): known[:, :, place].tolist() for place, curve in enumerate(curves)}
    return Fan(times=[0.0, *times[1:]], percentiles=list(PERCENTILES), curves=series)
