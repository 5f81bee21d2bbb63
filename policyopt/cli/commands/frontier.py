"""The command `policyopt frontier`."""

from typing import Annotated, Any

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run

Costs = Annotated[
    list[str] | None,
    Option(
        "--cost", metavar="EXPR", help="Give it twice: what to avert, then what that costs. Default: the file's two."
    ),
]
Points = Annotated[int | None, Option("--points", metavar="N", help="How many plans to seek a policy. Default: 12.")]
Policies = Annotated[
    list[str] | None, Option("--policy", metavar="NAME", help="A policy to trace. Repeatable. Default: the first.")
]


@options.takes(options.SET, options.SCENARIO, options.REQUIRE, *options.OUTPUT, *options.SOLVING)
def frontier(
    file: options.File, cost: Costs = None, points: Points = None, policy: Policies = None, **shared: Any
) -> None:
    """Show the trade-off between two costs: the Pareto front."""
    run(policyopt.frontier, policyopt.Frontier, file, costs=cost, points=points, policy=policy, **shared)
