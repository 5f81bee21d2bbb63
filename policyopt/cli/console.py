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
from policyopt.report.document import Document
from policyopt.report.render.plain import plain_text
from policyopt.report.render.terminal import renderable

LOG_EVERY = 5.0
"""Seconds between lines of progress where standard error is not a terminal."""

REPEAT_EVERY = 30.0
"""Seconds after which an unchanged line of progress is repeated, to show that the work goes on."""


class Status(IntEnum):
    """The exit status of a command."""

    ANSWER = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    FAILED = 4
    INTERRUPTED = 130


def show(content: Document | RenderableType) -> None:
    """Print a document or a Rich object on standard output: in colour on a terminal, and otherwise as plain text."""
    console = Console(highlight=False)
    if console.is_terminal:
        console.print(renderable(content) if isinstance(content, Document) else content)
    else:
        print(plain_text(content), flush=True)


def say(message: str) -> None:
    """Print one line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def print_warnings() -> Iterator[None]:
    """Print each warning about the input once, as a plain line without Python's file and source."""
    show_other_warning = warnings.showwarning
    printed: set[str] = set()

    def show_warning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, ProblemWarning):
            show_other_warning(message, category, *where, **more)
        elif str(message) not in printed:
            printed.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        yield


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Show progress: one line that rewrites itself on a terminal, and elsewhere a line now and then."""
    console = Console(stderr=True)
    with _spinner(console) if console.is_interactive else _log_lines() as report:
        yield report


@contextmanager
def _spinner(console: Console) -> Iterator[Progress]:
    """Show the latest message beside a spinner and the time elapsed."""
    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Display(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task("starting", total=None)
        yield lambda message: display.update(task, description=printable(message))


@contextmanager
def _log_lines() -> Iterator[Progress]:
    """Print the latest message from a thread, once the work has lasted a while."""
    latest = "working"
    began = time.monotonic()
    done = threading.Event()

    def report(message: str) -> None:
        nonlocal latest
        latest = message

    def log() -> None:
        printed, printed_at = "", 0.0
        while not done.wait(LOG_EVERY):
            elapsed = time.monotonic() - began
            if latest != printed or elapsed - printed_at >= REPEAT_EVERY:
                printed, printed_at = latest, elapsed
                say(f"[{elapsed:.0f} s] {printed}")

    thread = threading.Thread(target=log, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        done.set()
        thread.join()
