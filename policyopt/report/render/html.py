"""A briefing as one self-contained HTML page. The template escapes every value, and nothing here marks one as safe."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, assert_never

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from policyopt.io.printable import printable
from policyopt.report.document import (
    BlankLine,
    Block,
    Briefing,
    Indented,
    Paragraph,
    Section,
    Table,
    Title,
    Tone,
    WarningItem,
)

_CLASSES = {Tone.PLAIN: "", Tone.STRONG: "strong", Tone.CAUTION: "caution", Tone.BAD: "bad"}


class _HtmlText(NamedTuple):
    """A paragraph or a cell as the template takes it, with its CSS classes."""

    text: str
    classes: str


class _HtmlTable(NamedTuple):
    """A table as the template takes it."""

    title: str
    headings: list[_HtmlText]
    rows: list[list[_HtmlText]]


def briefing_html(briefing: Briefing, images: Iterable[bytes]) -> str:
    """The page, with these PNG images embedded."""
    return _template().render(
        briefing=briefing,
        before=_sections(briefing.before),
        after=_sections(briefing.after),
        images=[b64encode(image).decode() for image in images],
    )


@cache
def _template() -> Template:
    """The page's template, set to make every value printable and to escape it."""
    environment = Environment(
        loader=PackageLoader("policyopt.report.render"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")


def _sections(sections: Iterable[Section]) -> list[tuple[str, list[_HtmlText | _HtmlTable]]]:
    """The heading and the elements of each section that has any."""
    contents = [(section.heading, list(_elements(section.blocks))) for section in sections]
    return [(heading, elements) for heading, elements in contents if elements]


def _elements(blocks: Iterable[Block], layout: str = "") -> Iterator[_HtmlText | _HtmlTable]:
    """The blocks as a flat run of paragraphs and tables. `layout` is a CSS class for the paragraphs."""
    for block in blocks:
        match block:
            case Title():
                yield _text(Paragraph(block.text, Tone.STRONG), layout)
            case Paragraph():
                if (element := _text(block, layout)).text:
                    yield element
            case BlankLine():
                pass  # The style sheet sets the gaps.
            case WarningItem():
                yield _text(block.paragraph(), layout)
            case Table():
                yield _table(block)
            case Indented():
                yield from _elements([block.block], "indented")
            case Section():
                yield from _elements([Title(block.heading), *map(Indented, block.blocks)], layout)
            case _:
                assert_never(block)


def _text(paragraph: Paragraph, layout: str) -> _HtmlText:
    classes = [layout, _CLASSES[paragraph.tone], "indented" if paragraph.depth else ""]
    return _HtmlText(printable(paragraph.text).strip(), " ".join(filter(None, classes)))


def _table(table: Table) -> _HtmlTable:
    def cells(row: Sequence[Paragraph]) -> list[_HtmlText]:
        return [_text(cell, "" if column < table.text_columns else "figure") for column, cell in enumerate(row)]

    return _HtmlTable(table.title, cells(table.headings), [cells(row) for row in table.rows])
