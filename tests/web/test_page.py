"""The page in Streamlit's test harness, on small.toml, whose values are those expected unless a comment says more."""

import ast
from pathlib import Path

import pytest
from streamlit.testing.v1 import AppTest

import policyopt
from policyopt.web.sidebar import FILE_VARIABLE

WEB = Path(policyopt.__file__).with_name("web")
SMALL = Path(__file__).with_name("small.toml")


@pytest.fixture
def page(monkeypatch):
    monkeypatch.setenv(FILE_VARIABLE, str(SMALL))
    return AppTest.from_file(str(WEB / "page.py"), default_timeout=120).run()


def box(page, label):
    return next(element for element in page.text_input if element.label.replace("\\", "").startswith(label))


def text_of(elements):
    return " ".join(element.value for element in elements).replace("\\", "")


def tables(page):
    return [element.proto.body for element in page.get("html") if "<table>" in element.proto.body]


def press(page, tab):
    page.button(key=f"ask:{tab}").click().run()
    if "job" in page.session_state:
        page.session_state["job"].future.result()
    page.run()
    assert not page.exception
    return list(page.session_state["job_results"].values())[-1]


def test_the_page_uses_only_public_names():
    used = set()
    for node in (node for path in WEB.glob("*.py") for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))):
        if isinstance(node, ast.ImportFrom):
            used |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute):
            used |= {ast.unparse(node)} if isinstance(node.value, ast.Name) else set()
            assert not node.attr.startswith("_") or node.attr.endswith("__") or node.value.id in ("self", "Job", "os")
    assert {name.split(".")[1] for name in used if name.startswith("policyopt.")} <= {*policyopt.__all__, "web"}


def test_an_answer_shows_only_beside_its_own_inputs_and_can_be_kept(page):
    first = press(page, "solve").answer
    assert first.objective == policyopt.solve(SMALL).objective
    page.button(key="keep").click().run()
    box(page, "Economy").set_value("1e-6").run()
    best = page.tabs[0]
    assert [*tables(best), *best.success, *best.get("download_button")] == []
    assert "no answer yet" in text_of(best.info)
    # A lower weight on a positive cost lowers the optimum.
    assert press(page, "solve").answer.objective < first.objective
    box(page, "Name for").set_value("<b>free</b>")
    page.button(key="keep").click().run()
    (table,) = tables(page.tabs[4])
    assert "<th>Scenario 1</th><th>&lt;b&gt;free&lt;/b&gt;</th>" in table
    assert "<td>0.05</td><td>1e-6</td>" in table
    assert "Transmission" not in table
    assert "weigh their costs differently" in text_of(page.tabs[4].warning)
    next(element for element in page.button if element.label == "Undo all changes").click().run()
    assert f"{first.objective:.4g}" in tables(page.tabs[0])[0]


def test_a_mistake_and_an_impossible_cap_are_plain_messages(page):
    box(page, "Transmission rate").set_value("fast").run()
    assert text_of(page.error).startswith("Transmission rate: unknown")
    assert not page.exception
    box(page, "Transmission rate").set_value("0.3").run()
    box(page, "Beds").set_value("0.001")
    press(page, "solve")
    # No plan can bring the peak below I0, which is 0.01.
    assert "Beds comes to 0.01 against a limit of 0.001" in text_of(page.error)
    assert not page.success


def test_ones_own_plan_stands_beside_the_best(page):
    for label, text in (("From", "0"), ("To (", "40"), ("Value", "0.7")):
        box(page, label).set_value(text)
    comparison = press(page.run(), "own").answer
    # The cost is 0.05 * integral(u^2), with u = 0.7 for 40 days.
    assert comparison.result("your_plan").costs["economy"] == pytest.approx(0.05 * 0.7**2 * 40)
    assert "<th>Stepped</th><th>Your plan</th><th>Doing nothing</th>" in tables(page)[0]


def test_policies_are_compared_and_costs_traded(page):
    assert "comparison.csv" in press(page, "compare").files
    assert text_of(page.success) == "The best of these: Stepped."
    page.number_input[0].set_value(2)
    front = press(page, "frontier").answer
    assert (front.first, front.second, len(front.results)) == ("infections", "economy", 2)
    assert "<th>Infections</th><th>Economy</th>" in tables(page.tabs[3])[0]


def test_every_shipped_problem_opens(page):
    for name in policyopt.examples():
        page.selectbox(key="problem").set_value(name).run()
        assert (name, text_of(page.error), len(page.exception)) == (name, "", 0)
        assert page.button(key="ask:solve")
