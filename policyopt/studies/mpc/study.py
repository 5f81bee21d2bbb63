"""The closed loop: estimate, optimise, apply, repeat. The applied schedule is then verified like any other plan."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from policyopt.optimize.cut_short import reviews_notice
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import finish
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.compiled import CompiledProblem, Schedule, totals_in, uses
from policyopt.problem.deadline import limited, time_is_up
from policyopt.problem.errors import ProblemError, SolverError, located
from policyopt.problem.expressions.tree import evaluate, names
from policyopt.problem.graph import closure
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import silent
from policyopt.problem.schema.fit import Replan
from policyopt.problem.totals import LEVER_TOTALS
from policyopt.results.result import Notice, Result, Review
from policyopt.results.warnings import Code
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.compare.feedback import has_feedback
from policyopt.studies.fit.observed import parse_observed
from policyopt.studies.mpc.controller import Controller
from policyopt.studies.mpc.estimator import Estimator
from policyopt.studies.mpc.plant import ROUNDING, Plant

_MAX_REVIEWS, _MAX_COUNTS = 200, 5_000
"""Limits on a run's time: every review is a fit and a solve, and every count is a row of each later fit."""


def run_closed_loop(problem: Problem, policy: str | None, options: SolveOptions) -> Result:
    """Run a policy that re-plans against the plant, and return what it applied, with a record of each review."""
    compiled = compiled_problem(problem, policy)
    replan = problem.policies[compiled.policy].replan
    assert replan is not None
    key = f"policies.{compiled.policy}.replan"
    with located(key), limited() as deadline:
        _check_supported(problem, compiled, replan)
        times = _review_times(compiled, replan, key)
        interval = _count_interval(problem, compiled, replan, key)
        with located(f"{key}.observe"):
            observed = [parse_observed(text, compiled) for text in replan.observe]
        estimator = Estimator(problem, compiled.policy, replan, options.seed)
        controller = Controller(replan.margin, replace(options, progress=silent))
        plant = Plant(compiled, observed, interval, replan.noise, options.seed)
        truth = CasadiSimulator(replace(compiled, outputs={}))
        applied = dict.fromkeys(compiled.free_controls, Schedule((_first_review(compiled),), ()))
        reviews: list[Review] = []
        planned, review_count = applied, len(times) - 1
        for count, (now, next_review) in enumerate(pairwise(times), 1):
            so_far = compiled.plan({}, applied)
            if compiled.stop_when and truth.evaluate(so_far).end <= now:
                review_count = len(reviews)
                break
            if reviews and time_is_up():
                applied = planned
                break
            options.progress(f"re-planning: review {count} of {len(times) - 1}")
            fitted = estimator.update(plant.counts(so_far, now), applied)
            # The time left to plan for falls from one review to the next, and so does the share of a time limit.
            with limited(share=2 / (len(times) - count + 1)):
                best = controller.plan(estimator.prediction_model(), applied, now, next_review)
            if not best.ran:
                raise SolverError(f"at time {now:g} the planner found no plan that its own model can run")
            planned = {name: best.plan.controls[name] for name in applied}
            applied = {name: _truncate(schedule, next_review) for name, schedule in planned.items()}
            estimates = estimator.estimates
            reviews.append(
                Review(time=now, fitted=fitted, estimates=estimates, expected=best.objective, feasible=best.feasible)
            )
    method = f"{len(reviews)} reviews, each a fit to the counts so far and a new plan"
    warnings = _warnings(reviews)
    if deadline.reached:
        warnings.append(reviews_notice(len(reviews), review_count))
    closed_loop = OptimizeResult(truth.evaluate(compiled.plan({}, applied)), method, warnings=warnings)
    return finish(problem, policy, closed_loop, options).model_copy(update={"reviews": reviews})


