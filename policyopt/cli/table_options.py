"""The options of every command that reads a table. Each is named as in `problem.data.Table`."""

from typing import Annotated

from typer import Option

Where = Annotated[
    list[str] | None,
    Option("--where", metavar="[COLUMN=]VALUE", help="Keep the rows with this value, such as a country. Repeatable."),
]
SumRows = Annotated[
    bool | None, Option("--sum-rows", help="Add up the rows kept for each date, such as a country's regions.")
]
Time = Annotated[str | None, Option("--time", metavar="COLUMN", help="The column of dates, weeks or day numbers.")]
Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="A workbook's sheet, by name or number.")]
Encoding = Annotated[str | None, Option("--encoding", metavar="NAME", help="A legacy code page, such as cp1251.")]
Delimiter = Annotated[
    str | None, Option("--delimiter", metavar="SIGN", help="What separates cells: a character, tab or space.")
]
Decimal = Annotated[str | None, Option("--decimal", metavar="SIGN", help="The decimal mark: '.' or ','.")]
DateOrder = Annotated[
    str | None, Option("--date-order", metavar="ORDER", help="How to read 01/02/20: dmy, mdy or ymd.")
]
First = Annotated[str | None, Option("--first", metavar="DATE", help="The first date (2020-03-31) or day to use.")]
Last = Annotated[str | None, Option("--last", metavar="DATE", help="The last date or day to use.")]
