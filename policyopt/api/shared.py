"""What every command does before and after its own work."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from numbers import Integral, Real
from typing import Any, TypeVar

from policyopt.io.problem_file import Location, load
from policyopt.problem.case import Case
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.problem import Problem, case_of
from policyopt.problem.progress import Progress
from policyopt.problem.result import Notice, Part
from policyopt.studies.question import in_scenario

Values = Mapping[str, float | str | date]
Answer = TypeVar("Answer", bound=Part)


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
    least = 0 if option == "seed" else 1
    if not (isinstance(value, Integral) and least <= int(value) < 2**32):
        raise ProblemError(f"expected a whole number from {least} to {2**32 - 1}, not {value!r}", option)
    return int(value)


def idle_options(case: Case, options: Mapping[str, object]) -> list[str]:
    if case.free_decisions:
        return []
    idle = [name for name in options if name in ("trials", "jobs", "storage") or not case.free_controls]
    free = "no decisions to search" if case.free_controls else "nothing left to choose"
    return [f"The option {name} has no effect, since the policy {case.policy} has {free}." for name in idle]


def idle_values(problem: Problem, policy: str | None, values: Values | None) -> list[str]:
    case = case_of(problem, policy)
    others = {name for other in problem.policies.values() for name in other.choose} - case.decisions.keys()
    return [
        f"Setting {name} has no effect, since it is not a decision of the policy {case.policy}."
        for name in values or {}
        if name in others
    ]


def with_warnings(answer: Answer, messages: list[str]) -> Answer:
    notices = [Notice(code="no_effect", message=message) for message in messages]
    return answer.model_copy(update={"warnings": [*dict(answer)["warnings"], *notices]})
