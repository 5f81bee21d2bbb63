"""What every public function does around its own work: load the problem, and keep Ctrl-C working."""

import io
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr
from datetime import date
from typing import Any

from policyopt.io.problem_file import Location, load
from policyopt.optimize.options import SolveOptions
from policyopt.problem.deadline import current_deadline
from policyopt.problem.errors import located
from policyopt.problem.problem import Problem
from policyopt.problem.progress import Progress
from policyopt.problem.spelling import option
from policyopt.studies.question import in_scenario

Values = Mapping[str, float | str | date]

_STOPPING = "checking the best plan so far; Ctrl-C again ends at once"


@contextmanager
def open_problem(source: Problem | Location, values: Values | None, scenario: str | None = None) -> Iterator[Problem]:
    """The problem in its scenario, then with its changed values. Any ProblemError raised inside names its file."""
    problem = source if isinstance(source, Problem) else load(source)
    with located(file=str(source) if isinstance(source, str | os.PathLike) else ""):
        if scenario is not None:
            problem = in_scenario(problem, scenario)
        with located(option("set")):
            problem = problem.with_values(values or {})
        yield problem


@contextmanager
def interruptible(progress: Progress) -> Iterator[Progress]:
    """A progress callback that makes Ctrl-C end the work in this block.

    CasADi takes Ctrl-C for one failed solve and goes on, so it is raised again when the work next reports. If the
    deadline has an `interrupt`, the first Ctrl-C only brings that about, and it is the second that ends the work.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield progress
        return
    pressed = threading.Event()
    redirection = ExitStack()
    deadline = current_deadline()

    def interrupt(*_: object) -> None:
        if deadline.interrupt and not deadline.interrupted:
            deadline.interrupt.request()
            progress(_STOPPING)
            return
        pressed.set()
        redirection.enter_context(redirect_stderr(io.StringIO()))  # or CasADi would print a warning of its own
        raise KeyboardInterrupt

    def report(message: str) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        progress(_STOPPING if deadline.interrupted else message)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield report
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        redirection.close()
        if pressed.is_set():
            raise KeyboardInterrupt


@contextmanager
def solving(options: Mapping[str, Any], progress: Progress) -> Iterator[SolveOptions]:
    """The checked keywords as `SolveOptions`, for a block that Ctrl-C can end."""
    with interruptible(progress) as report:
        yield SolveOptions(**options, progress=report)
