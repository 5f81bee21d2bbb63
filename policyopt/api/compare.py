"""The public function `compare`."""

from collections.abc import Sequence
from typing import Unpack

from policyopt.api.keywords import takes_solve_options
from policyopt.api.no_effect import unused_options, unused_values, with_warnings, work_of
from policyopt.api.shared import Values, open_problem, solving
from policyopt.io.problem_file import Location
from policyopt.optimize.options import SolveKeywords, Work
from policyopt.problem.problem import Problem
from policyopt.problem.progress import Progress, silent
from policyopt.studies.compare.comparison import Comparison
from policyopt.studies.question import restate


@takes_solve_options
def compare(
    problem: Problem | Location,
    *,
    policy: str | Sequence[str] | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Sequence[str] | None = None,
    progress: Progress = silent,
    **options: Unpack[SolveKeywords],
) -> Comparison:
    """Rank policies, each at its best, beside doing nothing, and find the price of each one's simplicity.

    That price is what a policy costs beyond the best free-form schedule. Under uncertainty the ranking is by each
    result's `risk.value`, on the same fresh samples.

    Args:
        policy: The policy or policies to compare. Default: all.

    Returns:
        The ranking, with a result for each policy. One that fails raises no error: look at `failures` and `status`.

    Raises:
        ProblemError: If the problem or an argument cannot be used.
        SolverError: If every policy fails.

    Example:
        >>> import policyopt
        >>> comparison = policyopt.compare("hospital_cap")
        >>> [(result.policy, result.status) for result in comparison.results]
        [('free', 'solved'), ('none', 'infeasible')]
    """
    with open_problem(problem, set, scenario) as problem:
        policies = [policy] if isinstance(policy, str) else list(policy or problem.policies)
        problem = restate(problem, policies, minimize, maximize, require)
        # Even a fixed policy is priced against an optimised schedule.
        work = Work.OPTIMIZATION | Work.PARALLEL_TASKS
        for name in policies:
            work |= work_of(problem, name)
        unused = unused_options(options, work, "no policy compared has decisions to search")
        unused += unused_values(set, problem, policies, "no policy compared has it")
        from policyopt.studies.compare.study import compare as run_study

        with solving(options, progress) as solve_options:
            return with_warnings(run_study(problem, policies, solve_options), unused)
