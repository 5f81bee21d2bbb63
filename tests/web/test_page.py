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
    return next(own for own in page.text_input if own.label.replace("\\", "").startswith(label))


def said(elements):
    return " ".join(own.value for own in elements).replace("\\", "")


def tables(page):
    return [own.proto.body for own in page.get("html") if "<table>" in own.proto.body]


def press(page, tab):
    page.button(key=f"ask:{tab}").click().run()
    if "job" in page.session_state:
        page.session_state["job"].future.result()
    page.run()
    assert not page.exception
    return list(page.session_state["outcomes"].values())[-1]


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
    assert "no answer yet" in said(best.info)
    assert press(page, "solve").answer.objective < first.objective
    box(page, "Name for").set_value("<b>free</b>")
    page.button(key="keep").click().run()
    (table,) = tables(page.tabs[4])
    assert "<th>Scenario 1</th><th>&lt;b&gt;free&lt;/b&gt;</th>" in table
    assert "<td>0.05</td><td>1e-6</td>" in table
    assert "Transmission" not in table
    assert "weigh their costs differently" in said(page.tabs[4].warning)
    next(own for own in page.button if own.label == "Undo all changes").click().run()
    assert f"{first.objective:.4g}" in tables(page.tabs[0])[0]


def test_a_mistake_and_an_impossible_cap_are_plain_messages(page):
    box(page, "Transmission rate").set_value("fast").run()
    assert said(page.error).startswith("Transmission rate: unknown")
    assert not page.exception
    box(page, "Transmission rate").set_value("0.3").run()
    box(page, "Beds").set_value("0.001")
    press(page, "solve")
    assert "Beds comes to 0.01 against a limit of 0.001" in said(page.error)
    assert not page.success


def test_ones_own_plan_stands_beside_the_best(page):
    for label, text in (("From", "0"), ("To (", "40"), ("Value", "0.7")):
        box(page, label).set_value(text)
    comparison = press(page.run(), "own").answer
    assert comparison.result("your_plan").costs["economy"] == pytest.approx(0.05 * 0.7**2 * 40)
    assert "<th>Stepped</th><th>Your plan</th><th>Doing nothing</th>" in tables(page)[0]


def test_policies_are_compared_and_costs_traded(page):
    assert "comparison.csv" in press(page, "compare").files
    assert said(page.success) == "The best of these: Stepped."
    page.number_input[0].set_value(2)
    front = press(page, "frontier").answer
    assert (front.first, front.second, len(front.results)) == ("infections", "economy", 2)
    assert "<th>Infections</th><th>Economy</th>" in tables(page.tabs[3])[0]


def test_every_shipped_problem_opens(page):
    for name in policyopt.examples():
        page.selectbox(key="problem").set_value(name).run()
        assert (name, said(page.error), len(page.exception)) == (name, "", 0)
        assert page.button(key="ask:solve")
