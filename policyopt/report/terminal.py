"""The parts of which the terminal's text is made. None of them reads markup in what it is given."""

from collections.abc import Iterable, Sequence
from io import StringIO

from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from policyopt.io.printable import printable

BAD, CAUTION = "bold red", "yellow"

_PAGE_WIDTH = 110


def line(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def indented(part: RenderableType) -> Padding:
    return Padding(part, (0, 0, 0, 2), expand=False)


def section(heading: str, parts: Sequence[RenderableType]) -> Group:
    """A heading after an empty line, with its parts indented. With no parts, nothing."""
    return Group(Text(), line(heading, "bold"), *map(indented, parts)) if parts else Group()


def table(headings: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    """A column of labels, then columns of figures."""
    grid = Table(box=None, pad_edge=False, padding=(0, 2), collapse_padding=True)
    for column, heading in enumerate(headings):
        grid.add_column(line(heading), justify="right" if column else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(line(cell) if isinstance(cell, str) else cell for cell in row))
    return grid


def plain_text(text: RenderableType) -> str:
    page = StringIO()
    Console(file=page, width=_PAGE_WIDTH, color_system=None, force_jupyter=False).print(text)
    return "\n".join(row.rstrip() for row in page.getvalue().splitlines())
