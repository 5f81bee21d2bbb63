"""From a problem and its data to a checked fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from policyopt.io.tables import read_series
from policyopt.optimize.replay import versions
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.problem.schema.fit import FEWEST_SAMPLES, Fit
from policyopt.results.result import Check, Notice
from policyopt.results.run import Run
from policyopt.results.warnings import Code
from policyopt.studies.fit.answer import Estimated, Fitted, Match
from policyopt.studies.fit.curves import Curves, replayed
from policyopt.studies.fit.diagnostics import about_a_series, about_the_estimates, with_outcome
from policyopt.studies.fit.fitted import fitted_problem
from policyopt.studies.fit.loss import Loss
from policyopt.studies.fit.observed import parse_observed
from policyopt.studies.fit.profile_likelihood import LEVEL, Spread
from policyopt.studies.fit.rows import Rows, default_start, rows_of
from policyopt.studies.fit.search import Landscape, best_fits
from policyopt.studies.fit.unknowns import Scale, with_unknowns

_AGREE_WITHIN = 1e-5
"""Of the two simulators, as a share of a series' largest value."""
_SAME_OPTIMUM = 0.01
_WARNINGS = ("stopped", "never_reported", "running_total", "not_counts", "negative_counts", "before_start")


def fit(problem: Problem, asked: Fit, seed: int, progress: Progress) -> Fitted:
    _require_keys(asked)
    policy = _past_policy(problem, asked)
    problem, unknowns = with_unknowns(_before_today(problem, policy), policy, asked.estimate, "fit.estimate")
    _require_fixed(compiled_problem(problem, policy), asked)
    problem, rows, said = _read(problem, policy, asked)
    if (count := sum(len(own.values) for own in rows)) <= len(unknowns):
        raise ProblemError(f"{count} values cannot settle {len(unknowns)} unknowns; use more data, or estimate fewer")

    scale, random = Scale(unknowns), np.random.default_rng(seed)
    landscape = Landscape(Curves(compiled_problem(problem, policy), rows, scale.names), scale)
    optima = best_fits(landscape, Loss.of(asked.loss, rows), asked.starts, random, progress)
    best = optima[0]

    progress("checking the fit")
    values, compiled = scale.named(best.point), compiled_problem(problem, policy)
    problem = problem.with_values({name: value for name, value in values.items() if name not in compiled.decisions})
    plan = compiled.plan({name: value for name, value in values.items() if name in compiled.decisions})
    curves, run = replayed(compiled_problem(problem, policy), plan, rows)
    curve, check = np.concatenate(curves), _check(curves, best.loss.parts(best.curve))
    series = _matches(rows, best.loss, curve)

    flaws = [list(about_a_series(match, asked.loss, 1 - len(unknowns) / count)) for match in series]
    spread = Spread(landscape, best, [[own.code for own in notices] for notices in flaws])
    warnings = [
        with_outcome(own, place in spread.widened_for) for place, notices in enumerate(flaws) for own in notices
    ]
    warnings += [*about_the_estimates(spread, scale, optima), *(own for own in said if own.code in _WARNINGS)]
    estimates = _estimates(spread, scale, values, progress)
    if check.passed:
        drawn = spread.samples(asked.samples, random, progress)
        ready, remarks = _ready(
            problem, policy, plan.decisions, dict(zip(scale.names, drawn.T, strict=True)), run, asked
        )
    else:
        message = f"The two simulators differ by {check.gap:.2g} on the fitted curves. Do not rely on this fit."
        ready, remarks = None, [Notice(code=Code.CHECK_FAILED, message=message)]
    return Fitted(
        status="fitted" if check.passed else "failed",
        title=problem.title,
        loss=asked.loss,
        estimates=estimates,
        level=LEVEL,
        log_likelihood=best.loss.log_likelihood(curve),
        sum_of_squares=float(((curve - best.loss.data) ** 2).sum()),
        series=series,
        start_date=problem.start_date,
        time_unit=problem.time_unit,
        starts=asked.starts,
        starts_agreeing=sum(best.log_likelihood - own.log_likelihood < _SAME_OPTIMUM for own in optima),
        seed=seed,
        check=check,
        notes=[own for own in said if own.code not in _WARNINGS],
        warnings=[*warnings, *remarks],
        versions=versions(),
        problem=ready,
    )


def _require_keys(asked: Fit) -> None:
    if not asked.observe:
        raise ProblemError("say what the data show, as in --observe I=in_bed or 'new(infection)=cases'", "fit.observe")
    if asked.data.file is None and asked.data.columns is None and not all(own.file for own in asked.observe.values()):
        raise ProblemError("name a table, as in --data cases.csv", "fit.data")
    if not asked.estimate:
        raise ProblemError("name what to estimate, as in --estimate beta", "fit.estimate")


def _past_policy(problem: Problem, asked: Fit) -> str:
    """The policy that was in force: the one named, or the one whose decisions are estimated."""
    if asked.policy is not None:
        with located("fit.policy"):
            return compiled_problem(problem, asked.policy).policy
    owners = [name for name, own in problem.policies.items() if own.choose.keys() & asked.estimate.keys()]
    if len(owners) > 1:
        raise ProblemError(f"{' and '.join(owners)} have these decisions; name the one in force with --policy", "fit")
    return owners[0] if owners else "none"


