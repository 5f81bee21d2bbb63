"""Whatever a user calls something stays text: in the briefing, the figure, the terminal and the CSV of every kind."""

import csv
import re
from html.parser import HTMLParser
from io import StringIO

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from rich.console import Console

import policyopt
from policyopt.report.kinds import kind_of
from policyopt.report.render.terminal import renderable

TRAPS = ("=1+1", "$x^2$", "<script>", "[bold]", "{}", "{{7*7}}", '"><img src=//x>', "$\\frac$", "[/red]")
CODES = "\x1b[31m\x1b]0;x\x07\x9b1m\r\u202e"
OBEYED = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
TAGS = {"html", "head", "meta", "title", "style", "body", "h1", "h2", "p", "section", "footer", "div"}
TAGS |= {"figure", "img", "figcaption", "table", "caption", "thead", "tbody", "tr", "th", "td"}


def trap(role):
    return " ".join(TRAPS) + CODES + role


def problem(**more):
    measure = {"start": 2, "duration": 20, "set": {"u": "strength"}}
    return policyopt.Problem(
        title=trap("title"),
        horizon=30,
        model={
            "use": "sir",
            "title": trap("model"),
            "parameters": {"beta": 0.8, "gamma": 0.4, "I0": 0.01},
            "descriptions": {name: trap(name) for name in ("I", "u", "beta", "infection")},
            "actions": {"u": trap("action") + " {percent}"},
        },
        costs={trap("cost"): "integral(infection)", trap("other cost"): "0.05 * integral(u^2)"},
        constraints={trap("limit"): "peak(I) <= 0.5"},
        outputs={trap("output"): "final(R)"},
        policies={
            trap("policy"): {
                "title": trap("policy title"),
                "choose": {"strength": {"options": [0.1, 0.4]}},
                "measures": {trap("measure"): measure},
            }
        },
        scenarios={trap("scenario"): {"beta": 0.7}, "-2+3": {"beta": 0.9}},
        **more,
    )


FIXED = {"strength": 0.4}
COUNTS = {"day": [2, 4, 6, 8, 10, 12], trap("column"): [0.02, 0.045, 0.08, 0.13, 0.16, 0.15]}
CASES = {"day": range(12), trap("confirmed"): [100 + 9 * day**2 for day in range(12)]}
CASES |= {"recovered": [3 * day**2 for day in range(12)], "dead": range(12)}
QUESTIONS = {
    "result": lambda: policyopt.solve(problem()),
    "comparison": lambda: policyopt.compare(problem(), set=FIXED),
    "sweep": lambda: policyopt.sweep(problem(), set=FIXED),
    "heat map": lambda: policyopt.sweep(problem(), set=FIXED, vary={"beta": [0.7, 0.9], "gamma": [0.3, 0.4]}),
    "frontier": lambda: policyopt.frontier(problem(), points=2),
    "sensitivity": lambda: policyopt.sensitivity(problem(), set=FIXED, parameters="beta"),
    "stress": lambda: policyopt.stress(
        problem(uncertainty={"parameters": {"beta": [0.7, 0.9]}}), set=FIXED, samples=20
    ),
    "analysis": lambda: policyopt.analyze(problem(), set=FIXED, critical="beta", map=0),
    "fit": lambda: policyopt.fit(problem(), data=COUNTS, observe={"I": trap("column")}, estimate=["beta"], starts=1),
    "index": lambda: policyopt.reproduction_index(CASES, confirmed=trap("confirmed")),
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def is_formula(cell):
    try:
        float(cell)
    except ValueError:
        return cell.lstrip().startswith(("=", "+", "-", "@"))
    return False


@pytest.mark.parametrize("kind", QUESTIONS)
def test_users_text_stays_text(kind, tmp_path, monkeypatch):
    answer, drawn, savefig = QUESTIONS[kind](), [], Figure.savefig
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
        assert all(own in shown for own in TRAPS)
        assert not OBEYED.search(shown)

    tables = [path for path in files if path.suffix == ".csv"]
    assert tables
    for path in tables:
        with path.open(encoding="utf-8-sig", newline="") as table:
            cells = [cell for row in csv.reader(table) for cell in row]
        assert not [cell for cell in cells if is_formula(cell) or OBEYED.search(cell)], path.name
