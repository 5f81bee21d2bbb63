"""Nothing acts before today, under any kind of policy."""

import numpy as np
import pytest
from outbreak import BETA, GAMMA, problem, truth

import policyopt

COSTS = {"ill": "integral(infection) / N", "economy": "0.02 * integral(u^2)"}
CLOSE = {"set": {"u": 0.6}}


def from_day_25(policy, **keys):
    keys = {"today": 25, "horizon": 80, "costs": COSTS, **keys}
    return problem({"beta": BETA, "gamma": GAMMA}, policies={"p": policy}, **keys)


@pytest.mark.parametrize(
    "policy",
    [
        {"controls": {"u": {"min": 0.1, "max": 0.6, "step": 20}}},
        {"controls": {"u": {"levels": [0, 0.6], "step": 20}}},
        {"controls": {"u": {"times": [10, 50], "values": [0.5]}}},
        {"choose": {"day": [0, 60]}, "measures": {"m": {"start": "day", "duration": 10, **CLOSE}}},
        {"measures": {"m": {"when": "I >= 100", "until": "I <= 50", **CLOSE}}},
        {"measures": {"m": {"every": 20, "duration": 5, "isolate": {"from": "S", "to": "R", "amount": "S / 2"}}}},
    ],
)
def test_the_past_is_untouched_and_the_future_is_not(policy):
    """Up to day 25, the run is that of the same outbreak with no policy."""
    result = policyopt.solve(from_day_25(policy))
    ill, untouched = np.interp(np.arange(61), result.trajectory.times, result.trajectory["I"]), truth()[0]
    assert result.status == "solved"
    assert ill[:26] == pytest.approx(untouched[:26], rel=1e-7)
    assert ill != pytest.approx(untouched, rel=0.01)
    assert "from today, day 25" in policyopt.describe(result)


@pytest.mark.parametrize(
    ("timing", "rounds"),
    [
        ({"duration": 10}, [(25, 35)]),
        ({"start": 20, "duration": 10}, [(25, 30)]),
        ({"start": 5, "duration": 10}, []),
        ({"start": "today + 7", "duration": 10}, [(32, 42)]),
    ],
)
def test_a_measure_with_dates_keeps_its_end(timing, rounds):
    """With today = 25, an undated round starts then, and a dated one keeps its end (docs/fitting.md)."""
    result = policyopt.simulate(from_day_25({"measures": {"m": {**timing, **CLOSE}}}))
    assert [(switch.on, switch.off) for switch in result.switches] == rounds


def test_a_plan_that_comes_early_still_waits_for_today():
    early = {"timing": {"plan": [-9, -5]}, "fresh_samples": 20}
    for policy in ({"measures": {"m": CLOSE}}, {"controls": {"u": {"times": [0, 80], "values": [0.6]}}}):
        result = policyopt.solve(from_day_25(policy, uncertainty=early))
        assert result.risk.value == pytest.approx(result.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("today", "message"), [(80, "before the horizon"), (-1, "not before the start"), ("2020-01-01", "start_date")]
)
def test_a_today_outside_the_run_is_refused(today, message):
    with pytest.raises(policyopt.ProblemError, match=f"today: .*{message}"):
        from_day_25({"measures": {"m": CLOSE}}, today=today)
