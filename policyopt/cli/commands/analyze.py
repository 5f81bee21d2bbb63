"""`policyopt analyze`."""

from typing import Annotated

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer
from policyopt.cli.console import say

Critical = Annotated[
    list[str] | None,
    Option("--critical", metavar="NAME", help="Find this parameter's critical value and Hopf threshold. Repeatable."),
]
Map = Annotated[
    int | None,
    Option("--map", metavar="N", help="Map a rule's fates on N by N thresholds; 0 for no map. Default: 12, if quick."),
]


def analyze(
    file: options.File,
    policy: options.Policy = None,
    set: options.Set = None,
    critical: Critical = None,
    map: Map = None,
    json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    tolerance: options.Tolerance = None,
) -> None:
    """Show R0, equilibria, critical values and where a switching rule leads."""
    from policyopt.studies.analysis.analysis import Analysis

    values = options.settings(set)
    for option, given in (("--seed", seed), ("--tolerance", tolerance)):
        if given is not None:
            say(f"warning: {option} has no effect, since analyze optimises nothing")
    answer(
        Analysis,
        lambda progress: policyopt.analyze(
            file, policy=policy, set=values, critical=critical, map=map, progress=progress
        ),
        file=file,
        json=json,
        out=out,
    )
