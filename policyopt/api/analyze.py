"""`analyze`."""

from collections.abc import Sequence
from numbers import Integral

from policyopt.api.shared import Values, idle_values, interruptible, stated_problem, with_warnings
from policyopt.io.problem_file import Location
from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.results.result import Result, plan_of
from policyopt.studies.analysis.analysis import Analysis
from policyopt.studies.question import with_names

_LARGEST_MAP = 100


def analyze(
    problem: Problem | Result | Location,
    *,
    policy: str | None = None,
    set: Values | None = None,
    critical: str | Sequence[str] | None = None,
    map: int | None = None,
    progress: Progress = silent,
) -> Analysis:
    """R0, equilibria, critical values and the outbreak at base parameters; R(t) and the fate of a rule under `policy`.

    Nothing is optimised: to analyse a best plan, pass the result of `solve`. `critical` names the parameters whose
    critical values and Hopf thresholds are wanted. `map` is the number of levels on each side of the map of fates,
    and 0 leaves it out. The answer's `left_out` gives the reason for each part that does not apply.
    """
    if map is not None and not (isinstance(map, Integral) and (map == 0 or 2 <= map <= _LARGEST_MAP)):
        raise ProblemError(f"expected 0, or a whole number from 2 to {_LARGEST_MAP}, not {map!r}", "map")
    plan = None
    if isinstance(problem, Result):
        if policy is not None or set:
            raise ProblemError("a result has its own policy and values; leave out policy and set, or pass a problem")
        policy, plan, problem = problem.policy, plan_of(problem), problem.problem
    with stated_problem(problem, set) as stated:
        names = list(dict.fromkeys([critical] if isinstance(critical, str) else critical or ()))
        stated = with_names(stated, names)
        for name in names:
            if name not in (known := compiled_problem(stated).dynamics.parameters):
                raise ProblemError(unknown("parameter", name, known), "critical")
        compiled, idle = compiled_problem(stated, policy), idle_values(stated, policy, set)
        if map and not any(rule.when or rule.until for rule in compiled.measures):
            idle.append(f"The option map has no effect, since the policy {compiled.policy} has no switching rule.")
        from policyopt.studies.analysis.study import analyze as study

        with interruptible(progress) as report:
            return with_warnings(study(stated, compiled, plan, names, map, report), idle)
