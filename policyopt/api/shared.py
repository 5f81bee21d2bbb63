"""What every command does before and after its own work."""

from __future__ import annotations

import io
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from datetime import date
from numbers import Integral, Real
from typing import Any, TypeVar

from policyopt.io.problem_file import Location, load
from policyopt.problem import limits
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.results.result import Notice, Part
from policyopt.results.warnings import Code
from policyopt.studies.question import in_scenario

Values = Mapping[str, float | str | date]
Answer = TypeVar("Answer", bound=Part)

_RANGES = {"seed": (0, 2**32 - 1), "trials": (1, limits.TRIALS), "jobs": (1, limits.JOBS)}


@contextmanager
def stated_problem(source: Problem | Location, values: Values | None, scenario: str | None = None) -> Iterator[Problem]:
    """The problem in its scenario, then with its changed values. Any ProblemError raised inside names its file.

    `studies.question.asked` adds what --minimize, --maximize and --require say.
    """
    problem = source if isinstance(source, Problem) else load(source)
    with located(file=str(source) if isinstance(source, str | os.PathLike) else ""):
        if scenario is not None:
            problem = in_scenario(problem, scenario)
        with located("--set"):
            problem = problem.with_values(values or {})
        yield problem


@contextmanager
def interruptible(progress: Progress) -> Iterator[Progress]:
    """CasADi takes Ctrl-C for one failed solve and goes on, so raise it again when the work next reports."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield progress
        return
    pressed, hush = threading.Event(), ExitStack()

    def interrupt(*_: object) -> None:
        pressed.set()
        hush.enter_context(redirect_stderr(io.StringIO()))  # or CasADi would print a warning of its own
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
        hush.close()
        if pressed.is_set():
            raise KeyboardInterrupt


def checked_options(**given: object) -> dict[str, Any]:
    return {name: _checked(name, value) for name, value in given.items() if value is not None}


def _checked(option: str, value: Any) -> Any:
    if option == "storage":
        return os.fspath(value)
    if option == "scheduler":
        return str(value)
    if option == "tolerance":
        if not (isinstance(value, Real) and 1e-8 <= float(value) <= 0.1):
            raise ProblemError(f"expected a number from 1e-8 to 0.1, such as 1e-6, not {value!r}", option)
        return float(value)
    least, most = _RANGES.get(option, (1, 2**32 - 1))
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise ProblemError(f"expected a whole number from {least} to {most:,}, not {shown(value)}", option)
    return int(value)


def idle_options(compiled: CompiledProblem, options: Mapping[str, object]) -> list[str]:
    if compiled.free_decisions:
        return []
    idle = [name for name in options if name in ("trials", "jobs", "storage") or not compiled.free_controls]
    free = "no decisions to search" if compiled.free_controls else "nothing left to choose"
    return [f"The option {name} has no effect, since the policy {compiled.policy} has {free}." for name in idle]


def idle_trials(problem: Problem, policies: Sequence[str | None], options: Mapping[str, object]) -> list[str]:
    """For a study of many solves, in which `jobs` and `storage` always have a use."""
    cases = [compiled_problem(problem, policy) for policy in policies]
    if "trials" not in options or any(compiled.free_decisions for compiled in cases):
        return []
    return idle_options(cases[0], {"trials": options["trials"]})


def idle_values(problem: Problem, policy: str | None, values: Values | None) -> list[str]:
    compiled = compiled_problem(problem, policy)
    others = {name for other in problem.policies.values() for name in other.choose} - compiled.decisions.keys()
    return [
        f"Setting {name} has no effect, since it is not a decision of the policy {compiled.policy}."
        for name in values or {}
        if name in others
    ]


def with_warnings(answer: Answer, messages: list[str]) -> Answer:
    notices = [Notice(code=Code.NO_EFFECT, message=message) for message in messages]
    return answer.model_copy(update={"warnings": [*dict(answer)["warnings"], *notices]})
