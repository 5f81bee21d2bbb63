"""The steps of every command that answers a question: check --out, work, save, print, exit."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import typer

from policyopt.cli.console import Status, say, show, show_progress
from policyopt.cli.options import parse_values
from policyopt.io.folder import check_folder, holds_result, write_folder
from policyopt.optimize.options import OPTIONS
from policyopt.problem.deadline import Deadline, Interrupt, under
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.spelling import flag

Answer = TypeVar("Answer")

_EXIT_STATUS = {"infeasible": Status.INFEASIBLE, "failed": Status.FAILED}


def run(
    function: Callable[..., Answer],
    answer_type: type[Answer],
    *files: str,
    json: bool,
    out: Path | None,
    **keywords: Any,
) -> None:
    """Call a public function with a command's files and options, then save and print its answer, and exit."""
    from policyopt.report.kinds import kind_of

    if "set" in keywords:
        keywords["set"] = parse_values(keywords["set"])
    kind = kind_of(answer_type)
    inputs = [Path(file) for file in files]
    if out is not None:
        check_folder(out, kind.files, inputs)
    # A cluster's workers cannot be told to stop, so there Ctrl-C ends the command at once.
    searches_here = "time_limit" in keywords and keywords.get("scheduler") is None
    with _stopped_by_ctrl_c(searches_here) as deadline, show_progress() as progress:
        if "progress" in inspect.signature(function).parameters:
            keywords["progress"] = progress
        answer = function(*files, **keywords)
    status = _EXIT_STATUS.get(kind.status(answer), Status.ANSWER)
    note = ""
    saved_in = None
    try:
        if out is not None and (status == Status.FAILED or deadline.interrupted) and holds_result(out):
            ending = "was interrupted" if deadline.interrupted else "failed"
            note = f"This run {ending}, so {out} still holds the earlier result."
        elif out is not None:
            written = write_folder(out, kind.contents(answer), inputs)
            note = f"Wrote {', '.join(path.name for path in written)} in {out}"
            saved_in = out
    finally:
        # An answer that cannot be saved is still shown.
        with _printing(note):
            if json:
                sys.stdout.buffer.write(kind.json(answer).encode())
                sys.stdout.flush()
            elif saved_in and kind.saved_text:
                show(kind.saved_text(answer, saved_in))
            else:
                show(kind.text(answer))
    if note:
        say(note)
    raise typer.Exit(Status.INTERRUPTED if deadline.interrupted else status)


@contextmanager
def _stopped_by_ctrl_c(searches: bool) -> Iterator[Deadline]:
    """A deadline that the first Ctrl-C brings about, for work that `searches`. Left with no answer, it just ends."""
    interrupt = Interrupt() if searches else None
    with under(Deadline(interrupt=interrupt)) as deadline:
        try:
            yield deadline
        except SolverError:
            if deadline.interrupted:
                raise KeyboardInterrupt from None
            raise
        finally:
            if interrupt:
                interrupt.close()


def without_solve_options(command: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a command that optimises nothing, less the options of a solve. Each one given gets a warning."""
    for name in OPTIONS:
        if keywords.get(name) is not None:
            say(f"warning: {flag(name)} has no effect, since {command} optimises nothing")
    return {name: value for name, value in keywords.items() if name not in OPTIONS}


@contextmanager
def _printing(note: str) -> Iterator[None]:
    """Turn a failure to print into a ProblemError, since standard output may be a file on a full disk."""
    try:
        yield
    except BrokenPipeError:  # as under `| head`, which Typer ends quietly
        raise
    except OSError as error:
        # Python would otherwise try what is left in the buffer again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise ProblemError(f"cannot print the answer: {error.strerror}. {note}".strip()) from None
