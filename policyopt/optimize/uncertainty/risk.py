"""A plan's risk, from its figures in fresh samples, and what an analyst should know about it."""

from collections.abc import Iterator, Sequence

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.thresholds import AGREE_WITHIN
from policyopt.optimize.uncertainty.extremes import Extremes
from policyopt.optimize.uncertainty.sampling import SPLIT_FROM, SampleSet, Use, draw_samples, has_short_table
from policyopt.optimize.uncertainty.statistics import REFUTING_ERRORS, chance_of, tail_error, worst_for_failed
from policyopt.optimize.uncertainty.validation import SampleRun, audit, run_samples, sample_runner
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Chance, Check, Notice, Result, Risk, plan_of, search_was_cut_short
from policyopt.results.run import MET_WITHIN
from policyopt.results.warnings import Code
from policyopt.simulation.ensemble import tail_mean, tail_share
from policyopt.simulation.sample_models import Sample, sample_text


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
        # A search that was cut short has judged its plan by a few samples only.
        is_trusted = met_in_search or (search_was_cut_short(result.warnings) and not _unclear(warnings))
        is_met = is_trusted and all(chance.met for chance in risk.constraints.values())
        # Two sets of samples that both lean against a constraint refute it together.
        status = "solved" if is_met and not _unclear(result.warnings) & _unclear(warnings) else "infeasible"
        if not is_trusted and not {Code.CHANCE_BROKEN, Code.CHANCE_UNCLEAR} & {notice.code for notice in warnings}:
            message = (
                "No plan met the constraints in enough of the search's own samples, so this is the safest found. "
                "The fresh samples are too few to show it; raise fresh_samples."
            )
            warnings.append(Notice(code=Code.SAFEST_FOUND, message=message))
    return result.model_copy(update={"risk": risk, "status": status, "warnings": [*result.warnings, *warnings]})


def _unclear(warnings: Sequence[Notice]) -> set[str]:
    """The constraints that these warnings find broken within sampling error."""
    return {str(notice.data["constraint"]) for notice in warnings if notice.code == Code.CHANCE_UNCLEAR and notice.data}


def risk_of(
    result: Result, sample_set: SampleSet, runs: Sequence[SampleRun | None], seed: int
) -> tuple[Risk, list[Notice]]:
    """A plan's risk from its runs in these samples, audited by the reference simulator; and the warnings about it."""
    uncertainty, compiled = result.problem.uncertainty, compiled_problem(result.problem, result.policy)
    assert uncertainty is not None
    cases, case_runs = _extreme_runs(result, compiled) if uncertainty.probability == 1 else ([], [])
    all_samples, all_runs = [*sample_set.samples, *cases], [*runs, *case_runs]
    audited = audit(compiled, plan_of(result), all_samples, all_runs, seed)
    costs = np.array([run.objective for run in runs if run])
    if not len(costs):
        if not audited.fault:
            raise SolverError("the optimiser's simulator could run none of the samples")
        raise ProblemError(f"this plan can be run in none of the samples: {audited.fault}", "uncertainty")
    statistic, share = uncertainty.optimize, tail_share(uncertainty.optimize, uncertainty.tail_level, len(costs))
    estimated = statistic in ("mean", "cvar") and not sample_set.whole
    broken = np.array([run.broken if run else np.ones(len(compiled.constraints), bool) for run in runs])
    chances = [
        chance_of(column, sample_set.independent, uncertainty.required, whole=sample_set.whole) for column in broken.T
    ]
    if cases:
        chances = [_at_worst(chance, row, all_samples, all_runs) for row, chance in enumerate(chances)]
    elif uncertainty.constrains_tail and uncertainty.required:
        tail = 1 - uncertainty.required
        chances = [_over_tail(chance, row, sample_set, runs, tail) for row, chance in enumerate(chances)]
    value = result.objective if statistic == "nominal" else tail_mean(costs, share)
    if statistic == "worst":
        value = max(run.objective for run in all_runs if run)
    risk = Risk(
        statistic=statistic,
        level=uncertainty.tail_level if statistic == "cvar" else None,
        value=value,
        error=tail_error(costs, share, min(sample_set.independent, len(costs))) if estimated else None,
        probability=uncertainty.required,
        constraint_statistic="cvar" if uncertainty.constrains_tail else None,
        constraints=dict(zip(compiled.constraints, chances, strict=True)),
        extreme_cases=len(cases) or None,
        samples=len(runs),
        unrunnable=len(runs) - len(costs),
        fresh=not (has_short_table(uncertainty) and sample_set.whole),
        checked=audited.replayed,
        check=Check(gap=audited.gap, passed=audited.gap <= AGREE_WITHIN),
    )
    return risk, [*_sample_warnings(result, sample_set, risk, audited.fault), *_chance_warnings(risk)]


