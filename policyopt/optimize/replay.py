"""The replay by the reference simulator, from which every figure in a result comes."""

import platform
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any, NamedTuple

from policyopt.optimize.rebound import rebound
from policyopt.problem.compiled import CompiledProblem, Plan, prevalence, with_fixed
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import ControlSchedule, Figures, Notice, Peak, Result, plan_of
from policyopt.results.run import Run, figures_of
from policyopt.results.warnings import Code
from policyopt.simulation.reference import replay

_NOT_FITTED = Notice(
    code=Code.NOT_FITTED,
    message="This run uses the values as stated. `policyopt fit --out DIR` writes the problem at its estimates.",
)


class Replay(NamedTuple):
    """A plan, its run by the reference simulator, and the figures that follow."""

    plan: Plan
    run: Run
    figures: Figures


def replay_plan(compiled: CompiledProblem, plan: Plan, rtol: float = 1e-10) -> Replay:
    """Run a plan in the reference simulator, and find the peak of the epidemic curve as well."""
    curve = prevalence(compiled)
    height, time = Node("peak", (curve,)), Node("peak_time", (curve,))
    run = replay(replace(compiled, outputs={**compiled.outputs, "the peak": height, "its time": time}), plan, rtol=rtol)
    peak = Peak(of=str(curve), value=run.totals[height], time=run.totals[time])
    return Replay(plan, run, figures_of(compiled, plan, run).model_copy(update={"peak": peak}))


@lru_cache(maxsize=1)
def baseline(problem: Problem) -> Replay | None:
    """The replay of doing nothing; None if the model cannot be run that way."""
    compiled = compiled_problem(problem, "none")
    try:
        return replay_plan(compiled, compiled.plan())
    except ProblemError:
        return None


def result_of(
    problem: Problem, compiled: CompiledProblem, replayed: Replay, warnings: Sequence[Notice], **fields: Any
) -> Result:
    """The result that reports a replay, beside doing nothing. The `fields` say how the plan was found."""
    plan, run, figures = replayed
    calendar = problem.calendar
    nothing = replayed if compiled.policy == "none" else baseline(problem)
    dated = calendar.start is not None
    controls = {
        name: ControlSchedule(
            times=list(schedule.times),
            values=list(schedule.values),
            dates=list(map(calendar.date_of, schedule.times)) if dated else None,
        )
        for name, schedule in plan.controls.items()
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
            *_left_out(compiled, compiled_problem(problem, "none")),
            *([_NOT_FITTED] if problem.fit else []),
        ],
        baseline=nothing.figures if nothing else None,
        versions=versions(),
        problem=problem,
        trajectory=run.trajectory,
        baseline_trajectory=nothing.run.trajectory if nothing else None,
    )


def _left_out(*problems: CompiledProblem) -> Iterator[Notice]:
    """Warnings of the costs and constraints that name a decision which the policy lacks."""
    for compiled in dict.fromkeys(problems):
        if keys := [key for key in compiled.left_out if not key.startswith("outputs.")]:
            message = f"The figures for {compiled.policy} leave out {', '.join(keys)}: it has no such decision."
            yield Notice(code=Code.LEFT_OUT, message=message, data={"policy": compiled.policy, "keys": [*keys]})


def with_trajectories(result: Result) -> Result:
    """A result with its trajectories. A stored one holds none, since replaying its plan gives them back."""
    if result.trajectory is not None:
        return result
    compiled, nothing = compiled_problem(result.problem, result.policy), baseline(result.problem)
    if any(notice.code == Code.OVERDRAWN for notice in result.warnings):
        compiled = isolating_at_most_all(compiled)
    trajectory = replay_plan(compiled, plan_of(result)).run.trajectory
    doing_nothing = nothing.run.trajectory if nothing else None
    return result.model_copy(update={"trajectory": trajectory, "baseline_trajectory": doing_nothing})


def isolating_at_most_all(compiled: CompiledProblem) -> CompiledProblem:
    """The problem in which each measure isolates no more people than there are."""
    measures = tuple(
        replace(measure, amount=Node("min", (measure.amount, Node("name", name=str(measure.route.source)))))
        if measure.amount and measure.route
        else measure
        for measure in compiled.measures
    )
    return replace(compiled, measures=measures)


@cache
def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that bear on a result."""
    libraries = ("policyopt", "casadi", "optuna", "numpy", "scipy")
    return {**{name: version(name) for name in libraries}, "python": platform.python_version()}
