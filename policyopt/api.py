"""One function for each command, and for each thing to do with an answer."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from policyopt.io.folder import write_folder, write_new
from policyopt.io.problem_file import Location, load, problem_text
from policyopt.io.result_file import read_result
from policyopt.problem.case import Case
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.problem import Problem, case_of
from policyopt.problem.progress import Progress, silent
from policyopt.problem.result import Notice, Part, Result
from policyopt.report.kinds import kind_of
from policyopt.report.terminal import plain_text
from policyopt.studies.compare.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values = Mapping[str, float | str | date]
Answer = TypeVar("Answer", bound=Result | Comparison)


def solve(
    problem: Problem | Location,
    *,
    policy: str | None = None,
    set: Values | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    trials: int | None = None,
    jobs: int | None = None,
    storage: Location | None = None,
    progress: Progress = silent,
) -> Result:
    """The best plan found for one policy (by default the first), replayed by the reference simulator.

    `set` changes parameters, initial values, `horizon` or `aftermath`, or fixes decisions. `tolerance` is
    the relative error aimed for in the objective (1e-4 by default). `seed` (0), `trials`, `jobs` (1) and
    `storage` steer the search. Look at the result's `status`: "infeasible" and "failed" raise no error.
    """
    options = _options(seed=seed, tolerance=tolerance, trials=trials, jobs=jobs, storage=storage)
    with _stated(problem, set) as stated:
        idle = _idle_options(case_of(stated, policy), options) + _idle_values(stated, policy, set)
        from policyopt.optimize.solve import solve as optimise

        with _interruptible(progress) as report:
            return _with_warnings(optimise(stated, policy=policy, progress=report, **options), idle)


def simulate(
    problem: Problem | Location,
    *,
    policy: str | None = None,
    set: Values | None = None,
    progress: Progress = silent,
) -> Result:
    """What a fixed plan does, by the reference simulator. `set` must fix any decisions."""
    with _stated(problem, set) as stated:
        idle = _idle_values(stated, policy, set)
        from policyopt.optimize.solve import simulate as replay

        with _interruptible(progress) as report:
            return _with_warnings(replay(stated, policy=policy, progress=report), idle)


def compare(
    problem: Problem | Location,
    *,
    policy: str | Sequence[str] | None = None,
    set: Values | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    trials: int | None = None,
    jobs: int | None = None,
    storage: Location | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Every policy (or those in `policy`) at its best, ranked beside `none`, with the price of its simplicity.

    The options are those of `solve`. A policy that fails raises no error: look at `failures` and `status`.
    """
    options = _options(seed=seed, tolerance=tolerance, trials=trials, jobs=jobs, storage=storage)
    with _stated(problem, set) as stated:
        policies = [policy] if isinstance(policy, str) else list(policy or stated.policies)
        idle = _idle_in_comparison(stated, policies, options, set)
        from policyopt.optimize.found import Settings
        from policyopt.studies.compare.study import compare as rank

        with _interruptible(progress) as report:
            return _with_warnings(rank(stated, policies, Settings(**options, progress=report)), idle)


def describe(answer: Part) -> str:
    """The text that the command prints for an answer."""
    return plain_text(kind_of(type(answer)).text(answer))


def plot(answer: Part) -> Figure:
    """The figure that `--out` writes for an answer. Its `savefig` writes any format."""
    return kind_of(type(answer)).figure(answer)


def save(what: Part | Problem, path: Location) -> list[Path]:
    """Write an answer's files into a folder, as `--out` does, or a problem into a new TOML file."""
    target = Path(path).expanduser()
    if isinstance(what, Problem):
        return write_new(target.parent, {target.name: problem_text(what).encode()})
    return write_folder(target, kind_of(type(what)).contents(what))


def load_result(path: Location) -> Result | Comparison:
    """A saved answer from its `result.json` or its folder, with its trajectories replayed."""
    saved = read_result(Path(path).expanduser(), {"comparison": Comparison})
    from policyopt.optimize.check import with_trajectories

    with located(file=str(path)):
        if isinstance(saved, Result):
            return with_trajectories(saved)
        lists = {"results": saved.results, "free_forms": saved.free_forms}
        return saved.model_copy(update={key: list(map(with_trajectories, own)) for key, own in lists.items()})


@contextmanager
def _stated(source: Problem | Location, values: Values | None) -> Iterator[Problem]:
    """The problem with its changed values. Any ProblemError raised inside names its file."""
    problem = source if isinstance(source, Problem) else load(source)
    with located(file=str(source) if isinstance(source, str | os.PathLike) else ""):
        with located("--set"):
            problem = problem.with_values(values or {})
        yield problem


@contextmanager
def _interruptible(progress: Progress) -> Iterator[Progress]:
    """CasADi takes Ctrl-C for one failed solve and goes on, so raise it again when the work next reports."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield progress
        return
    pressed = threading.Event()

    def interrupt(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def report(message: str) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        progress(message)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield report
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            raise KeyboardInterrupt


def _options(**given: object) -> dict[str, Any]:
    return {name: _checked(name, value) for name, value in given.items() if value is not None}


def _checked(option: str, value: Any) -> Any:
    if option == "storage":
        return os.fspath(value)
    if option == "tolerance":
        if not (isinstance(value, Real) and 1e-8 <= float(value) <= 0.1):
            raise ProblemError(f"expected a number from 1e-8 to 0.1, such as 1e-6, not {value!r}", option)
        return float(value)
    least = 0 if option == "seed" else 1
    if not (isinstance(value, Integral) and least <= int(value) < 2**32):
        raise ProblemError(f"expected a whole number from {least} to {2**32 - 1}, not {value!r}", option)
    return int(value)


def _idle_options(case: Case, options: Mapping[str, object]) -> list[str]:
    if case.free_decisions:
        return []
    idle = [name for name in options if name in ("trials", "jobs", "storage") or not case.free_controls]
    free = "no decisions to search" if case.free_controls else "nothing left to choose"
    return [f"The option {name} has no effect, since the policy {case.policy} has {free}." for name in idle]


def _idle_values(problem: Problem, policy: str | None, values: Values | None) -> list[str]:
    case = case_of(problem, policy)
    others = {name for other in problem.policies.values() for name in other.choose} - case.decisions.keys()
    return [
        f"Setting {name} has no effect, since it is not a decision of the policy {case.policy}."
        for name in values or {}
        if name in others
    ]


def _idle_in_comparison(
    problem: Problem, policies: Sequence[str], options: Mapping[str, object], values: Values | None
) -> list[str]:
    cases = [case_of(problem, name) for name in policies]
    searched = any(case.free_decisions for case in cases)
    idle = [name for name in options if name in ("trials", "storage") and not searched]
    others = {name for other in problem.policies.values() for name in other.choose}
    others.difference_update(*(case.decisions for case in cases))
    return [
        *(f"The option {name} has no effect, since no policy compared has decisions to search." for name in idle),
        *(f"Setting {name} has no effect, since no policy compared has it." for name in values or {} if name in others),
    ]


def _with_warnings(result: Answer, messages: list[str]) -> Answer:
    notices = [Notice(code="no_effect", message=message) for message in messages]
    return cast(Answer, result.model_copy(update={"warnings": [*result.warnings, *notices]}))
