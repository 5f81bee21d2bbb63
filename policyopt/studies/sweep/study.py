"""A parameter sweep: lay a path through the grid, solve along it by continuation, and put the results in order."""

from itertools import product

from policyopt.optimize import schedules
from policyopt.optimize.options import SolveOptions
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.spelling import option
from policyopt.results.result import Notice, plan_of
from policyopt.results.warnings import Code
from policyopt.studies.continuation.driver import Continuation
from policyopt.studies.continuation.paths import end_points, split_path
from policyopt.studies.continuation.points import PointSolution, PointSpec
from policyopt.studies.question import in_scenario
from policyopt.studies.sweep.answer import SCENARIO, Failure, Point, Sweep, Varied, label, status_of
from policyopt.studies.sweep.axes import Axes, is_scenario

_MAX_SEGMENT_STEPS = 12
"""The most steps from one solve from scratch to the next."""

_HELD_AT_NOMINAL = Notice(
    code=Code.NOMINAL,
    message="These figures are for the stated values alone, not for the uncertainty around them; see stress.",
)


def sweep(problem: Problem, policy: str | None, axes: Axes, options: SolveOptions, *, hold: bool) -> Sweep:
    """The best plan at every point of a grid or, with `hold`, the best plan of the stated problem replayed there.

    A policy that re-plans runs afresh at each point. What is held of one is the schedule that it applied.
    """
    policy = compiled_problem(problem, policy).policy
    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    problems, refused = {}, {}
    for varied in grid:
        try:
            problems[label(varied)] = _problem_at(problem, varied)
        except ProblemError as error:
            refused[label(varied)] = error
    if not problems:
        first = next(iter(refused.values()))
        raise ProblemError(first.cause, first.key or option("vary"))

    continuation = Continuation(options)
    held = continuation.solve_base(PointSpec(problem, policy)) if hold else None
    points = {}
    for name, variant in problems.items():
        plan = _held_plan(plan_of(held), compiled_problem(variant, policy)) if held else None
        points[name] = PointSpec(variant, policy, plan)
    path, corners = _serpentine_path(axes)
    segments = split_path([name for name in path if name in points], _MAX_SEGMENT_STEPS, corners)
    # Scenarios may differ in anything, so each is solved from scratch, and segments only pass optima between them.
    cold = points if any(is_scenario(problem, name) for name in axes) else end_points(segments)
    continuation.solve(points, segments, cold)

    solutions = continuation.solutions | {name: PointSolution(failure=str(error)) for name, error in refused.items()}
    results, failures = [], []
    for varied in grid:
        solution = solutions[label(varied)]
        if solution.result:
            results.append(Point(**dict(solution.result), varied=varied))
        if solution.verified_result is None:
            failures.append(Failure(varied=varied, message=solution.failure_message))
    if not results:
        raise SolverError(f"every point failed; at {label(failures[0].varied)}: {failures[0].message}")
    warnings = [_HELD_AT_NOMINAL] if hold and problem.uncertainty else []
    return Sweep(status=status_of(results), axes=axes, failures=failures, warnings=warnings, results=results, held=held)


def _problem_at(problem: Problem, varied: Varied) -> Problem:
    """The problem at one point of the grid. A value that is varied overrides the scenario's."""
    if SCENARIO in varied and is_scenario(problem, SCENARIO):
        problem = in_scenario(problem, str(varied[SCENARIO]))
    return problem.with_values({name: value for name, value in varied.items() if not is_scenario(problem, name)})


def _held_plan(plan: Plan, compiled: CompiledProblem) -> Plan:
    """The same plan, but for a decision that the point itself fixes, and cut at a nearer horizon."""
    fixed = {name: bounds.low for name, bounds in compiled.decisions.items() if name not in compiled.free_decisions}
    controls = {
        name: schedules.ending_at(schedule, min(schedule.times[-1], compiled.horizon))
        for name, schedule in plan.controls.items()
    }
    return compiled.plan(plan.decisions | fixed, controls)


def _serpentine_path(axes: Axes) -> tuple[list[str], list[str]]:
    """Every point of the grid, row by row in alternate directions so that each is next to the last; and the corners."""
    *outer, inner = axes
    columns = sorted(axes[inner])
    rows = [{name: value} for name in outer for value in sorted(axes[name])] or [{}]
    path = []
    for index, row in enumerate(rows):
        values = columns if index % 2 == 0 else columns[::-1]
        path += [label(row | {inner: value}) for value in values]
    corners = [label(row | {inner: value}) for row in (rows[0], rows[-1]) for value in (columns[0], columns[-1])]
    return path, corners
