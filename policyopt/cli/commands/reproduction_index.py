"""The command `policyopt reproduction-index`."""

from typing import Annotated, Any

from typer import Argument, Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run

Tables = Annotated[
    list[str] | None,
    Argument(metavar="TABLE...", help="One table, or files named for the confirmed, the recovered and the deaths."),
]
Confirmed = Annotated[str | None, Option("--confirmed", metavar="COLUMN", help="Total cases: a column or a file.")]
Active = Annotated[str | None, Option("--active", metavar="COLUMN", help="Current cases, in place of --confirmed.")]
Recovered = Annotated[str | None, Option("--recovered", metavar="COLUMN", help="Total recoveries.")]
Dead = Annotated[str | None, Option("--dead", metavar="COLUMN", help="Total deaths, or none if nobody died.")]
NewCounts = Annotated[bool, Option("--new-counts", help="The table has each day's or week's new counts, not totals.")]
Window = Annotated[
    float | None, Option("--window", metavar="DAYS", help="The length of the moving window. Default: a week.")
]
Isolated = Annotated[float, Option("--isolated", metavar="SHARE", help="The share that was isolated already.")]


@options.takes(*options.TABLE, *options.OUTPUT)
def reproduction_index(
    tables: Tables = None,
    confirmed: Confirmed = None,
    active: Active = None,
    recovered: Recovered = None,
    dead: Dead = None,
    new_counts: NewCounts = False,
    window: Window = None,
    isolated: Isolated = 0.0,
    **shared: Any,
) -> None:
    """Find the reproduction index and the critical isolation share from case counts."""
    run(
        policyopt.reproduction_index,
        policyopt.ReproductionIndex,
        *(tables or ()),
        confirmed=confirmed,
        active=active,
        recovered=recovered,
        dead=dead,
        new_counts=new_counts,
        window=window,
        isolated=isolated,
        **shared,
    )
