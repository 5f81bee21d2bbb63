"""The command line. Commands import what they need as they run, so that `--help` is quick."""

import io
import os
import sys
from collections.abc import Sequence

from policyopt.cli.app import app
from policyopt.cli.console import Status, say
from policyopt.problem.errors import ProblemError, SolverError

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(arguments: Sequence[str] | None = None) -> None:
    # The matrices are small, so threads only compete with each other and with --jobs.
    if not any(setting in os.environ for setting in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="policyopt")
    except KeyboardInterrupt:
        sys.exit(Status.INTERRUPTED)
    except Exception as error:
        if os.environ.get("POLICYOPT_TRACEBACK"):
            raise
        say(f"error: {_message(error)}")
        sys.exit(Status.BAD_INPUT if isinstance(error, ProblemError) else Status.FAILED)


def _message(error: Exception) -> str:
    if isinstance(error, ProblemError | SolverError):
        return str(error)
    cause = " ".join(str(error).split())[:300]
    return f"unexpected {type(error).__name__}: {cause} (set POLICYOPT_TRACEBACK=1 to see where)"
