"""`stress`."""

from __future__ import annotations

import os
from collections.abc import Sequence

from policyopt.api.shared import Values, checked_options, idle_values, interruptible, stated_problem, with_warnings
from policyopt.io.problem_file import Location
from policyopt.io.result_file import RESULT_FILE, read_result
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.paths import user_path
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.problem.schema.uncertainty import MOST_FRESH
from policyopt.report.kinds import kind_named
from policyopt.results.result import Result
from policyopt.studies.compare.comparison import Comparison
from policyopt.studies.question import asked
from policyopt.studies.stress.answer import Stress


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
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Stress:
    """What one plan does over `samples` (1,000 by default) of the problem's `uncertainty`.

    The plan is the policy's best, as `solve` finds it, unless `plan` gives a result, saved or not. A result may also
    stand in for the problem, if it holds an uncertainty. A plan that breaks a constraint raises no error.
    """
    options = checked_options(samples=samples, seed=seed, jobs=jobs, scheduler=scheduler)
    if (count := options.pop("samples", None)) and not 2 <= count <= MOST_FRESH:
        raise ProblemError(f"expected from 2 to {MOST_FRESH:,}, not {count}", "samples")
    if isinstance(problem, Result) or (not isinstance(problem, Problem) and _is_saved(problem)):
        if plan is not None:
            raise ProblemError("a result has a plan of its own; give a problem file beside --plan", "plan")
        plan = _result(problem, policy)
        problem = plan.problem
    saved = None if plan is None else _result(plan, policy)
    policy = saved.policy if saved else policy
    with stated_problem(problem, set, scenario) as stated:
        stated = asked(stated, [policy], minimize, maximize, require)
        if stated.uncertainty is None:
            raise ProblemError(
                "nothing is uncertain here. Add an [uncertainty] table to the problem file, with a line such as "
                "parameters.beta = [0.2, 0.4]; --plan then tries a saved plan on that file"
            )
        if saved:
            changed = {*(set or ()), *stated.scenarios.get(scenario or "", ())} & saved.decisions.keys()
            fixed = {
                name: own.low for name, own in compiled_problem(stated, policy).decisions.items() if name in changed
            }
            saved = saved.model_copy(update={"decisions": saved.decisions | fixed})
        from policyopt.optimize.options import SolveOptions
        from policyopt.studies.stress.study import stress as test

        with interruptible(progress) as report:
            found = test(stated, policy, saved, count, SolveOptions(**options, progress=report))
        return with_warnings(found, idle_values(stated, policy, set))


def _is_saved(source: Location) -> bool:
    path = user_path(source)
    return path.suffix == ".json" or os.path.isfile(path / RESULT_FILE)


def _result(source: Result | Location, policy: str | None) -> Result:
    """Of a saved comparison, the policy's result or else the best."""
    found = source if isinstance(source, Result) else read_result(user_path(source), lambda n: kind_named(n).type)
    with located(file="" if isinstance(source, Result) else str(source)):
        if isinstance(found, Comparison):
            return found.result(policy or found.results[0].policy)
        found = found.result if isinstance(found, Stress) else found
        if not isinstance(found, Result):
            raise ProblemError("this holds no single plan; use what solve, simulate or compare saved")
        if policy not in (None, found.policy):
            raise ProblemError(f"this plan is of the policy {found.policy}, not {policy}; leave out --policy")
        return found
