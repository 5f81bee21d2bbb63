"""A plan from today keeps what is over apart from what is to come.

X is exp(-t / 10) up to today, day 10. It then grows at 0.05 a day under the plan and at 0.5 without, so that on day 20
it is exp(-0.5) = 0.607 or exp(4). Its integral up to today is 10 (1 - exp(-1)) = 6.3212.
"""

import math

import numpy as np
import pytest

from policyopt import compare, describe, load, plot, simulate
from policyopt.report.briefing.result import effects
from policyopt.report.past import costs_before_today, peak_ahead
from policyopt.report.plan import PlanWords

MODEL = {
    "parameters": {"u": 0, "r": "where(t < 10, -0.1, 0.5 - u)"},
    "compartments": {"X": 1, "Y": 0},
    "equations": {"X": "r * X", "Y": "0"},
    "definitions": {"load_from_today": "where(t >= today, 2 * X, 0)"},
    "infected": ["X"],
}


def problem(**keys):
    policies = {"p": {"measures": {"m": {"set": {"u": 0.45}}}}}
    tables = {"costs": {"ill": "integral(X)"}, "constraints": {"beds": "peak(load_from_today) <= 1.5"}}
    return load({"horizon": 20, "today": 10, "model": MODEL, "policies": policies, **tables, **keys})


@pytest.fixture(scope="module")
def result():
    return simulate(problem())


def test_only_multiples_of_integrals_have_a_share_that_is_past():
    costs = {"a": "7 + peak(X) - 3 * integral(X) / 2", "b": "integral(X)^2", "c": "1 / integral(X)", "d": "integral(u)"}
    # Only -3 / 2 times the integral of X counts; u is 0 before today.
    assert costs_before_today(problem(costs=costs)) == pytest.approx({"a": -15 * (1 - math.exp(-1))})
    assert costs_before_today(problem(today=0)) == {}


def test_a_past_peak_and_cost_are_marked_and_the_peak_to_come_is_given(result):
    ahead = peak_ahead(result, result)
    assert (result.peak.time, ahead.time, ahead.value) == pytest.approx((0, 20, math.exp(-0.5)))
    rows = [" ".join(row.split()) for row in describe(result).splitlines()]
    assert "of which before today 6.3212 6.3212" in rows
    assert "peak of X before today 1 1" in rows
    assert f"peak of X from today {math.exp(-0.5):.5g} {math.exp(4):.5g}" in rows
    lead = " ".join(effects(PlanWords(result)))
    assert "from today is 60.7%" in lead
    assert "6.321 of it dates from before today" in lead


def test_a_comparison_marks_them_too():
    text = describe(compare(problem()))
    assert " 1* " in text
    assert "includes 6.3212 from before today" in text


def test_a_limit_from_today_is_drawn_over_the_whole_curve_at_its_own_scale(result):
    panel = plot(result).axes[1]
    curve, _, limit = panel.lines
    times, values = curve.get_data()
    assert values[times <= 10] == pytest.approx(2 * np.exp(-times[times <= 10] / 10))
    assert limit.get_xydata().tolist() == [[10, 1.5], [20, 1.5]]
    # The axis reaches 1.3 times the curve's highest value, 2. Doing nothing reaches 2 exp(4).
    assert (panel.get_yscale(), panel.get_ylim()) == ("linear", pytest.approx((0, 2.6)))
    assert panel.get_title("right") == "doing nothing peaks at 109"
