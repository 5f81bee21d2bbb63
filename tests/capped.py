"""The command line in a process of its own, under caps on its memory and CPU time."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

import pytest

_CAPS = """
import json, os, resource, signal, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
signal.signal(signal.SIGINT, signal.default_int_handler)
from policyopt.cli import console, main
console.LOG_EVERY = 1e6
"""

# One process runs many commands, since starting it takes longer than most of them.
_EACH = """
for arguments in json.load(sys.stdin):
    try:
        main(arguments)
    except SystemExit as ending:
        print(f"\\0{ending.code or 0:d}\\0", end="", flush=True)
        print("\\0", end="", file=sys.stderr, flush=True)
"""


class Ending(NamedTuple):
    """A command's exit status, standard output and standard error."""

    status: int
    out: str
    error: str


def run_script(script, folder, stdin=""):
    """Run Python code under the caps. It leads its own process group, as a command at a terminal does."""
    if sys.platform != "linux":
        pytest.skip("these caps need Linux")
    environment = {**os.environ, "POLICYOPT_TRACEBACK": "", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    process = subprocess.run(
        [sys.executable, "-B", "-c", _CAPS + script],  # under a cap on file size, Python would cache half a module
        cwd=folder,
        env=environment,
        input=stdin,
        capture_output=True,
        text=True,
        start_new_session=True,
        timeout=900,
        check=False,
    )
    return Ending(process.returncode, process.stdout, process.stderr)


def run_commands(commands, folder, setup=""):
    """Run each of a table of argument lists, and return how each ends."""
    status, out, error = run_script(setup + _EACH, folder, json.dumps(list(commands.values())))
    outs, errors = out.split("\0"), error.split("\0")
    assert status == 0, f"{list(commands)[min(len(errors), len(commands)) - 1]} ended the process: {errors[-1]}"
    assert not errors[-1]
    return {
        name: Ending(int(outs[2 * index + 1]), outs[2 * index], errors[index]) for index, name in enumerate(commands)
    }
