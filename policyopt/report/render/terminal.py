"""A document as Rich objects, for a terminal. Each string becomes a `Text`, in which Rich reads no markup."""

from typing import assert_never

from rich import table as rich_table
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from policyopt.io.printable import printable
from policyopt.report.document import (
    BlankLine,
    Block,
    Document,
    Indented,
    Paragraph,
    Section,
    Table,
    Title,
    Tone,
    WarningItem,
)

_INDENT = 2
_STYLES = {Tone.PLAIN: "", Tone.STRONG: "bold", Tone.CAUTION: "yellow", Tone.BAD: "bold red"}


def renderable(document: Document) -> RenderableType:
    """The document as something that a Rich console can print."""
    return Group(*map(_block, document.blocks))


def _block(block: Block) -> RenderableType:
    """One block as a Rich object."""
    match block:
        case Title():
            return _text(Paragraph(block.text, Tone.STRONG))
        case Paragraph():
            return _text(block)
        case BlankLine():
            return Text()
        case WarningItem():
            return _text(block.paragraph())
        case Table():
            return _table(block)
        case Indented():
            return Padding(_block(block.block), (0, 0, 0, _INDENT), expand=False)
        case Section():
            return Group(Text(), _block(Title(block.heading)), *(_block(Indented(inner)) for inner in block.blocks))
        case _:
            assert_never(block)


def _text(paragraph: Paragraph) -> Text:
    return Text(" " * _INDENT * paragraph.depth + printable(paragraph.text), _STYLES[paragraph.tone])


def _table(table: Table) -> rich_table.Table:
    """A table without rules, whose cells fold where the terminal is too narrow."""
    title = _text(Paragraph(table.title)) if table.title else None
    grid = rich_table.Table(title=title, box=None, pad_edge=False, padding=(0, table.gap), collapse_padding=True)
    for column, heading in enumerate(table.headings):
        grid.add_column(
            _text(heading),
            justify="left" if column < table.text_columns else "right",
            overflow="fold",
            max_width=table.label_width if column == 0 else None,
        )
    for row in table.rows:
        grid.add_row(*map(_text, row))
    return grid
