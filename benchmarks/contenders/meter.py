"""What a piece of work costs. Every contender is a script that runs in a fresh process and ends with `report`."""

import json
import resource
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def cpu_seconds() -> float:
    """The CPU time used so far. Child processes count, such as GEKKO's solver and the C compiler."""
    both = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(used.ru_utime + used.ru_stime for used in both)


def peak_megabytes() -> float:
    """The peak resident memory of this process or its largest child.

    Linux's `ru_maxrss` for this process would begin at its parent's.
    """
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return max(int(status["VmHWM"].split()[0]), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) / 1024


def report(work: Callable[..., dict[str, Any]]) -> None:
    """Call `work` with the arguments on the command line, and print its answer and its cost as a last line of JSON."""
    arguments, resident, began = json.loads(sys.argv[1]), peak_megabytes(), cpu_seconds()
    answer = work(**arguments)
    cost = {"seconds": cpu_seconds() - began, "megabytes": peak_megabytes(), "resident": resident}
    print("\n" + json.dumps(answer | cost))
