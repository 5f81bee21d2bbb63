"""The `fit` study: read the data, maximise the likelihood, verify and diagnose, and build the fitted problem."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import JsonValue

from policyopt.io.tables import read_series
from policyopt.optimize.replay import versions
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.problem.schema.fit import FEWEST_SAMPLES, Fit
from policyopt.problem.spelling import option
from policyopt.results.result import Check, Notice
from policyopt.results.run import Run
from policyopt.results.warnings import Code
from policyopt.studies.fit.answer import Estimated, Fitted, Match
from policyopt.studies.fit.curves import Predictions, reference_predictions
from policyopt.studies.fit.diagnostics import diagnose_estimates, diagnose_residuals, with_effect_on_intervals
from policyopt.studies.fit.fitted_problem import fitted_problem
from policyopt.studies.fit.loss import Loss
from policyopt.studies.fit.observed import parse_observed
from policyopt.studies.fit.profile_likelihood import CONFIDENCE_LEVEL, ProfileLikelihood
from policyopt.studies.fit.rows import Rows, default_start, rows_of
from policyopt.studies.fit.search import LeastSquaresProblem, maximise_likelihood
from policyopt.studies.fit.unknowns import ParameterTransform, with_unknowns

_SIMULATORS_AGREE_WITHIN = 1e-5
"""As a share of a series' largest value."""
_SAME_OPTIMUM = 0.01
"""Starts whose log-likelihoods differ by less than this are counted as agreeing."""
_DATA_WARNINGS = frozenset(
    {Code.STOPPED, Code.NEVER_REPORTED, Code.RUNNING_TOTAL, Code.NOT_COUNTS, Code.NEGATIVE_COUNTS, Code.BEFORE_START}
)
"""The notices from reading the data that are warnings. The rest are notes."""


def fit(problem: Problem, spec: Fit, seed: int, progress: Progress) -> Fitted:
    """Estimate the unknowns that `spec` names from its data. The curves reported are the reference simulator's."""
    _require_keys(spec)
    policy = _policy_in_force(problem, spec)
    if problem.today is not None and policy != "none":
        # The policy that was in force acts from time 0, whatever day the file plans from.
        problem = problem.replace(today=0)
    problem, unknowns = with_unknowns(problem, policy, spec.estimate, "fit.estimate")
    _require_known_past(compiled_problem(problem, policy), spec)
    problem, series, data_notices = _read_data(problem, policy, spec)
    row_count = sum(len(rows.values) for rows in series)
    if row_count <= len(unknowns):
        raise ProblemError(
            f"{row_count} values cannot settle {len(unknowns)} unknowns; use more data, or estimate fewer"
        )

    random = np.random.default_rng(seed)
    scale = ParameterTransform(unknowns)
    compiled = compiled_problem(problem, policy)
    least_squares = LeastSquaresProblem(Predictions(compiled, series, scale.names), scale)
    optima = maximise_likelihood(least_squares, Loss.of(spec.loss, series), spec.starts, random, progress)
    best = optima[0]

    progress("checking the fit")
    values = scale.named(best.point)
    problem = problem.with_values({name: value for name, value in values.items() if name not in compiled.decisions})
    plan = compiled.plan({name: value for name, value in values.items() if name in compiled.decisions})
    reference_curves, run = reference_predictions(compiled_problem(problem, policy), plan, series)
    check = _compare_simulators(reference_curves, best.loss.split_by_series(best.curve))
    curve = np.concatenate(reference_curves)
    matches = _matches(series, best.loss, curve)

    diagnostics = [list(diagnose_residuals(match, spec.loss, 1 - len(unknowns) / row_count)) for match in matches]
    profile = ProfileLikelihood(least_squares, best, [[notice.code for notice in notices] for notices in diagnostics])
    warnings = [
        with_effect_on_intervals(notice, widened=index in profile.modelled_series)
        for index, notices in enumerate(diagnostics)
        for notice in notices
    ]
    warnings += diagnose_estimates(profile, scale, optima)
    warnings += [notice for notice in data_notices if notice.code in _DATA_WARNINGS]
    estimates = _estimates(profile, scale, values, progress)

    fitted = None
    if check.passed:
        samples = dict(zip(scale.names, profile.draw_samples(spec.samples, random, progress).T, strict=True))
        fitted, problem_warnings = _build_fitted_problem(problem, policy, plan.decisions, samples, run, spec)
        warnings += problem_warnings
    else:
        message = f"The two simulators differ by {check.gap:.2g} on the fitted curves. Do not rely on this fit."
        gap = check.gap if np.isfinite(check.gap) else None
        warnings.append(Notice(code=Code.CHECK_FAILED, message=message, data={"gap": gap}))
    return Fitted(
        status="fitted" if check.passed else "failed",
        title=problem.title,
        loss=spec.loss,
        estimates=estimates,
        level=CONFIDENCE_LEVEL,
        log_likelihood=best.loss.log_likelihood(curve),
        sum_of_squares=float(((curve - best.loss.data) ** 2).sum()),
        series=matches,
        start_date=problem.start_date,
        time_unit=problem.time_unit,
        starts=spec.starts,
        starts_agreeing=sum(best.log_likelihood - optimum.log_likelihood < _SAME_OPTIMUM for optimum in optima),
        seed=seed,
        check=check,
        notes=[notice for notice in data_notices if notice.code not in _DATA_WARNINGS],
        warnings=warnings,
        versions=versions(),
        problem=fitted,
    )


