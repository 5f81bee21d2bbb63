"""What every kind of answer and every renderer must do. The expected texts are those of the document rendered."""

import ast
import pkgutil
import re
from dataclasses import replace
from importlib import import_module
from io import StringIO
from pathlib import Path
from typing import get_args

import pytest
from report.answers import EXAMPLES, OBEYED, Page, example, trap
from rich.console import Console

from policyopt import report
from policyopt.io.printable import printable
from policyopt.problem.totals import TOTALS
from policyopt.report import render
from policyopt.report.briefing.page import page
from policyopt.report.document import (
    BlankLine,
    Block,
    Briefing,
    Document,
    Indented,
    Paragraph,
    Role,
    Section,
    Table,
    Title,
    Tone,
    WarningItem,
)
from policyopt.report.frontier.costs import UNITS_OF_TOTALS
from policyopt.report.kinds import kind_of
from policyopt.report.render.html import briefing_html
from policyopt.report.render.jupyter import notebook_html
from policyopt.report.render.plain import plain_text
from policyopt.report.render.terminal import renderable
from policyopt.results.result import Notice


def terminal_text(document):
    screen = StringIO()
    Console(file=screen, force_terminal=True, color_system="standard", width=2000).print(renderable(document))
    return re.sub(r"\x1b\[[\d;]*m", "", screen.getvalue())


def html_text(html):
    """What a browser shows of HTML that has no tag of a user's making."""
    parsed = Page(html)
    assert not parsed.tags & {"script", "img"}
    return parsed.text


def briefing_text(document):
    return html_text(briefing_html(Briefing("", "", [], "", after=[Section("", document.blocks)]), []))


RENDERERS = {
    "terminal": terminal_text,
    "plain": plain_text,
    "html": briefing_text,
    "jupyter": lambda document: html_text(notebook_html(document)),
}
"""For each module of report/render/, the text that its reader sees."""

EVERY_BLOCK = Document.of(
    Title(trap("title")),
    *(Paragraph(trap(tone.name), tone) for tone in Tone),
    BlankLine(),
    Indented(Paragraph(trap("detail"), depth=1)),
    replace(Table.of(["[b]name", "<i>"], [["<b>short row"], ["[/b]", Paragraph("&lt;", Tone.BAD)]]), title="<u>"),
    Section(trap("heading"), [Section(trap("inner heading"), [Paragraph(trap("inner"))])]),
    WarningItem(Notice(code="unheard_of", message=trap("message")), subject=trap("subject")),
)


def walk(blocks):
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)
        elif isinstance(block, Indented):
            yield from walk([block.block])


def lines_of(document):
    """Each text outside the tables, in order."""
    for block in walk(document.blocks):
        if isinstance(block, Title | Paragraph):
            yield block.text
        elif isinstance(block, Section):
            yield block.heading
        elif isinstance(block, WarningItem):
            yield block.paragraph().text


def cells_of(document):
    tables = (block for block in walk(document.blocks) if isinstance(block, Table))
    for table in tables:
        yield table.title
        yield from (cell.text for row in (table.headings, *table.rows) for cell in row)


def without_spaces(text):
    """Renderers may wrap and indent as they like."""
    return "".join(printable(text).split())


def assert_shows_everything(renderer, document):
    output = RENDERERS[renderer](document)
    assert not OBEYED.search(output)
    shown = without_spaces(output)
    position = 0
    for line in map(without_spaces, lines_of(document)):
        assert line in shown[position:]
        position = shown.index(line, position) + len(line)
    for cell in map(without_spaces, cells_of(document)):
        # A long cell is folded over several lines, between those of its neighbours, so only its letters keep order.
        letters = iter(shown)
        assert cell in shown or (renderer in ("plain", "terminal") and all(letter in letters for letter in cell))


def document_of(answer):
    return kind_of(type(answer)).text(answer)


def test_every_kind_has_an_example():
    packages = (module.name for module in pkgutil.iter_modules(report.__path__) if module.ispkg)
    modules = (import_module(f"policyopt.report.{name}") for name in packages)
    assert {module.KIND.type for module in modules if hasattr(module, "KIND")} == {
        kind_of(type(example(name))).type for name in EXAMPLES
    }


def test_every_renderer_and_every_block_is_covered():
    assert set(RENDERERS) == {module.name for module in pkgutil.iter_modules(render.__path__)}
    assert {type(block) for block in walk(EVERY_BLOCK.blocks)} == set(get_args(Block))


def test_every_total_has_a_unit():
    assert UNITS_OF_TOTALS.keys() == TOTALS.keys()


def test_only_the_renderers_import_a_rendering_library():
    folder = Path(report.__file__).parent
    for path in set(folder.rglob("*.py")) - set(folder.glob("render/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                assert not {module.split(".")[0] for module in modules} & {"rich", "jinja2"}, path


@pytest.mark.parametrize("renderer", RENDERERS)
def test_a_renderer_shows_every_type_of_block_as_text(renderer):
    assert_shows_everything(renderer, EVERY_BLOCK)


@pytest.mark.parametrize("renderer", RENDERERS)
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_renderer_shows_all_of_a_kinds_document(name, renderer):
    assert_shows_everything(renderer, document_of(example(name)))


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_document_is_well_formed(name):
    document = document_of(example(name))
    assert document == document_of(example(name))
    assert document.opening
    assert [*document.opening, *document.sections] == list(document.blocks)
    roles = [section.role for section in document.sections if section.role is not Role.FINDINGS]
    assert len(roles) == len(set(roles))
    for block in walk(document.blocks):
        assert isinstance(block, Block)
        if isinstance(block, Section):
            assert block.heading
            assert block.blocks
        elif isinstance(block, Table):
            assert {len(row) for row in block.rows} == {len(block.headings)}


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_warning_carries_its_notice_and_reaches_the_briefing_without_its_code(name):
    notice = Notice(code="unheard_of", message="Mind the gap.", data={"gap": 1.5})
    answer = example(name).model_copy(update={"warnings": [notice]})
    document = document_of(answer)
    assert notice in [block.notice for block in walk(document.blocks) if isinstance(block, WarningItem)]
    text = html_text(page(answer, kind_of(type(answer)).status(answer), document, []))
    assert notice.message in text
    assert notice.code not in text


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_briefing_finds_sections_by_role_and_not_by_heading(name):
    answer = example(name).model_copy(update={"warnings": [Notice(code="unheard_of", message="Mind the gap.")]})
    status = kind_of(type(answer)).status(answer)
    document = document_of(answer)
    # The briefing gives these sections its own headings, or leaves them out.
    renamed = [
        section if section.role is Role.FINDINGS else replace(section, heading="Renamed")
        for section in document.sections
    ]
    assert page(answer, status, Document([*document.opening, *renamed]), []) == page(answer, status, document, [])
