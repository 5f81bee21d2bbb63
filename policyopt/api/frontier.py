"""`frontier`."""

from collections.abc import Sequence
from numbers import Integral

from policyopt.api.shared import (
    Values,
    checked_options,
    idle_trials,
    idle_values,
    interruptible,
    stated_problem,
    with_warnings,
)
from policyopt.io.problem_file import Location
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.studies.frontier.answer import Frontier
from policyopt.studies.frontier.costs import Costs
from policyopt.studies.question import asked

_POINTS, _MOST_POINTS = 12, 500


def frontier(
    problem: Problem | Location,
    *,
    costs: Sequence[str] | None = None,
    points: int | None = None,
    policy: str | Sequence[str] | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    require: str | Sequence[str] | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    trials: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    storage: Location | None = None,
    progress: Progress = silent,
) -> Frontier:
    """The plans that no other beats on both of two `costs`: by default the file's two, under its first policy.

    Up to `points` (12) plans are sought for each policy. The first cost is capped and the second minimised.
    """
    options = checked_options(
        seed=seed, tolerance=tolerance, trials=trials, jobs=jobs, scheduler=scheduler, storage=storage
    )
    points = _POINTS if points is None else points
    if not isinstance(points, Integral) or not 2 <= points <= _MOST_POINTS:
        raise ProblemError(f"expected a whole number from 2 to {_MOST_POINTS}, not {points!r}", "points")
    with stated_problem(problem, set, scenario) as stated:
        named = [policy] if isinstance(policy, str) else list(policy or [compiled_problem(stated).policy])
        policies = list(dict.fromkeys(compiled_problem(stated, name).policy for name in named))
        stated = asked(stated, policies, require=require)
        traded = Costs(stated, policies, [costs] if isinstance(costs, str) else costs)
        unset = [
            name for name in set or {} if all(name not in compiled_problem(stated, own).decisions for own in policies)
        ]
        idle = idle_values(stated, policies[0], dict.fromkeys(unset, 0.0)) + idle_trials(stated, policies, options)
        from policyopt.optimize.options import SolveOptions
        from policyopt.studies.frontier.study import frontier as study

        with interruptible(progress) as report:
            found = study(stated, policies, traded, int(points), SolveOptions(**options, progress=report))
            return with_warnings(found, idle)
