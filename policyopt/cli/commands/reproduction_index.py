"""`policyopt reproduction-index`."""

from typing import Annotated

from typer import Argument, Option

import policyopt
from policyopt.cli import options, table_options
from policyopt.cli.answer import answer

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


def reproduction_index(
    tables: Tables = None,
    confirmed: Confirmed = None,
    active: Active = None,
    recovered: Recovered = None,
    dead: Dead = None,
    new_counts: NewCounts = False,
    window: Window = None,
    isolated: Isolated = 0.0,
    first: table_options.First = None,
    last: table_options.Last = None,
    where: table_options.Where = None,
    sum_rows: table_options.SumRows = None,
    time: table_options.Time = None,
    sheet: table_options.Sheet = None,
    encoding: table_options.Encoding = None,
    delimiter: table_options.Delimiter = None,
    decimal: table_options.Decimal = None,
    date_order: table_options.DateOrder = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Find the reproduction index and the critical isolation share from case counts."""
    from policyopt.studies.reproduction_index.answer import ReproductionIndex

    answer(
        ReproductionIndex,
        lambda _: policyopt.reproduction_index(
            *tables or (),
            confirmed=confirmed,
            active=active,
            recovered=recovered,
            dead=dead,
            new_counts=new_counts,
            window=window,
            isolated=isolated,
            first=first,
            last=last,
            where=where,
            sum_rows=sum_rows,
            time=time,
            sheet=sheet,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            date_order=date_order,
        ),
        file=tables[0] if tables else "",
        json=json,
        out=out,
    )
