"""The replay by the reference simulator, from which every figure in a result comes."""

import platform
from dataclasses import replace
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any, NamedTuple

from policyopt.optimize.rebound import rebound
from policyopt.optimize.strategies.nested import with_fixed
from policyopt.problem.compiled.infected import prevalence
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import Case
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem, case_of
from policyopt.results.result import Check, ControlSchedule, Figures, Notice, Peak, Result, plan_of
from policyopt.results.run import Run, figures_of, objective_size
from policyopt.simulation.casadi.simulator import Evaluator, Outcome
from policyopt.simulation.reference import replay

AGREE_WITHIN = 1e-6

_NOT_FITTED = Notice(
    code="not_fitted",
    message="This run uses the values as stated. `policyopt fit --out DIR` writes the problem at its estimates.",
)


class Replay(NamedTuple):
    plan: Plan
    run: Run
    figures: Figures


def replayed(case: Case, plan: Plan, rtol: float = 1e-10) -> Replay:
    curve = prevalence(case)
    height, time = Node("peak", (curve,)), Node("peak_time", (curve,))
    run = replay(replace(case, outputs={**case.outputs, "the peak": height, "its time": time}), plan, rtol=rtol)
    peak = Peak(of=str(curve), value=run.totals[height], time=run.totals[time])
    return Replay(plan, run, figures_of(case, plan, run).model_copy(update={"peak": peak}))


def checked(case: Case, outcome: Outcome) -> tuple[Replay, Check]:
    """If the two simulators disagree, both try once more at tighter tolerances."""
    seen = replayed(case, outcome.plan)
    if not (check := _compare(case, outcome, seen)).passed:
        exact = Evaluator(with_fixed(replace(case, outputs={}), outcome.plan.decisions))(outcome.plan, 1e-12)
        seen = replayed(case, outcome.plan, rtol=1e-12)
        check = _compare(case, exact, seen)
    return seen, check


def _compare(case: Case, outcome: Outcome, seen: Replay) -> Check:
    if not outcome.ran:
        return Check(gap=1.0, passed=False)
    objective, size = seen.figures.objective, objective_size(case, seen.plan, seen.run)
    # Costs that all but cancel leave an objective that is 0 for every purpose.
    gap = abs(objective - outcome.objective) / ((abs(objective) if abs(objective) > 1e-3 * size else size) or 1.0)
    return Check(gap=gap, passed=gap <= AGREE_WITHIN)


@lru_cache(maxsize=1)
def baseline(problem: Problem) -> Replay | None:
    """Doing nothing; None if the model cannot be run that way."""
    case = case_of(problem, "none")
    try:
        return replayed(case, case.plan())
    except ProblemError:
        return None


def result_of(problem: Problem, case: Case, seen: Replay, warnings: list[Notice], **fields: Any) -> Result:
    calendar, (plan, run, figures) = problem.calendar, seen
    idle = seen if case.policy == "none" else baseline(problem)
    dated = calendar.start is not None
    controls = {
        name: ControlSchedule(
            times=list(own.times),
            values=list(own.values),
            dates=list(map(calendar.date_of, own.times)) if dated else None,
        )
        for name, own in plan.controls.items()
    }
    switches = [
        switch.model_copy(update={"on_date": calendar.date_of(switch.on), "off_date": calendar.date_of(switch.off)})
        for switch in run.switches
    ]
    return Result(
        **dict(figures),
        **fields,
        policy=case.policy,
        decisions=plan.decisions,
        controls=controls,
        switches=switches,
        end=run.end,
        warnings=[
            *rebound(with_fixed(case, plan.decisions), plan, run.end),
            *run.warnings,
            *warnings,
            *_left_out(problem, case),
            *[_NOT_FITTED] * bool(problem.fit),
        ],
        baseline=idle.figures if idle else None,
        versions=versions(),
        problem=problem,
        trajectory=run.trajectory,
        baseline_trajectory=idle.run.trajectory if idle else None,
    )


def _left_out(problem: Problem, case: Case) -> list[Notice]:
    cases = {own.policy: own for own in (case, case_of(problem, "none"))}.values()
    return [
        Notice(
            code="left_out",
            message=f"The figures for {own.policy} leave out {', '.join(keys)}: it has no such decision.",
        )
        for own in cases
        if (keys := [key for key in own.left_out if not key.startswith("outputs.")])
    ]


def with_trajectories(result: Result) -> Result:
    """A stored result holds no trajectories, since replaying its plan gives them back."""
    if result.trajectory is not None:
        return result
    case, idle = case_of(result.problem, result.policy), baseline(result.problem)
    if any(notice.code == "overdrawn" for notice in result.warnings):
        case = isolating_at_most_all(case)
    trajectory = replayed(case, plan_of(result)).run.trajectory
    return result.model_copy(update={"trajectory": trajectory, "baseline_trajectory": idle and idle.run.trajectory})


def isolating_at_most_all(case: Case) -> Case:
    rules = tuple(
        replace(rule, amount=Node("min", (rule.amount, Node("name", name=str(rule.route.source)))))
        if rule.amount and rule.route
        else rule
        for rule in case.rules
    )
    return replace(case, rules=rules)


@cache
def versions() -> dict[str, str]:
    libraries = ("policyopt", "casadi", "optuna", "numpy", "scipy")
    return {**{name: version(name) for name in libraries}, "python": platform.python_version()}
