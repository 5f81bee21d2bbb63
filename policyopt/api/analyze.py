"""The public function `analyze`."""

from collections.abc import Sequence
from numbers import Integral

from policyopt.api.keywords import with_shared_help
from policyopt.api.no_effect import unused_option, unused_values, with_warnings
from policyopt.api.shared import Values, interruptible, open_problem
from policyopt.io.problem_file import Location
from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.results.result import Result, plan_of
from policyopt.studies.analysis.analysis import Analysis
from policyopt.studies.question import with_group_parameters

_LARGEST_MAP = 100


@with_shared_help
def analyze(
    problem: Problem | Result | Location,
    *,
    policy: str | None = None,
    set: Values | None = None,
    critical: str | Sequence[str] | None = None,
    map: int | None = None,
    progress: Progress = silent,
) -> Analysis:
    """Find a model's R0, equilibria, critical values and outbreak, and under a policy R(t) and a rule's fate.

    Nothing is optimised: to analyse a best plan, pass the result of `solve`.

    Args:
        problem: A `Problem`, the path of a problem file, the name of a shipped example, or a `Result`, which brings
            its own policy, plan and values.
        policy: The policy under which to follow R(t) and the switching rule. Default: the problem's first.
        critical: The parameter or parameters whose critical values and Hopf thresholds are wanted.
        map: The number of thresholds on each side of the map of a rule's fates, from 2 to 100, or 0 for no map.
            Default: 12, if that is quick.

    Returns:
        The analysis. Its `left_out` gives the reason for each part that does not apply.

    Raises:
        ProblemError: If the problem or an argument cannot be used.

    Example:
        >>> import policyopt
        >>> analysis = policyopt.analyze("one_lockdown", policy="none", critical="beta")
        >>> round(analysis.R0, 6), round(analysis.critical["beta"].value, 6)  # beta / gamma, and gamma
        (2.0, 0.25)
    """
    if map is not None and not (isinstance(map, Integral) and (map == 0 or 2 <= map <= _LARGEST_MAP)):
        raise ProblemError(f"expected 0, or a whole number from 2 to {_LARGEST_MAP}, not {map!r}", "map")
    plan = None
    if isinstance(problem, Result):
        if policy is not None or set:
            raise ProblemError("a result has its own policy and values; leave out policy and set, or pass a problem")
        policy = problem.policy
        plan = plan_of(problem)
        problem = problem.problem
    names = list(dict.fromkeys([critical] if isinstance(critical, str) else critical or ()))
    with open_problem(problem, set) as problem:
        problem = with_group_parameters(problem, names)
        parameters = compiled_problem(problem).dynamics.parameters
        for name in names:
            if name not in parameters:
                raise ProblemError(unknown("parameter", name, parameters), "critical")
        compiled = compiled_problem(problem, policy)
        unused = unused_values(set, problem, [policy])
        if map and not any(measure.when or measure.until for measure in compiled.measures):
            unused.append(unused_option("map", f"the policy {compiled.policy} has no switching rule"))
        from policyopt.studies.analysis.study import analyze as run_study

        with interruptible(progress) as report:
            return with_warnings(run_study(problem, compiled, plan, names, map, report), unused)
