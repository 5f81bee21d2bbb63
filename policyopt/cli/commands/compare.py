"""The command `policyopt compare`."""

from typing import Annotated, Any

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run

Policies = Annotated[
    list[str] | None, Option("--policy", metavar="NAME", help="A policy to compare. Repeatable. Default: all.")
]


@options.takes(*options.QUESTION, *options.OUTPUT, *options.SOLVING)
def compare(file: options.File, policy: Policies = None, **shared: Any) -> None:
    """Rank every policy at its best, with the price of its simplicity."""
    run(policyopt.compare, policyopt.Comparison, file, policy=policy, **shared)
