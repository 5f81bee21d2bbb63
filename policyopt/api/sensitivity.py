"""The public function `sensitivity`."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Unpack

from policyopt.api.keywords import takes_solve_options
from policyopt.api.no_effect import MANY_SOLVES, unused_in_solves, unused_values, with_warnings
from policyopt.api.shared import Values, open_problem, solving
from policyopt.io.problem_file import Location
from policyopt.optimize.options import SolveKeywords
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.problem.spelling import option
from policyopt.studies.question import restate
from policyopt.studies.sensitivity.answer import Sensitivity

_DEFAULT_CHANGE = 0.1


@takes_solve_options
def sensitivity(
    problem: Problem | Location,
    *,
    parameters: str | Sequence[str] | None = None,
    change: float | None = None,
    late: float | None = None,
    policy: str | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Sequence[str] | None = None,
    progress: Progress = silent,
    **options: Unpack[SolveKeywords],
) -> Sensitivity:
    """Find how the best cost moves with each parameter, with each constraint's limit, and with a late start.

    Each parameter is lowered and raised in turn, and the plan optimised again.

    Args:
        parameters: The parameter or parameters to change. Default: all.
        change: How far to lower and raise each, as a share from 0.0001 to below 1. Default: 0.1.
        late: How late the late start is, in the problem's time unit. Default: a week.

    Returns:
        The parameters in order of influence, the shadow prices, and the cost of the late start.

    Raises:
        ProblemError: If the problem or an argument cannot be used, or there is no cost.
        SolverError: If the problem as stated cannot be solved.

    Example:
        >>> import policyopt
        >>> study = policyopt.sensitivity("one_lockdown", policy="at_once", parameters=["beta", "gamma"])
        >>> sorted((influence.parameter, influence.slope > 0) for influence in study.parameters)
        [('beta', True), ('gamma', False)]
    """
    change = _DEFAULT_CHANGE if change is None else change
    if not (isinstance(change, Real) and 1e-4 <= change < 1):
        raise ProblemError(f"expected a share from 0.0001 to below 1, such as 0.2 for 20%, not {change!r}", "change")
    if late is not None and not (isinstance(late, Real) and 0 < late < math.inf):
        raise ProblemError(f"expected a positive length of time, not {late!r}", "late")
    delay = None if late is None else float(late)
    names = [parameters] if isinstance(parameters, str) else parameters
    with open_problem(problem, set, scenario) as problem:
        problem = restate(problem, [policy], minimize, maximize, require)
        if not compiled_problem(problem, policy).costs:
            raise ProblemError(
                f"there is no cost whose sensitivity to show; add one, or use {option('minimize')}", "costs"
            )
        unused = unused_values(set, problem, [policy]) + unused_in_solves(options, problem, [policy], MANY_SOLVES)
        from policyopt.studies.sensitivity.study import sensitivity as run_study

        with solving(options, progress) as solve_options:
            answer = run_study(problem, policy, solve_options, parameters=names, change=float(change), late=delay)
            return with_warnings(answer, unused)
