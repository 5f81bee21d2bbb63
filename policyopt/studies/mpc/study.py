"""Fit, optimise, apply, repeat; then the applied schedule is replayed on the truth like any other plan."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import finish
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.compiled.dynamics import uses
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import CompiledProblem, totals_in
from policyopt.problem.errors import ProblemError, SolverError, located
from policyopt.problem.expressions.tree import evaluate, names
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import silent
from policyopt.problem.schema.fit import Estimate, Replan
from policyopt.problem.totals import LEVER_TOTALS
from policyopt.results.result import Notice, Result, Review
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.compare.feedback import reacts
from policyopt.studies.fit.observed import parse_observed
from policyopt.studies.fit.unknowns import default_guess, with_unknowns
from policyopt.studies.mpc.planner import Planner
from policyopt.studies.mpc.plant import World

_MOST_REVIEWS, _MOST_COUNTS = 200, 5_000


def replanned(problem: Problem, policy: str | None, settings: SolveOptions) -> Result:
    compiled = compiled_problem(problem, policy)
    keys, key = problem.policies[compiled.policy].replan, f"policies.{compiled.policy}.replan"
    assert keys is not None
    with located(key):
        _refuse_what_cannot_work(problem, compiled, keys)
        every, interval = _periods(problem, compiled, keys, key)
        with located(f"{key}.observe"):
            observed = [parse_observed(text, compiled) for text in keys.observe]
        blind = {name: _blind(own, compiled, f"{key}.estimate.{name}") for name, own in keys.estimate.items()}
        believed, unknowns = with_unknowns(problem, compiled.policy, blind, f"{key}.estimate")
        planner = Planner(believed, compiled.policy, unknowns, keys, settings.seed)
        world = World(compiled, observed, interval, keys.noise, settings.seed)
        first = _first_review(compiled)
        times = [*np.arange(first, compiled.horizon - 1e-9 * every, every).tolist(), compiled.horizon]
        applied, reviews = Plan({}, dict.fromkeys(compiled.free_controls, Schedule((first,), ()))), []
        truth, quiet = CasadiSimulator(replace(compiled, outputs={})), replace(settings, progress=silent)
        for count, (now, following) in enumerate(pairwise(times), 1):
            if compiled.stop_when and truth.evaluate(compiled.plan({}, applied.controls)).end <= now:
                break
            settings.progress(f"re-planning: review {count} of {len(times) - 1}")
            fitted = planner.learn(world.counts(compiled.plan({}, applied.controls), now), applied)
            if not (best := planner.plan(applied, now, following, quiet)).ran:
                raise SolverError(f"at time {now:g} the planner found no plan that its own model can run")
            applied = Plan({}, {name: _up_to(best.plan.controls[name], following) for name in applied.controls})
            estimates = {own.label: planner.estimates[own.name] for own in unknowns}
            reviews.append(
                Review(time=now, fitted=fitted, estimates=estimates, expected=best.objective, feasible=best.feasible)
            )
    method = f"{len(reviews)} reviews, each a fit to the counts so far and a new plan"
    result = finish(
        problem,
        policy,
        OptimizeResult(truth.evaluate(compiled.plan({}, applied.controls)), method, warnings=_notices(reviews)),
        settings,
    )
    return result.model_copy(update={"reviews": reviews})


def _refuse_what_cannot_work(problem: Problem, compiled: CompiledProblem, keys: Replan) -> None:
    if problem.uncertainty:
        raise ProblemError("re-planning runs against one truth, the stated values; remove the uncertainty table")
    if compiled.free_decisions or not compiled.free_controls:
        raise ProblemError(
            "only free controls can be re-planned, since a decision cannot be revised halfway; "
            "state the lever as controls.NAME = { min, max } or { levels, step, min_hold }"
        )
    if reacts(compiled):
        raise ProblemError(
            "a measure that watches the epidemic would act at other times in the planner's model than in the truth; "
            "give it dates, or compare it as a policy of its own"
        )
    following = _following(compiled)
    for rule in compiled.measures:
        if used := following.intersection(name for formula in rule.formulas() for name in names(formula)):
            raise ProblemError(f"{rule.name} uses {min(used)}, which the planner moves; use scale or another parameter")
    for name in compiled.free_controls:
        if name in (label.partition("[")[0] for label in keys.estimate):
            raise ProblemError(f"{name} is the planner's own lever; control a factor that multiplies it")
    for total in totals_in(compiled.goals()):
        if total.op in LEVER_TOTALS:
            raise ProblemError(
                f"{total} cannot be carried from one review to the next; charge an integral of the lever"
            )


def _following(compiled: CompiledProblem) -> set[str]:
    """The free controls, and the parameters that follow them."""
    found = set(compiled.free_controls)
    for name, formula in compiled.dynamics.parameters.items():
        if found.intersection(uses(formula)):
            found.add(name)
    return found


def _first_review(compiled: CompiledProblem) -> float:
    return min(compiled.control_bounds(name, compiled.plan().decisions).start for name in compiled.free_controls)


def _periods(problem: Problem, compiled: CompiledProblem, keys: Replan, key: str) -> tuple[float, float]:
    """Between reviews, and between counts."""

    def length(name: str, given: float | str, most: int) -> float:
        with located(f"{key}.{name}"):
            if (
                value := evaluate(compiled.dynamics.scope.constant(given, ""), compiled.constants)
            ) * most < compiled.horizon:
                raise ProblemError(f"{name} must be at least {compiled.horizon / most:g}; found {value:g}")
            return value

    every = length("every", keys.every, _MOST_REVIEWS)
    daily = max(1 / DAYS_IN[problem.time_unit], compiled.horizon / (_MOST_COUNTS - 1))
    first = _first_review(compiled)
    for name in compiled.free_controls:
        step = compiled.control_bounds(name, compiled.plan().decisions).step
        if step and any(abs(time / step - round(time / step)) > 1e-9 for time in (every, first)):
            raise ProblemError(
                f"reviews come every {every:g} from time {first:g}, but {name} may change only at multiples of "
                f"{step:g}; make both multiples of that step, or remove it",
                f"{key}.every",
            )
    return every, length("interval", daily if keys.interval is None else keys.interval, _MOST_COUNTS)


def _blind(estimate: Estimate, compiled: CompiledProblem, key: str) -> Estimate:
    """With a guess that owes nothing to the true value."""
    scope = replace(compiled.dynamics.scope, constants=frozenset())
    with located(key):
        try:
            low, high, guess = (
                None if own is None else evaluate(scope.constant(own, "", date=True), {})
                for own in (estimate.min, estimate.max, estimate.guess)
            )
        except ProblemError:
            raise ProblemError("give the range and the guess as numbers; a formula could let the truth in") from None
    return estimate.replace(guess=default_guess(low or 0.0, high or 0.0) if guess is None else guess)


def _up_to(planned: Schedule, until: float) -> Schedule:
    count = sum(time < until * (1 - 1e-9) for time in planned.times[:-1])
    return Schedule((*planned.times[:count], until), planned.values[:count])


def _notices(reviews: list[Review]) -> list[Notice]:
    said = {"one_run": "This is one run against simulated counts. Another --seed draws other noise."}
    if len(reviews) > 1 and not any(own.fitted for own in reviews):
        said["never_fitted"] = (
            "Too few counts were above 0, so the planner kept its first guesses. What is observed must be a head "
            "count: multiply a share by the population."
        )
    return [Notice(code=code, message=message) for code, message in said.items()]
