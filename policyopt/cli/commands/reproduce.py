"""The command `policyopt reproduce`."""

from typing import Annotated, Any

from typer import Argument

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run

Model = Annotated[
    str | None, Argument(metavar="MODEL", help="sis, delay, seirs, relay or sirdi. Default: all five, in minutes.")
]


@options.takes(*options.OUTPUT, *options.SOLVING)
def reproduce(model: Model = None, **shared: Any) -> None:
    """Redo the papers' figures and numbers, and optimise their policies."""
    run(policyopt.reproduce, policyopt.Reproduction, model=model, **shared)
