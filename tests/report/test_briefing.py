"""report.html, on a problem whose figures have closed forms. Dates count from its start date, 1 January 2030."""

import re
from html import unescape

import pytest
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app
from policyopt.report.briefing.page import page
from policyopt.report.kinds import kind_of
from policyopt.results.result import Check, Notice
from policyopt.results.warnings import Code

LOCKDOWN = {"lockdown": {"start": 7, "duration": 14, "set": {"u": "strength"}}}


def decay(limit=200, **more):
    """I falls by 0.1 + u a day from 100, so every figure has a closed form."""
    keys = {
        "title": "Clear the wards",
        "start_date": "2030-01-01",
        "horizon": 28,
        "model": {
            "parameters": {"gamma": "1 / 10", "u": 0},
            "compartments": {"I": 100, "R": 0},
            "flows": {"recovery": "I -> R: (gamma + u) * I"},
            "descriptions": {"gamma": "recovery rate", "u": "treatment"},
        },
        "costs": {"sick": "final(I)", "effort": "integral(u)"},
        "constraints": {"left": f"final(I) <= {limit}"},
        "policies": {
            "once": {"choose": {"strength": {"options": [0.01, 0.1]}}, "measures": LOCKDOWN},
            "steps": {"controls": {"u": {"times": [0, 7, 14, 21], "values": [0.02, 0.05, 0.01]}}},
        },
    }
    return policyopt.Problem(**keys | more)


def briefing(answer):
    """Each section's text by its heading, with a bar after each cell. The lead comes first."""
    kind = kind_of(type(answer))
    html = page(answer, kind.status(answer), kind.text(answer), [])
    sections = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", html.replace("</td>", "|"), re.DOTALL)
    return {unescape(heading): unescape(re.sub("<.*?>", "", body)) for heading, body in sections}


def lead(answer):
    return next(iter(briefing(answer).items()))


@pytest.fixture(scope="module")
def best():
    return policyopt.solve(decay(limit=5))


def test_a_solved_plan_leads_with_its_recommendation(best):
    sections = briefing(best)
    assert [heading for heading in sections if heading != "Warnings"] == [
        "Recommendation",
        "The schedule",
        "Compared with doing nothing",
        "The limits",
        "Assumptions",
        "How the answer was checked",
    ]
    # 100 exp(-4.2) + 1.4, against 100 exp(-2.8).
    assert "2.9, against 6.081 for doing nothing, which would break the limit “left”" in sections["Recommendation"]
    assert "1|day 7 (8 Jan 2030)|day 21 (22 Jan 2030)|14 days|" in sections["The schedule"]
    # final(I) is 100 exp(-4.2) and 100 exp(-2.8).
    assert "1.4996 met|6.081 BROKEN|" in sections["The limits"]
    for row in ("gamma|recovery rate|1 / 10 = 0.1|", "recovery|I|R|(gamma + u) * I|", "dI/dt = -recovery|"):
        assert row in sections["Assumptions"]


def test_only_a_verified_optimum_is_recommended(best):
    failed = best.model_copy(update={"status": "failed", "check": Check(gap=0.1, passed=False)})
    answers = {
        "This answer failed its check": failed,
        "No plan found meets the limits": policyopt.solve(decay(limit=1)),
        "What this plan would do": policyopt.simulate(decay(), policy="steps"),
        "What happens if nothing is done": policyopt.simulate(decay(), policy="none"),
    }
    for heading, answer in answers.items():
        assert lead(answer)[0] == heading
        assert re.search("not a recommendation|Do not rely on it", lead(answer)[1])
    assert "FAILED" in briefing(failed)["How the answer was checked"]
    assert lead(policyopt.solve(decay(), policy="steps"))[0] == "What this plan would do"


def test_a_schedule_is_summed_up_and_begins_today():
    assert "hardest from day 7 (8 Jan 2030) to day 14 (15" in lead(policyopt.simulate(decay(), policy="steps"))[1]
    schedule = briefing(policyopt.simulate(decay(today=10), policy="steps"))["The schedule"]
    # The steps of the policy from today on, then no action up to the horizon.
    assert re.findall(r"day (\d+)", schedule) == ["10", "14", "14", "21", "21", "28"]


def test_a_rebound_is_in_the_lead_and_a_shadow_price_is_explained(best):
    constraints = {"left": best.constraints["left"].model_copy(update={"shadow_price": -2.0})}
    notices = [Notice(code=Code.REBOUND, message="It returns.")]
    sections = briefing(best.model_copy(update={"warnings": notices, "constraints": constraints}))
    assert "The epidemic comes back" in sections["Recommendation, for the period studied only"]
    assert sections["Warnings"].strip() == "It returns."
    # 1% of the limit of 5, times the shadow price of -2.
    assert "by 1% (0.05) lowers the total cost by about 0.1." in sections["The limits, and what they cost"]