def _before_today(problem: Problem, policy: str) -> Problem:
    """The policy that was in force acts from time 0, whatever day the file plans from."""
    return problem if problem.today is None or policy == "none" else problem.replace(today=0)


def _require_fixed(compiled: CompiledProblem, asked: Fit) -> None:
    if compiled.free_controls:
        raise ProblemError(
            f"the past is known, but {compiled.free_controls[0]} is left free; give it times and values, "
            "with a decision for each value to estimate",
            f"policies.{compiled.policy}",
        )
    if free := [name for name in compiled.free_decisions if name not in asked.estimate]:
        raise ProblemError(f"{free[0]} is left free; estimate it, or fix it with --set", f"policies.{compiled.policy}")


def _read(problem: Problem, policy: str, asked: Fit) -> tuple[Problem, list[Rows], list[Notice]]:
    """The problem gains a start_date if the data have dates and it has none."""
    observed = []
    for text in asked.observe:
        with located(f"fit.observe.{text}"):
            observed.append(parse_observed(text, compiled_problem(problem, policy)))
    series = read_series(asked.data, asked.observe.values())
    notes, rows = [note for own in series for note in own.notes], []
    if problem.start_date is None and (start := default_start(series, observed, asked)):
        problem = problem.replace(start_date=start)
        message = f"Time 0 is taken to be {start}, where the data begin. A start_date in the file moves it."
        notes.append(Notice(code=Code.ASSUMED, message=message))
    for own, what in zip(series, observed, strict=True):
        with located(f"fit.observe.{what.text}"):
            found, remarks = rows_of(own, what, problem.calendar, asked)
        rows.append(found)
        notes += remarks
    return problem, rows, list(dict.fromkeys(notes))


def _check(reference: Sequence[Array], fast: Sequence[Array]) -> Check:
    gap = max(float(np.abs(a - b).max() / (np.abs(a).max() or 1.0)) for a, b in zip(reference, fast, strict=True))
    return Check(gap=gap, passed=gap <= _AGREE_WITHIN)


def _matches(rows: Sequence[Rows], loss: Loss, curve: Array) -> list[Match]:
    residuals = (loss.data - curve) / np.sqrt(loss.variance(curve))
    columns = zip(rows, loss.noise.tolist(), *map(loss.parts, (curve, *loss.band(curve), residuals)), strict=True)
    return [
        Match(
            expression=own.observed.text,
            column=own.column,
            reading="new" if own.differenced else own.observed.reading,
            times=own.ends.tolist(),
            observed=own.values.tolist(),
            fitted=fitted.tolist(),
            low=low.tolist(),
            high=high.tolist(),
            residuals=left.tolist(),
            explained=float(1 - np.mean((own.values - fitted) ** 2) / own.values.var()) if np.ptp(own.values) else None,
            standard_deviation=noise if loss.name == "squares" else None,
            dispersion=noise if loss.name == "negative-binomial" else None,
        )
        for own, noise, fitted, low, high, left in columns
    ]


def _estimates(spread: Spread, scale: Scale, values: Mapping[str, float], progress: Progress) -> dict[str, Estimated]:
    loose, estimates = {place for ridge in spread.ridges() for place in ridge.steps}, {}
    for place, own in enumerate(scale.unknowns):
        progress(f"finding the interval of {own.label}")
        low, high = spread.interval(place)
        estimates[own.label] = Estimated(
            value=values[own.name],
            low=low,
            high=high,
            on_bound=place in spread.on_bound,
            determined=place not in loose,
            widened=widened if (widened := float(spread.widening[place])) > 1 else None,
        )
    return estimates


def _ready(
    problem: Problem, policy: str, decisions: Mapping[str, float], samples: Mapping[str, Array], run: Run, asked: Fit
) -> tuple[Problem | None, list[Notice]]:
    said, count = {}, len(next(iter(samples.values())))
    if count < asked.samples:
        outcome = "so the fitted problem has no uncertainty" if count < FEWEST_SAMPLES else "which understate the doubt"
        said["few_samples"] = f"Only {count} of {asked.samples} samples could be made to fit the data, {outcome}."
    try:
        ready = fitted_problem(problem, policy, decisions, samples if count >= FEWEST_SAMPLES else {}, run)
    except ProblemError as error:
        message = f"There is no fitted problem, since the past cannot be written into the model: {error}."
        return None, [Notice(code=Code.NO_FITTED_PROBLEM, message=message)]
    if problem.model.groups and not ready.model.groups:
        said["written_out"] = (
            "The table of groups cannot hold this past, so the fitted problem has each group written out. Its "
            "answers are the same, but a parameter that differs is now named by group alone."
        )
    if ready.policies and run.end >= compiled_problem(ready).horizon:
        said["no_future"] = (
            "The data reach the horizon, so solving the fitted problem says what should have been done. To plan "
            "ahead, lengthen the horizon, or end the data earlier with --last."
        )
    return ready, [Notice(code=code, message=message) for code, message in said.items()]
