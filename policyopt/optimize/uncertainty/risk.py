"""A plan's risk, from its figures in fresh samples, and what an analyst should know about it."""

from collections.abc import Iterator, Sequence

import numpy as np

from policyopt.optimize.replay import AGREE_WITHIN
from policyopt.optimize.uncertainty.sampling import SPLIT_FROM, SampleSet, has_short_table
from policyopt.optimize.uncertainty.statistics import chance_of, tail_error
from policyopt.optimize.uncertainty.validation import Row, audit
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Check, Notice, Result, Risk, plan_of
from policyopt.results.warnings import Code
from policyopt.simulation.ensemble import tail_mean, tail_share


def risk_of(result: Result, draws: SampleSet, rows: Sequence[Row | None], seed: int) -> tuple[Risk, list[Notice]]:
    uncertainty, compiled = result.problem.uncertainty, compiled_problem(result.problem, result.policy)
    assert uncertainty is not None
    checked = audit(compiled, plan_of(result), draws.samples, rows, seed)
    costs = np.array([row.objective for row in rows if row])
    if not len(costs):
        if not checked.fault:
            raise SolverError("the optimiser's simulator could run none of the samples")
        raise ProblemError(f"this plan can be run in none of the samples: {checked.fault}", "uncertainty")
    statistic, share = uncertainty.optimize, tail_share(uncertainty.optimize, uncertainty.tail_level, len(costs))
    estimated = statistic in ("mean", "cvar") and not draws.whole
    broken = np.array([row.broken if row else np.ones(len(compiled.constraints), bool) for row in rows])
    risk = Risk(
        statistic=statistic,
        level=uncertainty.tail_level if statistic == "cvar" else None,
        value=result.objective if statistic == "nominal" else tail_mean(costs, share),
        error=tail_error(costs, share, min(draws.independent, len(costs))) if estimated else None,
        probability=uncertainty.required,
        constraints={
            name: chance_of(own, draws.independent, uncertainty.required, whole=draws.whole)
            for name, own in zip(compiled.constraints, broken.T, strict=True)
        },
        samples=len(rows),
        unrunnable=len(rows) - len(costs),
        fresh=not (has_short_table(uncertainty) and draws.whole),
        checked=checked.replayed,
        check=Check(gap=checked.gap, passed=checked.gap <= AGREE_WITHIN),
    )
    return risk, [*_about_samples(result, draws, risk, checked.fault), *_about_chances(risk)]


def _about_samples(result: Result, draws: SampleSet, risk: Risk, fault: str) -> Iterator[Notice]:
    if not risk.check.passed:
        message = (
            f"In a sample, the optimiser's simulator and the reference simulator differ by {risk.check.gap:.2g}, even "
            "at tighter tolerances. Do not rely on the figures over samples. Look for a threshold that is only grazed."
        )
        yield Notice(code=Code.CHECK_FAILED, message=message)
    if risk.unrunnable:
        message = (
            f"{risk.unrunnable:,} of {risk.samples:,} samples cannot be run. They count as breaking every constraint, "
            f"and the costs are over the rest.{f' For instance, {fault}.' * bool(fault)}"
        )
        yield Notice(code=Code.UNRUNNABLE, message=message)
    if result.problem.uncertainty and has_short_table(result.problem.uncertainty):
        message = (
            f"A table of fewer than {SPLIT_FROM} rows stands for the whole distribution, so no row is held back. "
            "The figures say nothing of values outside it."
        )
        yield Notice(code=Code.SHORT_TABLE, message=message)
    for name, nominal in compiled_problem(result.problem, "none").constants.items():
        if nominal > 0 and (count := sum(sample.get(name, 0) < 0 for sample in draws.samples)):
            message = f"{name} is negative in {count:,} of the samples. If it cannot be, give it min = 0."
            yield Notice(code=Code.NEGATIVE_SAMPLES, message=message)


def _about_chances(risk: Risk) -> Iterator[Notice]:
    for name, own in risk.constraints.items():
        if risk.probability is not None and own.chance > 1 - risk.probability + 1e-12:
            found = f"{name} is broken in {own.chance:.1%} of the samples, and {1 - risk.probability:.1%} is allowed."
            if own.met:
                yield Notice(
                    code=Code.CHANCE_UNCLEAR,
                    message=f"{found} Sampling error may explain that; more samples would tell.",
                )
            else:
                yield Notice(code=Code.CHANCE_BROKEN, message=f"{found} Sampling error does not explain that.")
