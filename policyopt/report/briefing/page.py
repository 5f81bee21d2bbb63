"""A briefing as HTML. The template escapes every value, and nothing here marks one as safe."""

from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from policyopt.io.printable import printable
from policyopt.report.briefing import comparison, fit, frontier, general, result, sweep
from policyopt.report.briefing.outline import Briefing, Section
from policyopt.report.terminal import BAD, CAUTION, plain_text

_OWN: dict[str, Callable[[Any], Briefing]] = {
    "result": result.brief,
    "comparison": comparison.brief,
    "sweep": sweep.brief,
    "frontier": frontier.brief,
    "fit": fit.brief,
}
_TONES = {BAD: "bad", CAUTION: "caution", "bold": "strong"}

Block = dict[str, Any]


def page(answer: Any, status: str, text: RenderableType, images: Mapping[str, bytes]) -> str:
    own = _OWN.get(getattr(answer, "kind", "result"))
    briefing = own(answer) if own else general.brief(answer, status, text)
    return _template().render(
        briefing=briefing,
        before=_sections(*briefing.before),
        after=_sections(*briefing.after),
        images=[b64encode(image).decode() for image in images.values()],
    )


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("policyopt.report.briefing"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")


def _sections(*sections: Section) -> list[tuple[str, list[Block]]]:
    return [(heading, blocks) for heading, parts in sections if (blocks := list(_blocks(Group(*parts))))]


def _blocks(part: RenderableType, *, indented: bool = False) -> Iterator[Block]:
    if isinstance(part, Group):
        for own in part.renderables:
            yield from _blocks(own, indented=indented)
    elif isinstance(part, Padding):
        yield from _blocks(part.renderable, indented=True)
    elif isinstance(part, Table):
        yield _table(part)
    elif (words := _words(part, "indented" * indented))["text"]:
        yield words


def _words(part: RenderableType, *looks: str) -> Block:
    text = str(part) if isinstance(part, Text | str) else plain_text(part)
    tone = _TONES.get(str(getattr(part, "style", "")), "")
    classes = [*looks, tone, "indented" * text.startswith("  ")]
    return {"text": text.strip(), "classes": " ".join(filter(None, classes))}


def _table(table: Table) -> Block:
    columns = [
        [_words(cell, "figure" * (column.justify == "right")) for cell in (column.header, *column.cells)]
        for column in table.columns
    ]
    headings, *rows = zip(*columns, strict=True)
    return {"title": str(table.title or ""), "headings": headings, "rows": rows}
