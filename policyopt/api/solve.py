"""The public functions `solve` and `simulate`."""

from collections.abc import Sequence
from typing import Unpack

from policyopt.api.keywords import takes_solve_options, with_shared_help
from policyopt.api.no_effect import unused_in_solves, unused_values, with_warnings
from policyopt.api.shared import Values, interruptible, open_problem, solving
from policyopt.io.problem_file import Location
from policyopt.optimize.options import SolveKeywords
from policyopt.problem.problem import Problem
from policyopt.problem.progress import Progress, silent
from policyopt.results.result import Result
from policyopt.studies.question import restate


@takes_solve_options
def solve(
    problem: Problem | Location,
    *,
    policy: str | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Sequence[str] | None = None,
    progress: Progress = silent,
    **options: Unpack[SolveKeywords],
) -> Result:
    """Find the best plan of one policy, and verify it with the reference simulator.

    An option that cannot affect the run, such as `trials` for a policy without decisions, gives a warning.

    Args:
        policy: The policy to optimise, or "none" for doing nothing. Default: the problem's first.

    Returns:
        The plan and its figures. Look at its `status`: "infeasible" and "failed" raise no error.

    Raises:
        ProblemError: If the problem or an argument cannot be used.
        SolverError: If the numerical methods fail before there is any plan.

    Example:
        >>> import policyopt
        >>> best = policyopt.solve("hospital_cap")
        >>> best.status, best.constraints["beds"].met
        ('solved', True)
    """
    with open_problem(problem, set, scenario) as problem:
        problem = restate(problem, [policy], minimize, maximize, require)
        unused = unused_in_solves(options, problem, [policy]) + unused_values(set, problem, [policy])
        from policyopt.studies.solve import solve_anywhere

        with solving(options, progress) as solve_options:
            return with_warnings(solve_anywhere(problem, policy, solve_options), unused)


@with_shared_help
def simulate(
    problem: Problem | Location,
    *,
    policy: str | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    require: str | Sequence[str] | None = None,
    progress: Progress = silent,
) -> Result:
    """Run a fixed plan in the reference simulator, at the nominal values.

    Args:
        policy: A policy that leaves nothing free once `set` has fixed its decisions, or "none" for doing nothing.
            Default: the problem's first.

    Returns:
        The plan and its figures. A broken constraint raises no error: look at `constraints`.

    Raises:
        ProblemError: If the problem or an argument cannot be used, a decision or control is left free, or the plan
            cannot be run.

    Example:
        >>> import policyopt
        >>> run = policyopt.simulate("one_lockdown", set={"day": 20})
        >>> [(switch.on, switch.off) for switch in run.switches]
        [(20.0, 40.0)]
    """
    with open_problem(problem, set, scenario) as problem:
        problem = restate(problem, [policy], require=require)
        unused = unused_values(set, problem, [policy])
        from policyopt.optimize.solve import simulate as run_plan

        with interruptible(progress) as report:
            return with_warnings(run_plan(problem, policy=policy, progress=report), unused)
