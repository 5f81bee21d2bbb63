"""The `Document`: what a report says, as typed blocks that belong to no renderer.

A kind of answer builds a document, and each module of `report/render/` turns any document into one format. Every
string in a block is plain text, and may be a user's: a renderer escapes it, and never reads markup in it. Code that
needs part of a document finds it by a block's type or a section's `Role`, never by its wording.

To add a type of block, add it to `Block`. mypy then names each renderer that lacks it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import takewhile
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from policyopt.results.result import Notice


class Tone(Enum):
    """How a text stands out. Trouble must also be said in words, since plain text has no tones."""

    PLAIN = auto()
    STRONG = auto()
    CAUTION = auto()
    BAD = auto()


class Role(Enum):
    """What a section is for. The briefing moves, rewords or omits a section by its role."""

    FINDINGS = auto()
    ESTIMATES = auto()
    PRICE_OF_SIMPLICITY = auto()
    DECISIONS = auto()
    CHECK = auto()
    NEXT_STEPS = auto()
    WARNINGS = auto()


@dataclass(frozen=True)
class Title:
    """The title of a document."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """A line of text, or a cell of a table. `depth` is how many levels it lies below the item that it details."""

    text: str
    tone: Tone = Tone.PLAIN
    depth: int = 0


@dataclass(frozen=True)
class BlankLine:
    """A gap between two blocks, for renderers that leave none by themselves."""


@dataclass(frozen=True)
class WarningItem:
    """A warning, with the notice that it reports.

    Attributes:
        notice: The warning's code, message and data.
        subject: Whom it concerns, such as the policies of a comparison.
        extent: For a warning that stands for many, where it arose, in words that follow "at".
        show_code: Whether the code is shown, by which programs and the docs tell warnings apart.
    """

    notice: Notice
    subject: str = ""
    extent: str = ""
    show_code: bool = True
    tone: Tone = Tone.CAUTION

    def paragraph(self) -> Paragraph:
        """The warning in words."""
        prefixes = [self.subject] if self.subject else []
        if self.extent:
            prefixes.append(f"{self.notice.code}, at {self.extent}" if self.show_code else f"At {self.extent}")
        elif self.show_code:
            prefixes.append(self.notice.code)
        return Paragraph(": ".join([*prefixes, self.notice.message]), self.tone)


Row = Sequence[str | Paragraph]
"""The cells of one row. A string stands for a plain paragraph."""


@dataclass(frozen=True)
class Table:
    """Columns of text, then columns of figures. `Table.of` builds one from strings.

    Attributes:
        headings: One for each column.
        rows: Each has a cell for every column.
        title: A caption, if any.
        text_columns: How many columns hold text, and align left. The rest align right.
        gap: The spaces between columns, where the font has a fixed width.
        label_width: The most characters in a line of the first column, where the font has a fixed width.
    """

    headings: Sequence[Paragraph]
    rows: Sequence[Sequence[Paragraph]]
    title: str = ""
    text_columns: int = 1
    gap: int = 2
    label_width: int | None = None

    @staticmethod
    def of(headings: Row, rows: Iterable[Row]) -> Table:
        """A column of labels, then columns of figures. A short row is filled with empty cells."""

        def cells(row: Row) -> list[Paragraph]:
            return [as_paragraph(cell) for cell in row] + [Paragraph("")] * (len(headings) - len(row))

        return Table(cells(headings), [cells(row) for row in rows])


@dataclass(frozen=True)
class Indented:
    """A block that details the one before it. Unlike a paragraph's `depth`, the margin holds for wrapped lines too."""

    block: Block


@dataclass(frozen=True)
class Section:
    """Blocks under a heading."""

    heading: str
    blocks: Sequence[Block]
    role: Role = Role.FINDINGS


Block = Title | Paragraph | BlankLine | WarningItem | Table | Indented | Section


@dataclass(frozen=True)
class Document:
    """An answer in words and tables: some opening blocks, then sections. `Document.of` builds one."""

    blocks: Sequence[Block]

    @staticmethod
    def of(*blocks: Block) -> Document:
        """A document of these blocks, without any title or section that is empty."""
        return Document([block for block in blocks if not _is_empty(block)])

    @property
    def opening(self) -> list[Block]:
        """The blocks before the first section."""
        return list(takewhile(lambda block: not isinstance(block, Section), self.blocks))

    @property
    def sections(self) -> list[Section]:
        return [block for block in self.blocks if isinstance(block, Section)]

    def blocks_of(self, role: Role) -> list[Block]:
        """The contents of the sections that have this role."""
        return [block for section in self.sections if section.role is role for block in section.blocks]


@dataclass(frozen=True)
class Briefing:
    """A document arranged for a reader who must decide: the verdict first, then figures among the sections.

    Attributes:
        verdict: The heading of the lead.
        lead: The sentences that a reader must not miss.
        caption: What the figures show.
        bad: Whether the lead reports trouble.
        before: The sections above the figures. An empty section is left out, here and in `after`.
        after: The sections below the figures.
    """

    title: str
    verdict: str
    lead: Sequence[str]
    caption: str
    bad: bool = False
    before: Sequence[Section] = ()
    after: Sequence[Section] = ()


def as_paragraph(cell: str | Paragraph) -> Paragraph:
    return Paragraph(cell) if isinstance(cell, str) else cell


def paragraphs(texts: Iterable[str], tone: Tone = Tone.PLAIN) -> list[Block]:
    """A paragraph for each text."""
    return [Paragraph(text, tone) for text in texts]


def headline_paragraph(text: str, *, bad: bool) -> Paragraph:
    """The sentence that says what an answer is."""
    return Paragraph(text, Tone.BAD if bad else Tone.PLAIN)


def warnings_section(blocks: Iterable[Block]) -> Section:
    """The section of warnings, which has one block for each."""
    return Section("Warnings", list(blocks), Role.WARNINGS)


def table_with_notes(headings: Row, rows: Sequence[Row]) -> Table:
    """A table whose rows each end with a note. The column of notes is left out if they are all empty."""
    if any(as_paragraph(row[-1]).text for row in rows):
        return Table.of([*headings, "note"], rows)
    return Table.of(headings, [row[:-1] for row in rows])


def _is_empty(block: Block) -> bool:
    if isinstance(block, Title):
        return not block.text
    return isinstance(block, Section) and not block.blocks
