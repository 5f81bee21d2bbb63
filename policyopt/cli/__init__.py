"""The command line. Commands import what they need as they run, so that `--help` is quick."""

import io
import os
import sys
from collections.abc import Sequence

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    # The matrices are small, so threads only compete with each other and with --jobs.
    """Run the command line and exit. By default the arguments are those of the process."""
    if not any(variable in os.environ for variable in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        _run(arguments)
    except (KeyboardInterrupt, SystemExit) as ending:
        # Typer turns Ctrl-C into an exit.
        if isinstance(ending, SystemExit) and ending.code != _INTERRUPTED:
            raise
        print("interrupted", file=sys.stderr, flush=True)
        sys.exit(_INTERRUPTED)


def _run(arguments: Sequence[str] | None) -> None:
    # Imported here, so that Ctrl-C shows no traceback even this early.
    """Run a command, and turn any error into one line and an exit status."""
    from policyopt.cli.app import app
    from policyopt.cli.console import Status, print_warnings, say
    from policyopt.problem.errors import ProblemError, SolverError, in_words
    from policyopt.problem.spelling import spelled_as_flags

    try:
        with print_warnings(), spelled_as_flags():
            app(arguments, prog_name="policyopt")
    except Exception as error:
        if os.environ.get("POLICYOPT_TRACEBACK"):
            raise
        hint = "" if isinstance(error, ProblemError | SolverError) else " (set POLICYOPT_TRACEBACK=1 to see where)"
        say(f"error: {in_words(error)}{hint}")
        sys.exit(Status.BAD_INPUT if isinstance(error, ProblemError) else Status.FAILED)