def _require_keys(spec: Fit) -> None:
    if not spec.observe:
        example = option("observe", "I=in_bed or 'new(infection)=cases'", "'I=in_bed' or 'new(infection)=cases'")
        raise ProblemError(f"say what the data show, as in {example}", "fit.observe")
    has_table = spec.data.file is not None or spec.data.columns is not None
    if not has_table and not all(column.file for column in spec.observe.values()):
        raise ProblemError(f"name a table, as in {option('data', 'cases.csv', repr('cases.csv'))}", "fit.data")
    if not spec.estimate:
        raise ProblemError(f"name what to estimate, as in {option('estimate', 'beta', repr('beta'))}", "fit.estimate")


def _policy_in_force(problem: Problem, spec: Fit) -> str:
    """The policy under which the data arose: the one named, or the one whose decisions are estimated."""
    if spec.policy is not None:
        with located("fit.policy"):
            return compiled_problem(problem, spec.policy).policy
    owners = [name for name, policy in problem.policies.items() if policy.choose.keys() & spec.estimate.keys()]
    if len(owners) > 1:
        raise ProblemError(
            f"{' and '.join(owners)} have these decisions; name the one in force with {option('policy')}", "fit"
        )
    return owners[0] if owners else "none"


def _require_known_past(compiled: CompiledProblem, spec: Fit) -> None:
    """Refuse a policy in force that leaves anything free, other than the decisions to estimate."""
    key = f"policies.{compiled.policy}"
    if compiled.free_controls:
        raise ProblemError(
            f"the past is known, but {compiled.free_controls[0]} is left free; give it times and values, "
            "with a decision for each value to estimate",
            key,
        )
    if free := [name for name in compiled.free_decisions if name not in spec.estimate]:
        raise ProblemError(f"{free[0]} is left free; estimate it, or fix it with {option('set')}", key)


def _read_data(problem: Problem, policy: str, spec: Fit) -> tuple[Problem, list[Rows], list[Notice]]:
    """Read each observed column. The problem gains a start_date if the data have dates and it has none."""
    observations = []
    for text in spec.observe:
        with located(f"fit.observe.{text}"):
            observations.append(parse_observed(text, compiled_problem(problem, policy)))
    columns = read_series(spec.data, spec.observe.values())
    notices = [notice for column in columns for notice in column.notes]
    if problem.start_date is None and (start := default_start(columns, observations, spec)):
        problem = problem.replace(start_date=start)
        message = f"Time 0 is taken to be {start}, where the data begin. A start_date in the file moves it."
        notices.append(Notice(code=Code.ASSUMED, message=message, data={"start_date": start.isoformat()}))
    series = []
    for column, observed in zip(columns, observations, strict=True):
        with located(f"fit.observe.{observed.text}"):
            rows, row_notices = rows_of(column, observed, problem.calendar, spec)
        series.append(rows)
        notices += row_notices
    # The columns of one table repeat its notes.
    distinct = [notice for index, notice in enumerate(notices) if notice not in notices[:index]]
    return problem, series, distinct


