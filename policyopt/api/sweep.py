"""The public function `sweep`."""

from collections.abc import Sequence
from typing import Unpack

from policyopt.api.keywords import takes_solve_options
from policyopt.api.no_effect import MANY_SOLVES, unused_in_solves, unused_value, unused_values, with_warnings
from policyopt.api.shared import Values, open_problem, solving
from policyopt.io.problem_file import Location
from policyopt.optimize.options import SolveKeywords
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem
from policyopt.problem.progress import Progress, silent
from policyopt.problem.spelling import option
from policyopt.studies.question import restate
from policyopt.studies.sweep.answer import SCENARIO, Sweep
from policyopt.studies.sweep.axes import Vary, axes_of, is_scenario


@takes_solve_options
def sweep(
    problem: Problem | Location,
    *,
    vary: Vary | None = None,
    hold: bool = False,
    policy: str | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Sequence[str] | None = None,
    progress: Progress = silent,
    **options: Unpack[SolveKeywords],
) -> Sweep:
    """Find the best plan at each value of one name, or at each pair of values of two.

    Args:
        vary: The values of each name, as a list or as "LOW:HIGH:COUNT": {"beta": [0.2, 0.3]} or {"beta": "0.2:0.4:5"}.
            The name "scenario" takes the problem's scenarios. Default: all the scenarios.
        hold: Whether to keep the best plan of the problem as stated, and only replay it at each point.

    Returns:
        A result for each point. A point that fails raises no error: look at `failures`.

    Raises:
        ProblemError: If the problem or an argument cannot be used.
        SolverError: If every point fails.

    Example:
        >>> import policyopt
        >>> answer = policyopt.sweep("one_lockdown", policy="at_once", vary={"beta": "0.4:0.6:3"})
        >>> [point.varied["beta"] for point in answer.results]
        [0.4, 0.5, 0.6]
    """
    values = set or {}
    with open_problem(problem, values, scenario) as problem:
        problem = restate(problem, [policy], minimize, maximize, require)
        axes = axes_of(problem, vary)
        if SCENARIO in axes and is_scenario(problem, SCENARIO):
            if scenario is not None:
                example = option("vary", "scenario=A,B", '{"scenario": ["A", "B"]}')
                raise ProblemError(f"this sweep is over scenarios; choose some with {example}", option("scenario"))
            problem = _without_in_scenarios(problem, values)
        # A held plan is optimised before anything is varied.
        overridden = [] if hold else list(axes)
        unused = unused_values(dict.fromkeys([*values, *axes]), problem, [policy])
        unused += [unused_value(name, "it is varied") for name in values if name in overridden]
        unused += unused_in_solves(options, problem, [policy], MANY_SOLVES, fixed=overridden)
        from policyopt.studies.sweep.study import sweep as run_study

        with solving(options, progress) as solve_options:
            return with_warnings(run_study(problem, policy, axes, solve_options, hold=hold), unused)


def _without_in_scenarios(problem: Problem, values: Values) -> Problem:
    """The problem whose scenarios leave these names alone, so that what is set overrides a scenario."""
    scenarios = {
        scenario: {name: value for name, value in changes.items() if name not in values}
        for scenario, changes in problem.scenarios.items()
    }
    return problem.replace(scenarios=scenarios)
