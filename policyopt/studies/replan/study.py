"""Fit, optimise, apply, repeat; then the applied schedule is replayed on the truth like any other plan."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from policyopt.optimize.found import Found, Settings
from policyopt.optimize.solve import verified
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.case import Case, totals_in
from policyopt.problem.errors import ProblemError, SolverError, located
from policyopt.problem.expression import LEVER_TOTALS, evaluate
from policyopt.problem.fit import Estimate, Replan
from policyopt.problem.plan import Plan, Schedule
from policyopt.problem.problem import Problem, case_of
from policyopt.problem.progress import silent
from policyopt.problem.result import Notice, Result, Review
from policyopt.studies.fit.observed import parse_observed
from policyopt.studies.fit.unknowns import middle, with_unknowns
from policyopt.studies.replan.planner import Planner
from policyopt.studies.replan.world import World
from policyopt.symbolic.evaluator import Evaluator

_MOST_REVIEWS, _MOST_COUNTS = 200, 5_000


def replanned(problem: Problem, policy: str | None, settings: Settings) -> Result:
    case = case_of(problem, policy)
    keys, key = problem.policies[case.policy].replan, f"policies.{case.policy}.replan"
    assert keys is not None
    with located(key):
        _refuse_what_cannot_work(problem, case, keys)
        every, interval = _periods(problem, case, keys, key)
        with located(f"{key}.observe"):
            observed = [parse_observed(text, case) for text in keys.observe]
        blind = {name: _blind(own, case, f"{key}.estimate.{name}") for name, own in keys.estimate.items()}
        believed, unknowns = with_unknowns(problem, case.policy, blind, f"{key}.estimate")
        planner = Planner(believed, case.policy, unknowns, keys, settings.seed)
        world = World(case, observed, interval, keys.noise, settings.seed)
        first = min(case.freedom(name, {}).start for name in case.controls)
        times = [*np.arange(first, case.horizon - 1e-9 * every, every).tolist(), case.horizon]
        applied, reviews = Plan({}, dict.fromkeys(case.controls, Schedule((first,), ()))), []
        truth, quiet = Evaluator(replace(case, outputs={})), replace(settings, progress=silent)
        for count, (now, following) in enumerate(pairwise(times), 1):
            if case.stop_when and truth(applied).end <= now:
                break
            settings.progress(f"re-planning: review {count} of {len(times) - 1}")
            fitted = planner.learn(world.counts(applied, now), applied)
            if not (best := planner.plan(applied, now, quiet)).ran:
                raise SolverError(f"at time {now:g} the planner found no plan that its own model can run")
            applied = Plan(
                {}, {n: _extended(own, best.plan.controls[n], following) for n, own in applied.controls.items()}
            )
            estimates = {own.label: planner.estimates[own.name] for own in unknowns}
            reviews.append(
                Review(time=now, fitted=fitted, estimates=estimates, expected=best.objective, feasible=best.feasible)
            )
    method = f"{len(reviews)} reviews, each a fit to the counts so far and a new plan"
    result = verified(problem, case, Found(truth(applied), method, warnings=_notices(reviews)), settings)
    return result.model_copy(update={"reviews": reviews})


def _refuse_what_cannot_work(problem: Problem, case: Case, keys: Replan) -> None:
    if problem.uncertainty:
        raise ProblemError("re-planning runs against one truth, the stated values; remove the uncertainty table")
    if case.rules or case.decisions or not case.controls or len(case.free_controls) < len(case.controls):
        raise ProblemError(
            "only free controls can be re-planned, since a measure or a decision cannot be revised halfway; "
            "state the lever as controls.NAME = { min, max } or { levels, step }"
        )
    for name, dial in case.controls.items():
        if held := dial.numbers.keys() & {"min_hold", "max_changes"}:
            raise ProblemError(f"{min(held)} of {name} cannot be kept from one review to the next; use step")
        if name in (label.partition("[")[0] for label in keys.estimate):
            raise ProblemError(f"{name} is the planner's own lever; control a factor that multiplies it")
    for total in totals_in(case.goals()):
        if total.op in LEVER_TOTALS:
            raise ProblemError(
                f"{total} cannot be carried from one review to the next; charge an integral of the lever"
            )


def _periods(problem: Problem, case: Case, keys: Replan, key: str) -> tuple[float, float]:
    """Between reviews, and between counts."""

    def length(name: str, given: float | str, most: int) -> float:
        with located(f"{key}.{name}"):
            if (value := evaluate(case.dynamics.scope.constant(given, ""), case.constants)) * most < case.horizon:
                raise ProblemError(f"{name} must be at least {case.horizon / most:g}; found {value:g}")
            return value

    every = length("every", keys.every, _MOST_REVIEWS)
    daily = max(1 / DAYS_IN[problem.time_unit], case.horizon / (_MOST_COUNTS - 1))
    first = min(case.freedom(name, {}).start for name in case.controls)
    for name in case.controls:
        step = case.freedom(name, {}).step
        if step and any(abs(time / step - round(time / step)) > 1e-9 for time in (every, first)):
            raise ProblemError(
                f"reviews come every {every:g} from time {first:g}, but {name} may change only at multiples of "
                f"{step:g}; make both multiples of that step, or remove it",
                f"{key}.every",
            )
    return every, length("interval", daily if keys.interval is None else keys.interval, _MOST_COUNTS)


def _blind(estimate: Estimate, case: Case, key: str) -> Estimate:
    """With a guess that owes nothing to the true value."""
    scope = replace(case.dynamics.scope, constants=frozenset())
    with located(key):
        try:
            low, high, guess = (
                None if own is None else evaluate(scope.constant(own, "", date=True), {})
                for own in (estimate.min, estimate.max, estimate.guess)
            )
        except ProblemError:
            raise ProblemError("give the range and the guess as numbers; a formula could let the truth in") from None
    return estimate.replace(guess=middle(low or 0.0, high or 0.0) if guess is None else guess)


def _extended(applied: Schedule, planned: Schedule, until: float) -> Schedule:
    kept = [piece for piece in range(len(planned.values)) if planned.times[piece] < until * (1 - 1e-9)]
    if not kept:
        return applied
    opening = applied.times[:-1] if applied.values else ()
    times = (*opening, *(planned.times[piece] for piece in kept), until)
    return Schedule(times, (*applied.values, *(planned.values[piece] for piece in kept)))


def _notices(reviews: list[Review]) -> list[Notice]:
    said = {"one_run": "This is one run against simulated counts. Another --seed draws other noise."}
    if len(reviews) > 1 and not any(own.fitted for own in reviews):
        said["never_fitted"] = (
            "Too few counts were above 0, so the planner kept its first guesses. What is observed must be a head "
            "count: multiply a share by the population."
        )
    return [Notice(code=code, message=message) for code, message in said.items()]