def _extreme_runs(result: Result, compiled: CompiledProblem) -> tuple[list[Sample], list[SampleRun | None]]:
    """The extreme cases of a plan's constraints and of any worst cost, and its run in each."""
    assert result.problem.uncertainty is not None
    extremes = Extremes(result.problem)
    run_in = sample_runner(compiled, plan_of(result), extremes.cases[0])
    searched = len(compiled.constraints) + (result.problem.uncertainty.optimize == "worst")

    def figures(case: Sample) -> Array:
        run = run_in(case)
        return np.append(run.residuals * run.scales, run.objective)[:searched] if run else np.full(searched, np.inf)

    cases = extremes.search(figures)
    return cases, list(map(run_in, cases))


def _at_worst(chance: Chance, row: int, samples: Sequence[Sample], runs: Sequence[SampleRun | None]) -> Chance:
    """A chance with the worst case of its constraint, which decides whether it is met. A failed run is the worst."""
    place = int(np.argmax([run.residuals[row] if run else np.inf for run in runs]))
    worst = runs[place]
    excess = float(worst.residuals[row] * worst.scales[row]) if worst else None
    is_met = worst is not None and not worst.broken[row]
    return chance.model_copy(update={"met": is_met, "excess": excess, "worst_case": samples[place]})


def _over_tail(
    chance: Chance, row: int, sample_set: SampleSet, runs: Sequence[SampleRun | None], share: float
) -> Chance:
    """A chance with the mean of its constraint's worst residuals, which decides whether it is met."""
    residuals = worst_for_failed(np.array([run.residuals[row] * run.scales[row] if run else np.inf for run in runs]))
    excess = tail_mean(residuals, share)
    error = 0.0 if sample_set.whole else tail_error(residuals, share, sample_set.independent)
    rounding = MET_WITHIN * float(np.mean([run.scales[row] for run in runs if run]))
    is_met = excess <= REFUTING_ERRORS * error + rounding and sum(run is None for run in runs) < share * len(runs)
    excess = min(excess, 0.0) if excess <= rounding else excess
    return chance.model_copy(update={"met": is_met, "excess": excess, "error": error})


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
    """A warning for each constraint that is broken by more than is allowed, within sampling error or beyond it."""
    if risk.probability is None:
        return
    allowed = 1 - risk.probability
    for name, chance in risk.constraints.items():
        verdict = "may explain that; more samples would tell" if chance.met else "does not explain that"
        if chance.worst_case is not None:
            is_above = not chance.met
            message = f"{name} must hold in every case, but is broken at {sample_text(chance.worst_case)}."
        elif chance.excess is not None:
            is_above = chance.excess > 0 or not chance.met
            finding = f"is past its limit by {chance.excess:.3g}" if chance.excess > 0 else "cannot be run"
            message = f"In the mean of its worst {allowed:.1%} of samples, {name} {finding}. Sampling error {verdict}."
        else:
            is_above = chance.chance > allowed + 1e-12
            finding = f"{name} is broken in {chance.chance:.1%} of the samples, and {allowed:.1%} is allowed."
            message = f"{finding} Sampling error {verdict}."
        if is_above:
            code = Code.CHANCE_BROKEN
            if chance.met:
                code = Code.CHANCE_UNCLEAR
            yield Notice(code=code, message=message, data={"constraint": name, "chance": chance.chance})
