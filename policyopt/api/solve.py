"""`solve` and `simulate`."""

from __future__ import annotations

from collections.abc import Sequence

from policyopt.api.shared import (
    Values,
    checked_options,
    idle_options,
    idle_values,
    interruptible,
    stated_problem,
    with_warnings,
)
from policyopt.io.problem_file import Location
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.results.result import Result
from policyopt.studies.question import asked


def solve(
    problem: Problem | Location,
    *,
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
    storage: Location | None = None,
    progress: Progress = silent,
) -> Result:
    """The best plan found for one policy (by default the first), replayed by the reference simulator.

    `set` changes parameters, initial values, `horizon` or `aftermath`, or fixes decisions. `tolerance` is
    how close to the optimal objective to aim, as a share (1e-4). `seed` (0), `trials`, `jobs` (1) and
    `storage` steer the search. Look at the result's `status`: "infeasible" and "failed" raise no error.

    `scenario` names values in the file, which `set` overrides. `minimize` or `maximize` replaces the costs, which
    are then reported as outputs; a maximised `objective` is negated. `require` adds constraints.
    """
    options = checked_options(seed=seed, tolerance=tolerance, trials=trials, jobs=jobs, storage=storage)
    with stated_problem(problem, set, scenario) as stated:
        stated = asked(stated, [policy], minimize, maximize, require)
        idle = idle_options(compiled_problem(stated, policy), options) + idle_values(stated, policy, set)
        from policyopt.optimize.options import SolveOptions
        from policyopt.studies.solve import solve_policy

        with interruptible(progress) as report:
            return with_warnings(solve_policy(stated, policy, SolveOptions(**options, progress=report)).result, idle)


def simulate(
    problem: Problem | Location,
    *,
    policy: str | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    require: str | Sequence[str] | None = None,
    progress: Progress = silent,
) -> Result:
    """Run a fixed plan in the reference simulator. `set` must fix any decisions."""
    with stated_problem(problem, set, scenario) as stated:
        stated = asked(stated, [policy], require=require)
        idle = idle_values(stated, policy, set)
        from policyopt.optimize.solve import simulate as replay

        with interruptible(progress) as report:
            return with_warnings(replay(stated, policy=policy, progress=report), idle)
