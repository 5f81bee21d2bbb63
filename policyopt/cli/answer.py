"""The course of every command that answers a question: check --out, work, save, print, exit."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import typer

from policyopt.cli.console import Status, progress_shown, say, show
from policyopt.io.folder import check_folder, holds_result, write_folder
from policyopt.problem.errors import ProblemError
from policyopt.problem.progress import Progress

Answer = TypeVar("Answer")

_STATUS = {"infeasible": Status.INFEASIBLE, "failed": Status.FAILED}


def answer(
    of_type: type[Answer], work: Callable[[Progress], Answer], *, file: str, json: bool, out: Path | None
) -> None:
    from policyopt.report.kinds import kind_of

    kind, inputs = kind_of(of_type), [Path(file)]
    if out is not None:
        check_folder(out, kind.files, inputs)
    with progress_shown() as progress:
        found = work(progress)
    status, note = _STATUS.get(kind.status(found), Status.ANSWER), ""
    saved_in = None
    try:
        if out is not None and status == Status.FAILED and holds_result(out):
            note = f"This run failed, so {out} still holds the earlier result."
        elif out is not None:
            written = write_folder(out, kind.contents(found), inputs)
            note, saved_in = f"Wrote {', '.join(path.name for path in written)} in {out}", out
    finally:
        # An answer that cannot be saved is still shown.
        with _printing(note):
            if json:
                sys.stdout.buffer.write(kind.json(found).encode())
                sys.stdout.flush()
            else:
                show(kind.saved_text(found, saved_in) if saved_in and kind.saved_text else kind.text(found))
    if note:
        say(note)
    raise typer.Exit(status)


@contextmanager
def _printing(note: str) -> Iterator[None]:
    """Standard output may be a file on a full disk."""
    try:
        yield
    except BrokenPipeError:  # as under `| head`, which Typer ends quietly
        raise
    except OSError as error:
        # Python would otherwise try what is left in the buffer again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise ProblemError(f"cannot print the answer: {error.strerror}. {note}".strip()) from None
