"""The public function `stress`."""

import os
from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Unpack

from policyopt.api.keywords import takes_solve_options
from policyopt.api.no_effect import unused_in_solves, unused_options, unused_values, with_warnings
from policyopt.api.shared import Values, open_problem, solving
from policyopt.io.problem_file import Location
from policyopt.io.result_file import RESULT_FILE, read_result
from policyopt.optimize.options import SolveKeywords, Work
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.paths import user_path
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.problem.schema.uncertainty import MOST_FRESH
from policyopt.problem.spelling import option
from policyopt.report.kinds import kind_named
from policyopt.results.result import Part, Result
from policyopt.studies.compare.comparison import Comparison
from policyopt.studies.question import restate
from policyopt.studies.stress.answer import Stress

_SAMPLE_RUNS = Work.SAMPLING | Work.PARALLEL_TASKS


@takes_solve_options
def stress(
    problem: Problem | Result | Location,
    *,
    policy: str | None = None,
    plan: Result | Location | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Sequence[str] | None = None,
    samples: int | None = None,
    progress: Progress = silent,
    **options: Unpack[SolveKeywords],
) -> Stress:
    """Run one plan in many samples of the problem's `uncertainty`: a Monte Carlo test of its costs and constraints.

    Args:
        problem: A `Problem`, the path of a problem file, or the name of a shipped example. A result, saved or not,
            stands for both the problem and the plan, if it holds an uncertainty.
        plan: A result, or the path of a saved one, whose plan to try. Of a saved comparison, that of `policy` or else
            the best. Default: the policy's best plan, as `solve` finds it.
        samples: How many samples to run. Default: the uncertainty's `fresh_samples`, which is 1,000 unless stated.

    Returns:
        The spread of each figure, and each constraint's chance of breaking. A broken constraint raises no error.

    Raises:
        ProblemError: If the problem or an argument cannot be used, nothing is uncertain, or the plan does not fit.
        SolverError: If the numerical methods fail before there is any plan, or the samples cannot be run.

    Example:
        >>> import policyopt
        >>> problem = policyopt.load("one_lockdown").replace(uncertainty={"parameters": {"beta": [0.4, 0.6]}})
        >>> spread = policyopt.stress(problem, set={"day": 20}, samples=50).spreads["objective"]
        >>> spread.p5 < spread.median < spread.p95
        True
    """
    if samples is not None and not (isinstance(samples, Integral) and 2 <= samples <= MOST_FRESH):
        raise ProblemError(f"expected from 2 to {MOST_FRESH:,}, not {shown(samples)}", "samples")
    count = None if samples is None else int(samples)
    if isinstance(problem, Result) or (not isinstance(problem, Problem) and _is_saved(problem)):
        if plan is not None:
            raise ProblemError(f"a result has a plan of its own; give a problem file beside {option('plan')}", "plan")
        plan = _result_in(problem, policy)
        problem = plan.problem
    saved = None if plan is None else _result_in(plan, policy)
    policy = saved.policy if saved else policy
    with open_problem(problem, set, scenario) as problem:
        problem = restate(problem, [policy], minimize, maximize, require)
        if problem.uncertainty is None:
            raise ProblemError(
                "nothing is uncertain here. Add an [uncertainty] table to the problem file, with a line such as "
                f"parameters.beta = [0.2, 0.4]; {option('plan')} then tries a saved plan on that file"
            )
        if saved:
            saved = _with_changed_decisions(saved, problem, [*(set or ()), *problem.scenarios.get(scenario or "", ())])
            unused = unused_options(options, _SAMPLE_RUNS, "the plan is given, so nothing is optimised")
        else:
            unused = unused_in_solves(options, problem, [policy], _SAMPLE_RUNS)
        unused += unused_values(set, problem, [policy])
        from policyopt.studies.stress.study import stress as run_study

        with solving(options, progress) as solve_options:
            return with_warnings(run_study(problem, policy, saved, count, solve_options), unused)


def _is_saved(source: Location) -> bool:
    """Whether a path names a saved answer, and not a problem file."""
    path = user_path(source)
    return path.suffix == ".json" or os.path.isfile(path / RESULT_FILE)


def _result_in(source: Result | Location, policy: str | None) -> Result:
    """The one result that an answer holds. Of a saved comparison, the policy's or else the best."""
    answer: Part
    if isinstance(source, Result):
        answer, file = source, ""
    else:
        answer, file = read_result(user_path(source), lambda kind: kind_named(kind).type), str(source)
    with located(file=file):
        if isinstance(answer, Comparison):
            return answer.result(policy or answer.results[0].policy)
        result = answer.result if isinstance(answer, Stress) else answer
        if not isinstance(result, Result):
            raise ProblemError("this holds no single plan; use what solve, simulate or compare saved")
        if policy not in (None, result.policy):
            raise ProblemError(
                f"this plan is of the policy {result.policy}, not {policy}; leave out {option('policy')}"
            )
        return result


def _with_changed_decisions(saved: Result, problem: Problem, changed: Collection[str]) -> Result:
    """The saved plan, with the value at which the problem fixes each decision that `changed` names."""
    decisions = compiled_problem(problem, saved.policy).decisions
    fixed = {name: bounds.low for name, bounds in decisions.items() if name in changed and name in saved.decisions}
    return saved.model_copy(update={"decisions": saved.decisions | fixed})