def _check_supported(problem: Problem, compiled: CompiledProblem, replan: Replan) -> None:
    """Refuse a problem that cannot be carried from one review to the next."""
    if problem.uncertainty:
        raise ProblemError("re-planning runs against one truth, the stated values; remove the uncertainty table")
    if compiled.free_decisions or not compiled.free_controls:
        raise ProblemError(
            "only free controls can be re-planned, since a decision cannot be revised halfway; "
            "state the lever as controls.NAME = { min, max } or { levels, step, min_hold }"
        )
    if has_feedback(compiled):
        raise ProblemError(
            "a measure that watches the epidemic would act at other times in the planner's model than in the truth; "
            "give it dates, or compare it as a policy of its own"
        )
    controlled = _controlled_parameters(compiled)
    for measure in compiled.measures:
        if used := controlled.intersection(name for formula in measure.formulas() for name in names(formula)):
            raise ProblemError(
                f"{measure.name} uses {min(used)}, which the planner moves; use scale or another parameter"
            )
    estimated = {label.partition("[")[0] for label in replan.estimate}
    for name in compiled.free_controls:
        if name in estimated:
            raise ProblemError(f"{name} is the planner's own lever; control a factor that multiplies it")
    for total in totals_in(compiled.goals()):
        if total.op in LEVER_TOTALS:
            raise ProblemError(
                f"{total} cannot be carried from one review to the next; charge an integral of the lever"
            )


def _controlled_parameters(compiled: CompiledProblem) -> set[str]:
    """The free controls, and the parameters that depend on them."""
    sources = {name: set(uses(formula)) for name, formula in compiled.dynamics.parameters.items()}
    return set(closure(compiled.free_controls, lambda source: (name for name in sources if source in sources[name])))


def _first_review(compiled: CompiledProblem) -> float:
    """The earliest start of a free control."""
    return min(compiled.control_bounds(name, compiled.plan().decisions).start for name in compiled.free_controls)


def _review_times(compiled: CompiledProblem, replan: Replan, key: str) -> list[float]:
    """The time of each review, and then the horizon. Every control must be able to change at those times."""
    every = _period(compiled, key, "every", replan.every, _MAX_REVIEWS)
    first = _first_review(compiled)
    for name in compiled.free_controls:
        step = compiled.control_bounds(name, compiled.plan().decisions).step
        if step and any(abs(time / step - round(time / step)) > ROUNDING for time in (every, first)):
            raise ProblemError(
                f"reviews come every {every:g} from time {first:g}, but {name} may change only at multiples of "
                f"{step:g}; make both multiples of that step, or remove it",
                f"{key}.every",
            )
    return [*np.arange(first, compiled.horizon - ROUNDING * every, every).tolist(), compiled.horizon]


def _count_interval(problem: Problem, compiled: CompiledProblem, replan: Replan, key: str) -> float:
    """The time between counts. By default it is a day, or longer where that would give too many."""
    default = max(1 / DAYS_IN[problem.time_unit], compiled.horizon / (_MAX_COUNTS - 1))
    return _period(compiled, key, "interval", default if replan.interval is None else replan.interval, _MAX_COUNTS)


def _period(compiled: CompiledProblem, key: str, name: str, given: float | str, max_count: int) -> float:
    """The value of a period, which may fit into the horizon at most `max_count` times."""
    with located(f"{key}.{name}"):
        period = evaluate(compiled.dynamics.scope.constant(given, ""), compiled.constants)
        if period * max_count < compiled.horizon:
            raise ProblemError(f"{name} must be at least {compiled.horizon / max_count:g}; found {period:g}")
    return period


def _truncate(planned: Schedule, until: float) -> Schedule:
    """The part of a schedule before a time, with no sliver of a piece that begins there."""
    count = sum(time < until * (1 - ROUNDING) for time in planned.times[:-1])
    return Schedule((*planned.times[:count], until), planned.values[:count])


def _warnings(reviews: list[Review]) -> list[Notice]:
    message = "This is one run against simulated counts. Another --seed draws other noise."
    warnings = [Notice(code=Code.ONE_RUN, message=message)]
    if len(reviews) > 1 and not any(review.fitted for review in reviews):
        message = (
            "Too few counts were above 0, so the planner kept its first guesses. What is observed must be a head "
            "count: multiply a share by the population."
        )
        warnings.append(Notice(code=Code.NEVER_FITTED, message=message))
    return warnings
