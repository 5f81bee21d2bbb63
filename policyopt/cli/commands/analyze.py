"""The command `policyopt analyze`."""

from typing import Annotated, Any

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run, without_solve_options

Critical = Annotated[
    list[str] | None,
    Option("--critical", metavar="NAME", help="Find this parameter's critical value and Hopf threshold. Repeatable."),
]
Map = Annotated[
    int | None,
    Option("--map", metavar="N", help="Map a rule's fates on N by N thresholds; 0 for no map. Default: 12, if quick."),
]


@options.takes(options.SET, *options.OUTPUT, options.SEED, options.TOLERANCE)
def analyze(
    file: options.File, policy: options.Policy = None, critical: Critical = None, map: Map = None, **shared: Any
) -> None:
    """Show R0, equilibria, critical values and where a switching rule leads."""
    shared = without_solve_options("analyze", shared)
    run(policyopt.analyze, policyopt.Analysis, file, policy=policy, critical=critical, map=map, **shared)
