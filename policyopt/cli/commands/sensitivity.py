"""The command `policyopt sensitivity`."""

from typing import Annotated, Any

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run

Parameters = Annotated[
    list[str] | None, Option("--parameter", metavar="NAME", help="A parameter to change. Repeatable. Default: all.")
]
Change = Annotated[
    float | None, Option("--change", metavar="SHARE", help="How far to lower and raise each. Default: 0.1.")
]
Late = Annotated[float | None, Option("--late", metavar="TIME", help="How late the late start is. Default: a week.")]


@options.takes(*options.QUESTION, *options.OUTPUT, *options.SOLVING)
def sensitivity(
    file: options.File,
    parameter: Parameters = None,
    change: Change = None,
    late: Late = None,
    policy: options.Policy = None,
    **shared: Any,
) -> None:
    """Show what the best cost depends on: parameters, limits and a late start."""
    run(
        policyopt.sensitivity,
        policyopt.Sensitivity,
        file,
        parameters=parameter,
        change=change,
        late=late,
        policy=policy,
        **shared,
    )
