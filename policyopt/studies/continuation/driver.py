"""The driver of a continuation: some points are solved from scratch, and the rest along segments between those.

Every task is fixed by the question alone, so the answers do not depend on how many workers there are.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import finish
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.optimize.strategies.warm_start import MAX_OTHER_OPTIMA
from policyopt.optimize.verify import simulate_plan
from policyopt.problem.deadline import current_deadline, limited
from policyopt.problem.errors import SolverError
from policyopt.problem.progress import Progress
from policyopt.results.result import Result, search_was_cut_short
from policyopt.studies.continuation.branches import follow_branches
from policyopt.studies.continuation.points import PointSolution, PointSpec, Solutions
from policyopt.studies.continuation.stored import Coverage, open_checkpoint
from policyopt.studies.executor import Failed, Task, attempt, run_all, with_prefix
from policyopt.studies.solve import solve_policy, worker_options

BASE_POINT = "as stated"
"""The name of the point at which nothing is varied."""

_COLD_WEIGHT = 3
"""Under a time limit, a solve from scratch gets this many times the time of one from a neighbour."""


class Continuation:
    """Solves sets of points in turn, and keeps every solution so that later segments can start from it.

    The options' `jobs` and `scheduler` share out the tasks, and their `storage` keeps a checkpoint of each. Only this
    process writes to it.

    Attributes:
        solutions: The best that is known at each point so far.
    """

    def __init__(self, options: SolveOptions) -> None:
        self._options = options
        self._task_options = worker_options(replace(options, storage=None))
        self._points: dict[str, PointSpec] = {}
        self._was_cut_short = False
        self.solutions: Solutions = {}

    def solve(
        self,
        points: Mapping[str, PointSpec],
        segments: Sequence[Sequence[str]] = (),
        cold: Collection[str] = (),
        stage: str | None = None,
    ) -> None:
        """Solve new points. The `segments` may also pass through earlier ones, and improve them.

        A point is solved from scratch if it is in `cold`, is in no segment, or cannot start from a neighbour. With a
        `stage`, progress is reported as that and the points' captions, without the names of tasks.
        """
        self._points |= points
        linked = {name for segment in segments for name in segment}
        tasks: dict[str, Task[Solutions]] = {
            name: partial(_solve_cold, name, point, self._task_options)
            for name, point in points.items()
            if name in cold or name not in linked or not point.can_warm_start
        }
        searchless = [name for name in tasks if not points[name].searches]
        cold_weight = _COLD_WEIGHT * max(len(tasks) - len(searchless), 1)
        warm_weight = sum(self._points[name].can_warm_start for name in linked) if len(linked) > 1 else 0
        with limited(share=cold_weight / (cold_weight + warm_weight)):
            self._run(tasks, {name: [name] for name in tasks}, stage, searchless)

        tasks, coverage = {}, {}
        for segment in segments:
            warm = {name: self._points[name] for name in segment if self._points[name].can_warm_start}
            known = {name: self.solutions[name] for name in warm if name in self.solutions}
            if len(warm) > 1 or len(known) < len(warm):
                task_name = f"from {segment[0]} to {segment[-1]}"
                tasks[task_name] = partial(_solve_segment, warm, known, self._task_options)
                coverage[task_name] = list(warm)
        self._run(tasks, coverage, stage)

    def solve_base(self, point: PointSpec, share: float = 1.0) -> Result:
        """Solve the problem as stated, in this share of any time limit. The rest of a study sets out from there.

        It is an error if that fails.
        """
        with limited(share=share):
            self.solve({BASE_POINT: point})
        solution = self.solutions[BASE_POINT]
        if solution.verified_result is None:
            raise SolverError(f"the problem as stated could not be solved: {solution.failure_message}")
        return solution.verified_result

    def _run(
        self,
        tasks: Mapping[str, Task[Solutions]],
        coverage: Coverage,
        stage: str | None,
        searchless: Collection[str] = (),
    ) -> None:
        """Run tasks, and keep the better solution at each point. A task that fails does so at all its points."""
        options, checkpoint = self._options, None
        # What sets out from unfinished work is not finished either.
        if options.storage is not None and tasks and not self._was_cut_short:
            checkpoint = open_checkpoint(self._points, coverage, options)
        progress = options.progress if stage is None else with_prefix(options.progress, stage)
        answers = run_all(
            tasks,
            options.jobs,
            progress,
            scheduler=options.scheduler,
            checkpoint=checkpoint,
            name_tasks=stage is None,
            searchless=searchless,
        )
        self._was_cut_short |= current_deadline().reached
        for task_name, answer in answers.items():
            if isinstance(answer, Failed):
                answer = dict.fromkeys(coverage[task_name], PointSolution(failure=answer.message))
            for name, solution in answer.items():
                if name not in self.solutions or solution.rank < self.solutions[name].rank:
                    self.solutions[name] = solution


def _solve_cold(name: str, point: PointSpec, options: SolveOptions, progress: Progress) -> Solutions:
    """Solve one point from scratch, or replay the plan that it holds."""
    if point.caption is not None:
        progress(point.caption)
        progress = _repeating(progress, point.caption)
    if point.held is not None:
        return {name: PointSolution(simulate_plan(point.problem, point.compiled, point.held))}
    result, other_optima = solve_policy(point.problem, point.policy, replace(options, progress=progress))
    return {name: PointSolution(result, tuple(other_optima[:MAX_OTHER_OPTIMA]))}


def _repeating(progress: Progress, caption: str) -> Progress:
    """Report the caption in place of every message. The listener is still called, since it may stop the work."""
    return lambda _: progress(caption)


def _solve_segment(
    points: Mapping[str, PointSpec], known: Solutions, options: SolveOptions, progress: Progress
) -> Solutions:
    """The solutions at the new points of a segment, and at any known one that it improved."""
    plans = {name: solution.plans for name, solution in known.items() if not _gave_up(solution)}
    solutions = {}
    for name, optimum in follow_branches(points, plans, options, progress).items():
        progress(points[name].caption or f"checking {name}")
        solutions[name] = _verify_or_solve_cold(name, points[name], optimum, options)
    return solutions


def _gave_up(solution: PointSolution) -> bool:
    """Whether its search was cut short before it had a feasible plan, so that a neighbour's is a better start."""
    result = solution.result
    return result is not None and result.status == "infeasible" and search_was_cut_short(result.warnings)


def _verify_or_solve_cold(
    name: str, point: PointSpec, optimum: OptimizeResult | None, options: SolveOptions
) -> PointSolution:
    """The solution from a warm start's optimum or, if there is none that passes the check, from scratch."""
    if optimum is not None:
        warm = attempt(partial(_verify, point, optimum, options))
        if isinstance(warm, PointSolution) and warm.verified_result:
            return warm
    cold = attempt(partial(_solve_cold, name, point, options))
    return PointSolution(failure=cold.message) if isinstance(cold, Failed) else cold[name]


def _verify(point: PointSpec, optimum: OptimizeResult, options: SolveOptions, _: Progress) -> PointSolution:
    other_optima = tuple(other.plan for other in optimum.other_optima[:MAX_OTHER_OPTIMA])
    if point.compiled.free_controls:
        # Schedules on other branches are solved only coarsely along a segment, so their costs are not worth quoting.
        optimum = replace(optimum, other_optima=[])
    return PointSolution(finish(point.problem, point.policy, optimum, options), other_optima)
