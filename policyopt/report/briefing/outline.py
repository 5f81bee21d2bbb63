"""What a briefing is made of. Its lines and tables are those of the terminal, so that both share their wording."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from policyopt.report.terminal import line, table
from policyopt.results.result import Part

Found = TypeVar("Found")


class Section(NamedTuple):
    """One with no parts is left out."""

    heading: str
    parts: Sequence[RenderableType]


@dataclass(frozen=True)
class Briefing:
    """`verdict` heads the sentences of `lead`. The figures stand between the sections `before` and `after`."""

    title: str
    verdict: str
    lead: Sequence[str]
    caption: str
    bad: bool = False
    before: Sequence[Section] = field(default=())
    after: Sequence[Section] = field(default=())


def lines(sentences: Iterable[str], style: str = "") -> list[RenderableType]:
    return [line(words, style) for words in sentences]


def sentence(words: str) -> str:
    """For words that begin with the report's own, since a capital would change a user's name."""
    return f"{words[:1].upper()}{words[1:]}."


def listing(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str | Text]], words: int | None = None
) -> list[RenderableType]:
    """A table without its empty columns, or nothing. Its first `words` columns (by default all) are not figures."""
    cells = list(rows)
    kept = [column for column in range(len(headings)) if any(row[column] for row in cells)]
    grid = table([headings[column] for column in kept], ([row[column] for column in kept] for row in cells))
    grid.title = line(title) if title else None
    for place, column in zip(kept, grid.columns, strict=True):
        column.justify = "left" if words is None or place < words else "right"
    return [grid] if cells else []


def sections_of(text: RenderableType) -> list[Section]:
    """The terminal's text by its headings. What stands before the first of them comes first, with none."""
    loose: list[RenderableType] = []
    found = [Section("", loose)]
    for part in text.renderables if isinstance(text, Group) else [text]:
        match part.renderables if isinstance(part, Group) else None:
            case [Text(plain=""), Text() as heading, *body]:
                parts = [own.renderable if isinstance(own, Padding) else own for own in body]
                found.append(Section(heading.plain, parts))
            case []:
                pass
            case _ if len(found) == 1:
                loose.append(part)
            case _:
                found.append(Section("", [part]))
    return found


def tables_on(section: Section) -> list[RenderableType]:
    """Its parts from the first table on."""
    tables = [place for place, part in enumerate(section.parts) if isinstance(part, Table)]
    return list(section.parts[tables[0] :]) if tables else []


def within(answer: object, wanted: type[Found]) -> Iterator[Found]:
    """Everything of one type in an answer, however deep."""
    if isinstance(answer, wanted):
        yield answer
    elif isinstance(answer, Part | list):
        for own in vars(answer).values() if isinstance(answer, Part) else answer:
            yield from within(own, wanted)
