"""The command `policyopt solve`."""

from typing import Any

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run


@options.takes(*options.QUESTION, *options.OUTPUT, *options.SOLVING)
def solve(file: options.File, policy: options.Policy = None, **shared: Any) -> None:
    """Find the best plan of one policy, and check it."""
    run(policyopt.solve, policyopt.Result, file, policy=policy, **shared)
