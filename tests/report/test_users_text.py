"""Whatever a user calls something stays text: in the briefing, the figure, the terminal and the CSV of every kind."""

import csv
from io import StringIO

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from report.answers import EXAMPLES, OBEYED, TRAPS, Page, example
from rich.console import Console

import policyopt
from policyopt.report.kinds import kind_of
from policyopt.report.render.terminal import renderable

TAGS = {"html", "head", "meta", "title", "style", "body", "h1", "h2", "p", "section", "footer", "div"}
TAGS |= {"figure", "img", "figcaption", "table", "caption", "thead", "tbody", "tr", "th", "td"}


def is_formula(cell):
    try:
        float(cell)
    except ValueError:
        return cell.lstrip().startswith(("=", "+", "-", "@"))
    return False


# A reproduction holds no text of a user.
@pytest.mark.parametrize("kind", [name for name in EXAMPLES if name != "reproduction"])
def test_users_text_stays_text(kind, tmp_path, monkeypatch):
    answer = example(kind)
    drawn = []
    savefig = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda *given, **keys: (drawn.append(given[0]), savefig(*given, **keys)))
    files = policyopt.save(answer, tmp_path)

    page = Page((tmp_path / "report.html").read_bytes().decode())
    assert page.tags <= TAGS
    assert [source[:22] for source in page.sources] == ["data:image/png;base64,"]
    assert " ".join(TRAPS) in page.text
    assert not OBEYED.search(page.text)

    for label in drawn[0].findobj(Text):
        assert not OBEYED.search(label.get_text())
        assert not ("$x" in label.get_text() and label.get_parse_math())

    screen = StringIO()
    Console(file=screen, force_terminal=True, color_system=None, width=400).print(
        renderable(kind_of(type(answer)).text(answer))
    )
    for shown in (screen.getvalue(), policyopt.describe(answer)):
        assert all(trap in shown for trap in TRAPS)
        assert not OBEYED.search(shown)

    tables = [path for path in files if path.suffix == ".csv"]
    assert tables
    for path in tables:
        with path.open(encoding="utf-8-sig", newline="") as table:
            cells = [cell for row in csv.reader(table) for cell in row]
        assert not [cell for cell in cells if is_formula(cell) or OBEYED.search(cell)], path.name