def test_a_comparison_recommends_its_best_unless_all_break_a_limit():
    heading, words = lead(policyopt.compare(decay(limit=5), set={"strength": 0.1}))
    assert heading == "Recommendation"
    # The steps add up to integral(u) = 0.56, so they cost 100 exp(-2.8 - 0.56) + 0.56.
    assert "the best found is “once”. Next is “steps” (total cost: 4.034 against 2.9)" in words
    assert lead(policyopt.compare(decay(limit=1), set={"strength": 0.1}))[0] == "No plan found meets the limits"


def test_a_comparison_warns_of_a_constraint_that_is_left_out_but_not_again_of_a_cost():
    # Only the policy "once" has the decision `strength`. "Not ranked" names the cost that the others escape.
    costs = {"sick": "final(I)", "effort": "strength"}
    for constraints, warns in (({}, False), ({"mild": "strength <= 0.5"}, True)):
        comparison = policyopt.compare(decay(costs=costs, constraints=constraints), set={"strength": 0.1})
        assert Code.LEFT_OUT in [notice.code for notice in comparison.result("steps").warnings]
        sections = briefing(comparison)
        assert "steps is not charged effort" in sections["Not ranked"]
        assert ("The figures for steps leave out" in sections.get("Warnings", "")) == warns


def test_a_warning_loses_its_code_and_keeps_its_message_whatever_that_says(best):
    notices = [Notice(code="from_a_later_version", message="from_a_later_version: twice")]
    result = best.model_copy(update={"warnings": notices})
    assert briefing(result)["Warnings"].strip() == "from_a_later_version: twice"


def test_a_sweep_shows_what_was_varied_and_where_a_limit_breaks():
    sweep = policyopt.sweep(decay(limit=5), policy="steps", vary={"gamma": [0.05, 0.1, 0.2]})
    # final(I) = 100 exp(-28 gamma - 0.56) is 14.1, 3.5 and 0.2, against a limit of 5.
    assert "A limit is broken in 1 of the 3 cases: gamma = 0.05." in lead(sweep)[1]
    assert "gamma|recovery rate|varied: 0.05; 0.1; 0.2|" in briefing(sweep)["Assumptions"]


def test_a_frontier_states_the_users_problem_and_recommends_no_point():
    sections = briefing(policyopt.frontier(decay(), policy="once", points=2))
    assert "no single plan is recommended" in sections["The choice to be made"]
    for row in ("sick|final(I)|", "effort|integral(u)|", "left|final(I) <= 200|", "u|treatment|0|"):
        assert row in sections["Assumptions"]
    assert not re.search("frontier|tie_break|first|second", sections["Assumptions"])


def test_a_fit_leads_with_its_estimate():
    # 100 exp(-0.2 t), to two decimals.
    data = {"day": [5, 10, 15, 20], "ill": [36.79, 13.53, 4.98, 1.83]}
    heading, words = lead(policyopt.fit(decay(), data=data, observe={"I": "ill"}, estimate=["gamma"], starts=1))
    assert heading == "What the data say"
    assert "The estimate of recovery rate (gamma) is 0.2 (95% interval" in words


def test_sixteen_groups_show_the_model_once():
    groups = {"population": {f"g{n}": 1000 for n in range(16)}, "contacts": {"home": [[1] * 16] * 16}}
    model = {"use": "seir", "parameters": {"N": "population"}, "groups": groups}
    assumed = briefing(policyopt.simulate(policyopt.Problem(horizon=2, model=model)))["Assumptions"]
    assert assumed.count("sigma * E") == 1
    assert "g15|1,000|" in assumed
    assert "g15|" + "1|" * 16 in assumed


def test_a_saved_result_is_reported_again_without_solving(best, tmp_path, monkeypatch):
    first = {path.name: path.read_bytes() for path in policyopt.save(best, tmp_path / "first")}
    monkeypatch.setattr("casadi.nlpsol", None)
    done = CliRunner().invoke(app, ["report", str(tmp_path / "first"), "--out", str(tmp_path / "again")])
    assert done.exit_code == 0
    assert {name: (tmp_path / "again" / name).read_bytes() for name in first} == first
    assert "report.html" in first


def test_a_browser_shows_the_report_from_a_file_and_fetches_nothing(browser, tmp_path):
    title = "<script>document.body.remove()</script><img src=x.png> & $x^2$"
    policyopt.save(policyopt.solve(decay(title=title)), tmp_path)
    address, requests, messages = (tmp_path / "report.html").as_uri(), [], []
    tab = browser.new_page()
    tab.on("request", lambda request: requests.append(request.url))
    # The page's own policy would block a fetch before it became a request, but it would say so here.
    tab.on("console", lambda message: messages.append(message.text))
    tab.goto(address)
    assert tab.inner_text("h1") == title
    assert tab.inner_text("#lead h2") == "Recommendation"
    assert "day 7 (8 Jan 2030)" in tab.inner_text("#lead")
    # The figure is 9 inches wide, at 150 dots an inch.
    assert tab.evaluate("[...document.images].map(image => image.naturalWidth)") == [1350]
    assert tab.evaluate("document.scripts.length") == 0
    assert [request for request in requests if not request.startswith("data:")] == [address]
    assert messages == []
    tab.set_viewport_size({"width": 680, "height": 900})
    tab.emulate_media(media="print")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 680
    tab.close()
