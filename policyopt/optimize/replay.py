"""The replay by the reference simulator, from which every figure in a result comes."""

import platform
from dataclasses import replace
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any, NamedTuple

from policyopt.optimize.rebound import rebound
from policyopt.problem.compiled.infected import prevalence
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem, with_fixed
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Check, ControlSchedule, Figures, Notice, Peak, Result, plan_of
from policyopt.results.run import Run, figures_of, objective_size
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.reference import replay

AGREE_WITHIN = 1e-6

_NOT_FITTED = Notice(
    code=Code.NOT_FITTED,
    message="This run uses the values as stated. `policyopt fit --out DIR` writes the problem at its estimates.",
)


class Replay(NamedTuple):
    plan: Plan
    run: Run
    figures: Figures


def replay_plan(compiled: CompiledProblem, plan: Plan, rtol: float = 1e-10) -> Replay:
    curve = prevalence(compiled)
    height, time = Node("peak", (curve,)), Node("peak_time", (curve,))
    run = replay(replace(compiled, outputs={**compiled.outputs, "the peak": height, "its time": time}), plan, rtol=rtol)
    peak = Peak(of=str(curve), value=run.totals[height], time=run.totals[time])
    return Replay(plan, run, figures_of(compiled, plan, run).model_copy(update={"peak": peak}))


def check_plan(compiled: CompiledProblem, evaluation: Evaluation) -> tuple[Replay, Check]:
    """If the two simulators disagree, both try once more at tighter tolerances."""
    seen = replay_plan(compiled, evaluation.plan)
    if not (check := _compare(compiled, evaluation, seen)).passed:
        exact = CasadiSimulator(with_fixed(replace(compiled, outputs={}), evaluation.plan.decisions)).evaluate(
            evaluation.plan, 1e-12
        )
        seen = replay_plan(compiled, evaluation.plan, rtol=1e-12)
        check = _compare(compiled, exact, seen)
    return seen, check


def _compare(compiled: CompiledProblem, evaluation: Evaluation, seen: Replay) -> Check:
    if not evaluation.ran:
        return Check(gap=1.0, passed=False)
    objective, size = seen.figures.objective, objective_size(compiled, seen.plan, seen.run)
    # Costs that all but cancel leave an objective that is 0 for every purpose.
    gap = abs(objective - evaluation.objective) / ((abs(objective) if abs(objective) > 1e-3 * size else size) or 1.0)
    return Check(gap=gap, passed=gap <= AGREE_WITHIN)


@lru_cache(maxsize=1)
def baseline(problem: Problem) -> Replay | None:
    """Doing nothing; None if the model cannot be run that way."""
    compiled = compiled_problem(problem, "none")
    try:
        return replay_plan(compiled, compiled.plan())
    except ProblemError:
        return None


def result_of(
    problem: Problem, compiled: CompiledProblem, seen: Replay, warnings: list[Notice], **fields: Any
) -> Result:
    calendar, (plan, run, figures) = problem.calendar, seen
    idle = seen if compiled.policy == "none" else baseline(problem)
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
        policy=compiled.policy,
        decisions=plan.decisions,
        controls=controls,
        switches=switches,
        end=run.end,
        warnings=[
            *rebound(with_fixed(compiled, plan.decisions), plan, run.end),
            *run.warnings,
            *warnings,
            *_left_out(problem, compiled),
            *[_NOT_FITTED] * bool(problem.fit),
        ],
        baseline=idle.figures if idle else None,
        versions=versions(),
        problem=problem,
        trajectory=run.trajectory,
        baseline_trajectory=idle.run.trajectory if idle else None,
    )


def _left_out(problem: Problem, compiled: CompiledProblem) -> list[Notice]:
    cases = {own.policy: own for own in (compiled, compiled_problem(problem, "none"))}.values()
    return [
        Notice(
            code=Code.LEFT_OUT,
            message=f"The figures for {own.policy} leave out {', '.join(keys)}: it has no such decision.",
        )
        for own in cases
        if (keys := [key for key in own.left_out if not key.startswith("outputs.")])
    ]


def with_trajectories(result: Result) -> Result:
    """A stored result holds no trajectories, since replaying its plan gives them back."""
    if result.trajectory is not None:
        return result
    compiled, idle = compiled_problem(result.problem, result.policy), baseline(result.problem)
    if any(notice.code == "overdrawn" for notice in result.warnings):
        compiled = isolating_at_most_all(compiled)
    trajectory = replay_plan(compiled, plan_of(result)).run.trajectory
    return result.model_copy(update={"trajectory": trajectory, "baseline_trajectory": idle and idle.run.trajectory})


def isolating_at_most_all(compiled: CompiledProblem) -> CompiledProblem:
    rules = tuple(
        replace(rule, amount=Node("min", (rule.amount, Node("name", name=str(rule.route.source)))))
        if rule.amount and rule.route
        else rule
        for rule in compiled.measures
    )
    return replace(compiled, measures=rules)


@cache
def versions() -> dict[str, str]:
    libraries = ("policyopt", "casadi", "optuna", "numpy", "scipy")
    return {**{name: version(name) for name in libraries}, "python": platform.python_version()}
