"""The command `policyopt simulate`."""

from typing import Any

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run, without_solve_options


@options.takes(options.SET, options.SCENARIO, options.REQUIRE, *options.OUTPUT, options.SEED, options.TOLERANCE)
def simulate(file: options.File, policy: options.Policy = None, **shared: Any) -> None:
    """Show what a fixed plan does. Fix any decisions with --set."""
    shared = without_solve_options("simulate", shared)
    run(policyopt.simulate, policyopt.Result, file, policy=policy, **shared)
