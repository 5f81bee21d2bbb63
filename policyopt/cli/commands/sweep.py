"""The command `policyopt sweep`."""

from typing import Annotated, Any

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run

Vary = Annotated[
    list[str] | None,
    Option(
        "--vary",
        metavar="NAME=VALUES",
        help="LOW:HIGH:COUNT, or a list A,B,C. Twice gives a heat map. Default: the file's scenarios.",
    ),
]
Hold = Annotated[bool, Option("--hold", help="Keep the best plan of the problem as stated, and only replay it.")]


@options.takes(*options.QUESTION, *options.OUTPUT, *options.SOLVING)
def sweep(
    file: options.File, vary: Vary = None, hold: Hold = False, policy: options.Policy = None, **shared: Any
) -> None:
    """Solve across a range of values, or across the file's scenarios."""
    axes = options.parse_pairs(vary, "vary", "NAME=LOW:HIGH:COUNT or NAME=A,B,C, as in beta=0.2:0.4:5")
    run(policyopt.sweep, policyopt.Sweep, file, vary=axes, hold=hold, policy=policy, **shared)
