"""The public function `frontier`."""

from collections.abc import Sequence
from numbers import Integral
from typing import Unpack

from policyopt.api.keywords import takes_solve_options
from policyopt.api.no_effect import MANY_SOLVES, unused_in_solves, unused_values, with_warnings
from policyopt.api.shared import Values, open_problem, solving
from policyopt.io.problem_file import Location
from policyopt.optimize.options import SolveKeywords
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.studies.frontier.answer import Frontier
from policyopt.studies.frontier.costs import Costs
from policyopt.studies.question import restate

_DEFAULT_POINTS = 12
_MAX_POINTS = 500


@takes_solve_options
def frontier(
    problem: Problem | Location,
    *,
    costs: Sequence[str] | None = None,
    points: int | None = None,
    policy: str | Sequence[str] | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    require: str | Sequence[str] | None = None,
    progress: Progress = silent,
    **options: Unpack[SolveKeywords],
) -> Frontier:
    """Find the Pareto front of two costs: the plans that no other beats on both.

    The first cost is capped at a series of limits, and the second minimised: the epsilon-constraint method.

    Args:
        costs: Two expressions, or names of costs or outputs: what to avert, then what that costs. Default: the
            problem's two costs.
        points: The most plans to seek for each policy, from 2 to 500. Default: 12.
        policy: The policy or policies whose fronts to trace. Default: the problem's first.

    Returns:
        The plans on each policy's front. A point that fails raises no error: look at `failures`.

    Raises:
        ProblemError: If the problem or an argument cannot be used, or there are not two costs.
        SolverError: If every point fails.

    Example:
        >>> import policyopt
        >>> front = policyopt.frontier("one_lockdown", policy=["at_once", "none"])
        >>> front.first, front.second, list(front.fronts())
        ('infections', 'economy', ['at_once', 'none'])
    """
    points = _DEFAULT_POINTS if points is None else points
    if not isinstance(points, Integral) or not 2 <= points <= _MAX_POINTS:
        raise ProblemError(f"expected a whole number from 2 to {_MAX_POINTS}, not {points!r}", "points")
    with open_problem(problem, set, scenario) as problem:
        names = [policy] if isinstance(policy, str) else list(policy or [compiled_problem(problem).policy])
        policies = list(dict.fromkeys(compiled_problem(problem, name).policy for name in names))
        problem = restate(problem, policies, require=require)
        two_costs = Costs(problem, policies, [costs] if isinstance(costs, str) else costs)
        unused = unused_values(set, problem, policies) + unused_in_solves(options, problem, policies, MANY_SOLVES)
        from policyopt.studies.frontier.study import frontier as run_study

        with solving(options, progress) as solve_options:
            return with_warnings(run_study(problem, policies, two_costs, int(points), solve_options), unused)
