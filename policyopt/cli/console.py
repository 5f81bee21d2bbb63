"""How every command prints, shows progress, and ends."""

import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from rich.console import Console, RenderableType
from rich.progress import Progress as Display
from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

from policyopt.io.printable import printable
from policyopt.problem.errors import ProblemWarning
from policyopt.problem.progress import Progress
from policyopt.report.terminal import plain_text

LOG_EVERY = 5.0
"""Seconds between lines of progress where standard error is not a terminal."""

REPEAT_EVERY = 30.0


class Status(IntEnum):
    ANSWER = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    FAILED = 4


def show(text: RenderableType) -> None:
    console = Console(highlight=False)
    if console.is_terminal:
        console.print(text)
    else:
        print(plain_text(text), flush=True)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def warnings_said() -> Iterator[None]:
    """Each warning about the input once, as a plain line without Python's file and source."""
    usual, said = warnings.showwarning, set[str]()

    def show_warning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, ProblemWarning):
            usual(message, category, *where, **more)
        elif str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        yield


@contextmanager
def progress_shown() -> Iterator[Progress]:
    """One line that rewrites itself on a terminal; elsewhere, a line now and then once the work is long."""
    console = Console(stderr=True)
    with _live(console) if console.is_interactive else _logged() as report:
        yield report


@contextmanager
def _live(console: Console) -> Iterator[Progress]:
    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Display(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task("starting", total=None)
        yield lambda message: display.update(task, description=printable(message))


@contextmanager
def _logged() -> Iterator[Progress]:
    latest, began, done = "working", time.monotonic(), threading.Event()

    def report(message: str) -> None:
        nonlocal latest
        latest = message

    def log() -> None:
        said, said_at = "", 0.0
        while not done.wait(LOG_EVERY):
            elapsed = time.monotonic() - began
            if latest != said or elapsed - said_at >= REPEAT_EVERY:
                said, said_at = latest, elapsed
                say(f"[{elapsed:.0f} s] {said}")

    thread = threading.Thread(target=log, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        done.set()
        thread.join()
