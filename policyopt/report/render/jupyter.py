"""A document as a fragment of HTML for a notebook. Its styles are inline, and every piece of text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import assert_never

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

LEFT_ALIGNED = "text-align:left;vertical-align:top;white-space:pre-wrap"

_MARKUP = {
    Tone.PLAIN: "{}",
    Tone.STRONG: "<b>{}</b>",
    Tone.CAUTION: '<span style="color:#D55E00">{}</span>',
    Tone.BAD: '<b><span style="color:#D55E00">{}</span></b>',
}


def notebook_html(document: Document) -> str:
    """The document, laid out as in the terminal."""
    return _blocks(document.blocks)


def _blocks(blocks: Iterable[Block]) -> str:
    return "".join(map(_block, blocks))


def _block(block: Block) -> str:
    """One block as HTML."""
    match block:
        case Title():
            return _line(Paragraph(block.text, Tone.STRONG))
        case Paragraph():
            return _line(block)
        case BlankLine():
            return _line(Paragraph(""))
        case WarningItem():
            return _line(block.paragraph())
        case Table():
            return _table(block)
        case Indented():
            return f'<div style="margin-left:1.2em">{_block(block.block)}</div>'
        case Section():
            return _blocks([BlankLine(), Title(block.heading), *map(Indented, block.blocks)])
        case _:
            assert_never(block)


def _line(paragraph: Paragraph) -> str:
    return f'<div style="white-space:pre-wrap">{_text(paragraph) or "&nbsp;"}</div>'


def _text(paragraph: Paragraph) -> str:
    return _MARKUP[paragraph.tone].format("  " * paragraph.depth + escape(printable(paragraph.text)))


def _table(table: Table) -> str:
    """A table as HTML, with each cell aligned by its column."""

    def row(tag: str, cells: Sequence[Paragraph]) -> str:
        html = ""
        for column, cell in enumerate(cells):
            style = LEFT_ALIGNED if column < table.text_columns else "text-align:right"
            html += f'<{tag} style="{style}">{_text(cell)}</{tag}>'
        return f"<tr>{html}</tr>"

    caption = f"<caption>{_text(Paragraph(table.title))}</caption>" if table.title else ""
    body = "".join(row("td", cells) for cells in table.rows)
    return f"<table>{caption}{row('th', table.headings)}{body}</table>"
