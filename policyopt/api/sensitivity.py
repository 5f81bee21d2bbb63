"""`sensitivity`."""

import math
from collections.abc import Sequence
from numbers import Real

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
from policyopt.studies.question import asked
from policyopt.studies.sensitivity.answer import Sensitivity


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
    seed: int | None = None,
    tolerance: float | None = None,
    trials: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    storage: Location | None = None,
    progress: Progress = silent,
) -> Sensitivity:
    """How the best cost moves with each parameter, with each limit, and with a start that is `late` (a week).

    Each of `parameters` (by default all) is lowered and raised by the share `change` (0.1), and the plan re-optimised.
    """
    options = checked_options(
        seed=seed, tolerance=tolerance, trials=trials, jobs=jobs, scheduler=scheduler, storage=storage
    )
    change = 0.1 if change is None else change
    if not (isinstance(change, Real) and 1e-4 <= change < 1):
        raise ProblemError(f"expected a share from 0.0001 to below 1, such as 0.2 for 20%, not {change!r}", "change")
    if late is not None and not (isinstance(late, Real) and 0 < late < math.inf):
        raise ProblemError(f"expected a positive length of time, not {late!r}", "late")
    with stated_problem(problem, set, scenario) as stated:
        stated = asked(stated, [policy], minimize, maximize, require)
        if not compiled_problem(stated, policy).costs:
            raise ProblemError("there is no cost whose sensitivity to show; add one, or use --minimize", "costs")
        idle, names = idle_values(stated, policy, set), [parameters] if isinstance(parameters, str) else parameters
        idle += idle_trials(stated, [policy], options)
        from policyopt.optimize.options import SolveOptions
        from policyopt.studies.sensitivity.study import sensitivity as study

        with interruptible(progress) as report:
            settings = SolveOptions(**options, progress=report)
            found = study(stated, policy, settings, parameters=names, change=float(change), late=late and float(late))
            return with_warnings(found, idle)
