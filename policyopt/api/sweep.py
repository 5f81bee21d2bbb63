"""`sweep`."""

from collections.abc import Sequence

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
from policyopt.problem.problem import Problem
from policyopt.problem.progress import Progress, silent
from policyopt.studies.question import asked
from policyopt.studies.sweep.answer import SCENARIO, Sweep
from policyopt.studies.sweep.axes import Vary, axes_of, is_scenario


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
    seed: int | None = None,
    tolerance: float | None = None,
    trials: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    storage: Location | None = None,
    progress: Progress = silent,
) -> Sweep:
    """The best plan at each value of one name or two, as in `vary={"beta": [0.2, 0.3]}` or `{"beta": "0.2:0.4:5"}`.

    The name `scenario` takes the file's scenarios, and all of them are the default. With `hold`, the best plan of the
    problem as stated is replayed at each point instead. A point that fails raises no error: look at `failures`.
    """
    options = checked_options(
        seed=seed, tolerance=tolerance, trials=trials, jobs=jobs, scheduler=scheduler, storage=storage
    )
    with stated_problem(problem, set, scenario) as stated:
        stated = asked(stated, [policy], minimize, maximize, require)
        axes = axes_of(stated, vary)
        if SCENARIO in axes and is_scenario(stated, SCENARIO):
            if scenario is not None:
                raise ProblemError("this sweep is over scenarios; choose some with --vary scenario=A,B", "--scenario")
            # What is set overrides a scenario, here as elsewhere.
            scenarios = {
                name: {key: value for key, value in own.items() if key not in (set or {})}
                for name, own in stated.scenarios.items()
            }
            stated = stated.replace(scenarios=scenarios)
        idle = idle_values(stated, policy, {**(set or {}), **dict.fromkeys(axes, 0.0)})
        idle += [
            f"Setting {name} has no effect, since it is varied." for name in set or {} if name in axes and not hold
        ]
        idle += idle_trials(stated, [policy], options)
        from policyopt.optimize.options import SolveOptions
        from policyopt.studies.sweep.study import sweep as study

        with interruptible(progress) as report:
            return with_warnings(study(stated, policy, axes, SolveOptions(**options, progress=report), hold=hold), idle)
