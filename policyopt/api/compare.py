"""`compare`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from policyopt.api.shared import (
    Values,
    checked_options,
    interruptible,
    stated_problem,
    with_warnings,
)
from policyopt.io.problem_file import Location
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.studies.compare.comparison import Comparison
from policyopt.studies.question import asked


def compare(
    problem: Problem | Location,
    *,
    policy: str | Sequence[str] | None = None,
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
) -> Comparison:
    """Every policy (or those in `policy`) at its best, ranked beside `none`, with the price of its simplicity.

    The options are those of `solve`. A policy that fails raises no error: look at `failures` and `status`.
    Under uncertainty the ranking is by each result's `risk.value`, on the same fresh samples.
    """
    options = checked_options(seed=seed, tolerance=tolerance, trials=trials, jobs=jobs, storage=storage)
    with stated_problem(problem, set, scenario) as stated:
        policies = [policy] if isinstance(policy, str) else list(policy or stated.policies)
        stated = asked(stated, policies, minimize, maximize, require)
        idle = _idle_in_comparison(stated, policies, options, set)
        from policyopt.optimize.options import SolveOptions
        from policyopt.studies.compare.study import compare as rank

        with interruptible(progress) as report:
            return with_warnings(rank(stated, policies, SolveOptions(**options, progress=report)), idle)


def _idle_in_comparison(
    problem: Problem, policies: Sequence[str], options: Mapping[str, object], values: Values | None
) -> list[str]:
    cases = [compiled_problem(problem, name) for name in policies]
    searched = any(compiled.free_decisions for compiled in cases)
    idle = [name for name in options if name in ("trials", "storage") and not searched]
    others = {name for other in problem.policies.values() for name in other.choose}
    others.difference_update(*(compiled.decisions for compiled in cases))
    return [
        *(f"The option {name} has no effect, since no policy compared has decisions to search." for name in idle),
        *(f"Setting {name} has no effect, since no policy compared has it." for name in values or {} if name in others),
    ]