def _compare_simulators(reference_curves: Sequence[Array], casadi_curves: Sequence[Array]) -> Check:
    gap = max(
        float(np.abs(reference - casadi).max() / (np.abs(reference).max() or 1.0))
        for reference, casadi in zip(reference_curves, casadi_curves, strict=True)
    )
    return Check(gap=gap, passed=gap <= _SIMULATORS_AGREE_WITHIN)


def _matches(series: Sequence[Rows], loss: Loss, curve: Array) -> list[Match]:
    """Each series beside its fitted values, prediction band and Pearson residuals."""
    fitted = loss.split_by_series(curve)
    low, high = map(loss.split_by_series, loss.prediction_band(curve))
    residuals = loss.split_by_series(loss.pearson_residuals(curve))
    return [
        Match(
            expression=rows.observed.text,
            column=rows.column,
            reading="new" if rows.differenced else rows.observed.reading,
            times=rows.ends.tolist(),
            observed=rows.values.tolist(),
            fitted=fitted[index].tolist(),
            low=low[index].tolist(),
            high=high[index].tolist(),
            residuals=residuals[index].tolist(),
            explained=_r_squared(rows.values, fitted[index]),
            standard_deviation=float(loss.noise[index]) if loss.name == "squares" else None,
            dispersion=float(loss.noise[index]) if loss.name == "negative-binomial" else None,
        )
        for index, rows in enumerate(series)
    ]


def _r_squared(data: Array, curve: Array) -> float | None:
    """The coefficient of determination, which constant data lack."""
    if np.ptp(data) == 0:
        return None
    return float(1 - np.mean((data - curve) ** 2) / data.var())


def _estimates(
    profile: ProfileLikelihood, scale: ParameterTransform, values: Mapping[str, float], progress: Progress
) -> dict[str, Estimated]:
    """Each estimate with its confidence interval, by its label."""
    unidentifiable = {index for direction in profile.unidentifiable_directions() for index in direction.components}
    estimates = {}
    for index, unknown in enumerate(scale.unknowns):
        progress(f"finding the interval of {unknown.label}")
        low, high = profile.interval(index)
        widening = float(profile.widening[index])
        estimates[unknown.label] = Estimated(
            value=values[unknown.name],
            low=low,
            high=high,
            on_bound=index in profile.on_bound,
            determined=index not in unidentifiable,
            widened=widening if widening > 1 else None,
        )
    return estimates


def _build_fitted_problem(
    problem: Problem, policy: str, decisions: Mapping[str, float], samples: Mapping[str, Array], run: Run, spec: Fit
) -> tuple[Problem | None, list[Notice]]:
    """The fitted problem, if the past can be written into the model, and the warnings about it."""
    count = len(next(iter(samples.values())))
    enough = count >= FEWEST_SAMPLES
    try:
        fitted = fitted_problem(problem, policy, decisions, samples if enough else {}, run)
    except ProblemError as error:
        message = f"There is no fitted problem, since the past cannot be written into the model: {error}."
        return None, [Notice(code=Code.NO_FITTED_PROBLEM, message=message, data={"cause": str(error)})]
    warnings = []
    if count < spec.samples:
        effect = "which understate the doubt" if enough else "so the fitted problem has no uncertainty"
        message = f"Only {count} of {spec.samples} samples could be made to fit the data, {effect}."
        data: dict[str, JsonValue] = {"samples": count, "requested": spec.samples}
        warnings.append(Notice(code=Code.FEW_SAMPLES, message=message, data=data))
    if problem.model.groups and not fitted.model.groups:
        message = (
            "The table of groups cannot hold this past, so the fitted problem has each group written out. Its "
            "answers are the same, but a parameter that differs is now named by group alone."
        )
        warnings.append(Notice(code=Code.WRITTEN_OUT, message=message))
    if fitted.policies and run.end >= compiled_problem(fitted).horizon:
        message = (
            "The data reach the horizon, so solving the fitted problem says what should have been done. To plan "
            "ahead, lengthen the horizon, or end the data earlier with --last."
        )
        warnings.append(Notice(code=Code.NO_FUTURE, message=message, data={"data_end": float(run.end)}))
    return fitted, warnings
