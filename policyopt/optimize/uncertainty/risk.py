"""A plan's risk, from its figures in fresh samples, and what an analyst should know about it."""

from collections.abc import Iterator, Sequence

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.thresholds import AGREE_WITHIN
from policyopt.optimize.uncertainty.sampling import SPLIT_FROM, SampleSet, Use, draw_samples, has_short_table
from policyopt.optimize.uncertainty.statistics import chance_of, tail_error
from policyopt.optimize.uncertainty.validation import SampleRun, audit, run_samples
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Check, Notice, Result, Risk, plan_of
from policyopt.results.warnings import Code
from policyopt.simulation.ensemble import tail_mean, tail_share


def with_risk(result: Result, options: SolveOptions, *, met_in_search: bool) -> Result:
    """The result with its risk on fresh samples, which then decide its status.

    `met_in_search` is whether the plan met the constraints in the search's own samples.
    """
    problem = result.problem
    assert problem.uncertainty is not None
    if any(notice.code == Code.OVERDRAWN for notice in result.warnings):
        return result
    sample_set = draw_samples(problem, Use.REPORTING, problem.uncertainty.fresh_samples, options.seed)
    compiled = compiled_problem(problem, result.policy)
    runs = run_samples(compiled, plan_of(result), sample_set.samples, progress=options.progress)
    risk, warnings = risk_of(result, sample_set, runs, options.seed)
    status = result.status if risk.check.passed else "failed"
    if status != "failed" and risk.probability is not None:
        refuting = {Code.CHANCE_BROKEN} if met_in_search else {Code.CHANCE_BROKEN, Code.CHANCE_UNCLEAR, Code.UNRUNNABLE}
        status = "infeasible" if any(notice.code in refuting for notice in warnings) else "solved"
        if status == "solved" and not met_in_search:
            message = (
                "No plan met the constraints in enough of the search's own samples, so this is the safest found, and "
                "its cost was not minimised. Lower the probability a little, or add samples."
            )
            warnings.append(Notice(code=Code.SAFEST_FOUND, message=message))
    return result.model_copy(update={"risk": risk, "status": status, "warnings": [*result.warnings, *warnings]})


def risk_of(
    result: Result, sample_set: SampleSet, runs: Sequence[SampleRun | None], seed: int
) -> tuple[Risk, list[Notice]]:
    """A plan's risk from its runs in these samples, audited by the reference simulator; and the warnings about it."""
    uncertainty, compiled = result.problem.uncertainty, compiled_problem(result.problem, result.policy)
    assert uncertainty is not None
    audited = audit(compiled, plan_of(result), sample_set.samples, runs, seed)
    costs = np.array([run.objective for run in runs if run])
    if not len(costs):
        if not audited.fault:
            raise SolverError("the optimiser's simulator could run none of the samples")
        raise ProblemError(f"this plan can be run in none of the samples: {audited.fault}", "uncertainty")
    statistic, share = uncertainty.optimize, tail_share(uncertainty.optimize, uncertainty.tail_level, len(costs))
    estimated = statistic in ("mean", "cvar") and not sample_set.whole
    broken = np.array([run.broken if run else np.ones(len(compiled.constraints), bool) for run in runs])
    risk = Risk(
        statistic=statistic,
        level=uncertainty.tail_level if statistic == "cvar" else None,
        value=result.objective if statistic == "nominal" else tail_mean(costs, share),
        error=tail_error(costs, share, min(sample_set.independent, len(costs))) if estimated else None,
        probability=uncertainty.required,
        constraints={
            name: chance_of(column, sample_set.independent, uncertainty.required, whole=sample_set.whole)
            for name, column in zip(compiled.constraints, broken.T, strict=True)
        },
        samples=len(runs),
        unrunnable=len(runs) - len(costs),
        fresh=not (has_short_table(uncertainty) and sample_set.whole),
        checked=audited.replayed,
        check=Check(gap=audited.gap, passed=audited.gap <= AGREE_WITHIN),
    )
    return risk, [*_sample_warnings(result, sample_set, risk, audited.fault), *_chance_warnings(risk)]


def _sample_warnings(result: Result, sample_set: SampleSet, risk: Risk, fault: str) -> Iterator[Notice]:
    if not risk.check.passed:
        message = (
            f"In a sample, the optimiser's simulator and the reference simulator differ by {risk.check.gap:.2g}, even "
            "at tighter tolerances. Do not rely on the figures over samples. Look for a threshold that is only grazed."
        )
        yield Notice(code=Code.CHECK_FAILED, message=message, data={"gap": risk.check.gap})
    if risk.unrunnable:
        message = (
            f"{risk.unrunnable:,} of {risk.samples:,} samples cannot be run. They count as breaking every constraint, "
            f"and the costs are over the rest."
        )
        example = f" For instance, {fault}." if fault else ""
        yield Notice(code=Code.UNRUNNABLE, message=message + example, data={"count": risk.unrunnable})
    if result.problem.uncertainty and has_short_table(result.problem.uncertainty):
        message = (
            f"A table of fewer than {SPLIT_FROM} rows stands for the whole distribution, so no row is held back. "
            "The figures say nothing of values outside it."
        )
        yield Notice(code=Code.SHORT_TABLE, message=message)
    for name, nominal in compiled_problem(result.problem, "none").constants.items():
        if nominal > 0 and (count := sum(sample.get(name, 0) < 0 for sample in sample_set.samples)):
            message = f"{name} is negative in {count:,} of the samples. If it cannot be, give it min = 0."
            yield Notice(code=Code.NEGATIVE_SAMPLES, message=message, data={"name": name, "count": count})


def _chance_warnings(risk: Risk) -> Iterator[Notice]:
    for name, chance in risk.constraints.items():
        if risk.probability is not None and chance.chance > 1 - risk.probability + 1e-12:
            allowed = 1 - risk.probability
            share = f"{name} is broken in {chance.chance:.1%} of the samples, and {allowed:.1%} is allowed."
            code, verdict = Code.CHANCE_BROKEN, "Sampling error does not explain that."
            if chance.met:
                code, verdict = Code.CHANCE_UNCLEAR, "Sampling error may explain that; more samples would tell."
            yield Notice(code=code, message=f"{share} {verdict}", data={"constraint": name, "chance": chance.chance})
