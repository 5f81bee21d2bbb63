"""Tuning on many samples: rare costs, narrow feasible sets, constraints in every case and on a tail's mean.

X grows at the rate r (1 - u) for one day, so with u = a throughout, final(X) = r (1 - a).
"""

import math

import numpy as np
import pytest
from scipy.stats import norm

import policyopt
from policyopt.optimize.uncertainty import scenario_discarding, tuning
from policyopt.optimize.uncertainty.extremes import Extremes
from policyopt.optimize.uncertainty.scenario_reduction import reduce_samples
from policyopt.report.plan import PlanWords
from policyopt.results.warnings import Code
from policyopt.simulation.ensemble import tail_mean

STEADY = {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}}
STEPPED = {"controls": {"u": {"min": 0, "max": 1, "step": 0.25}}}
LEVELS = {"controls": {"u": {"levels": [0, 0.25, 0.5, 0.75], "step": 0.5}}}
UNIT = {"parameters": {"r": [0, 1]}, "samples": 5}


def growth(uncertainty, constraints=(), policy=STEADY, cost="1 + integral(u^2)", rate="r * (1 - u)"):
    model = {
        "parameters": {"r": 1, "p": 1, "q": 1, "u": 0},
        "compartments": {"X": 0},
        "flows": {"grow": f"-> X: {rate}"},
    }
    return policyopt.Problem(
        horizon=1,
        model=model,
        costs={"cost": cost},
        constraints=dict(constraints),
        policies={"plan": policy},
        uncertainty=uncertainty,
    )


def codes(result):
    return {notice.code for notice in result.warnings} - {Code.REBOUND, Code.SHORT_TABLE}


def test_a_cost_set_by_rare_samples_gets_more_of_them(monkeypatch):
    """E[max(r - a, 0)] = (1 - a)^2 / 2, so the cost is least at a = 0.995. No first sample is above 0.9."""
    problem = growth(UNIT, cost="200 * final(X) + integral(u)", rate="max(r - u, 0)")
    result = policyopt.solve(problem)
    assert result.decisions["a"] == pytest.approx(0.995, abs=2e-3)
    assert sum(search.agrees for search in result.searches) > 1
    monkeypatch.setattr(tuning.Tuning, "misjudges_cost", lambda *_: False)
    assert policyopt.solve(problem).decisions["a"] < 0.91


@pytest.mark.parametrize("share", [1, 0.05])
def test_a_reduction_keeps_the_mean_of_a_heavy_tail(share):
    rates = norm.ppf((np.arange(2000) + 0.5) / 2000)
    values = np.exp(2 * rates)
    places, weights = reduce_samples([{"r": rate} for rate in rates], values, share, 40)
    assert len(places) <= 40
    assert weights.sum() == pytest.approx(1)
    assert tail_mean(values[places], share, weights) == pytest.approx(tail_mean(values, share), rel=0.01)


def test_a_back_off_mends_what_added_samples_cannot(monkeypatch):
    """No sample is added here, and the first five end at r = 0.9. A probability of 0.95 needs a > 1 - 0.5 / 0.95."""
    problem = growth(UNIT, {"cap": "final(X) <= 0.5"})
    monkeypatch.setattr(scenario_discarding, "far_apart", lambda *_: [])
    result = policyopt.solve(problem)
    assert result.status == "solved"
    assert 1 - 0.5 / 0.95 < result.decisions["a"] < 1 - 0.5 / 0.97
    monkeypatch.setattr(tuning.Tuning, "_update_backoff", lambda *_: None)
    assert policyopt.solve(problem).status == "infeasible"


def test_a_whole_number_is_raised_until_the_probability_holds():
    """The cap breaks where r > 0.3 / (1 - n / 10): with a chance of 0.25 at n = 6, and never at n = 7."""
    policy = {"choose": {"n": {"min": 0, "max": 10, "integer": True}}, "measures": {"act": {"set": {"u": "n / 10"}}}}
    result = policyopt.solve(growth(UNIT | {"samples": 2}, {"cap": "final(X) <= 0.301"}, policy))
    assert (result.status, result.decisions["n"], codes(result)) == ("solved", 7, set())


@pytest.mark.parametrize("budget", [{}, {"budget": "integral(u) <= 0.5"}])
def test_the_cost_is_minimised_where_no_plan_keeps_the_margin_for_sampling_error(budget):
    """Even a = 0.5 breaks the cap with a chance of 0.098, of 0.1 allowed. Only the cost depends on b."""
    policy = STEADY | {"choose": {"a": [0, 1 if budget else 0.5], "b": [0, 1]}}
    constraints = {"cap": "final(X) <= 0.451"} | budget
    result = policyopt.solve(growth(UNIT | {"probability": 0.9}, constraints, policy, "1 + a + (b - 0.3)^2"))
    assert result.status == "solved"
    assert Code.SAFEST_FOUND not in codes(result)
    assert result.decisions == pytest.approx({"a": 0.499, "b": 0.3}, abs=2e-3)


@pytest.mark.parametrize("policy", [STEADY, STEPPED, LEVELS])
def test_every_case_includes_a_corner_that_no_sample_nears(policy):
    """r p q is at most 8, so the cap needs a mean u of 0.75."""
    uncertainty = {"parameters": {name: [1, 2] for name in "rpq"}, "probability": 1, "fresh_samples": 50}
    result = policyopt.solve(growth(uncertainty, {"cap": "final(X) <= 2"}, policy, rate="r * p * q * (1 - u)"))
    assert result.status == "solved"
    assert result.objective == pytest.approx(1 + 0.75**2, rel=1e-4)
    assert result.risk.constraints["cap"].worst_case == {"r": 2, "p": 2, "q": 2}


def test_the_worst_case_is_found_on_an_edge():
    """The figure is highest at r = 0.3137 on the edge p = 1, q = 0."""
    extremes = Extremes(growth({"parameters": {name: [0, 1] for name in "rpq"}, "probability": 1}))

    def figure(case):
        return np.array([case["p"] - case["q"] - 50 * (case["r"] - 0.3137) ** 2])

    assert max(extremes.search(figure), key=figure) == pytest.approx({"r": 0.3137, "p": 1, "q": 0}, abs=1e-4)


@pytest.mark.parametrize("place", [0, 1, 2])
def test_every_case_of_a_table_is_every_row_with_every_range(place):
    """Whichever half holds the row r = 4, the worst case is 4 * 2, and the cap needs a = 0.75."""
    table = {"r": np.insert(np.linspace(1, 2, 59), place, 4)}
    uncertainty = {"table": table, "parameters": {"p": [1, 2]}, "probability": 1, "samples": 5, "fresh_samples": 50}
    result = policyopt.solve(growth(uncertainty, {"cap": "final(X) <= 2"}, rate="r * p * (1 - u)"))
    assert (result.status, result.decisions["a"]) == ("solved", pytest.approx(0.75, rel=1e-4))


def test_a_plan_that_breaks_only_at_a_corner_is_found_out():
    uncertainty = {"parameters": {name: [1, 2] for name in "rpq"}, "probability": 1, "fresh_samples": 50}
    problem = growth(uncertainty, {"cap": "final(X) <= 7.9"}, {}, rate="r * p * q")
    stress = policyopt.stress(problem)
    chance = stress.risk.constraints["cap"]
    assert (chance.chance, chance.met, chance.excess) == (0, False, pytest.approx(0.1))
    assert "in an extreme case" in policyopt.describe(stress)
    assert policyopt.solve(problem).status == "infeasible"


def test_every_case_needs_a_bounded_range():
    with pytest.raises(policyopt.ProblemError, match=r"parameters\.r: probability = 1 needs a bounded range"):
        growth({"parameters": {"r": {"distribution": "normal", "mean": 1, "sd": 1, "max": 2}}, "probability": 1})


@pytest.mark.parametrize("policy", [STEADY, STEPPED])
def test_a_constraint_on_the_mean_of_a_lognormal_tail(policy):
    """The worst tenth of r has the mean exp(s^2 / 2) Phi(s - z) / 0.1. The margin for sampling error is about 2%."""
    rate = {"distribution": "lognormal", "median": 1, "sigma": 0.3}
    uncertainty = {"parameters": {"r": rate}, "probability": 0.9, "constraints": "cvar", "samples": 5}
    result = policyopt.solve(growth(uncertainty, {"cap": "peak(X) <= 0.7"}, policy))
    left = 1 - math.sqrt(result.objective - 1)
    tail = left * math.exp(0.045) * norm.cdf(0.3 - norm.ppf(0.9)) / 0.1
    chance = result.risk.constraints["cap"]
    assert result.status == "solved"
    assert 0.7 * 0.97 < tail < 0.7
    assert chance.excess == pytest.approx(tail - 0.7, abs=3.5 * chance.error)


@pytest.mark.parametrize("policy", [STEADY, STEPPED, LEVELS])
def test_the_tail_of_a_short_table_is_exact(policy):
    """The worst 0.375 of four rows are r = 7 and half of r = 4, with the mean 6. A chance would need only 4."""
    uncertainty = {"table": {"r": [1, 2, 4, 7]}, "probability": 0.625, "constraints": "cvar"}
    result = policyopt.solve(growth(uncertainty, {"cap": "final(X) <= 3", "floor": "final(X) >= 0.1"}, policy))
    assert (result.status, codes(result)) == ("solved", set())
    assert result.objective == pytest.approx(1 + 0.5**2, rel=1e-4)


def test_a_tail_out_of_reach_is_infeasible():
    """The highest level leaves r / 4, whose worst half has the mean 0.1875."""
    uncertainty = UNIT | {"probability": 0.5, "constraints": "cvar"}
    result = policyopt.solve(growth(uncertainty, {"cap": "final(X) <= 0.15"}, LEVELS))
    chance = result.risk.constraints["cap"]
    assert (result.status, chance.met) == ("infeasible", False)
    assert chance.excess == pytest.approx(0.0375, abs=3.5 * chance.error)
    assert "past its limit" in policyopt.describe(result)


def test_the_headline_gives_the_risk_and_not_the_nominal_run():
    """The nominal r = 1 lies outside its range, and breaks the cap where no sample does."""
    result = policyopt.solve(growth({"parameters": {"r": [0, 0.5]}}, {"cap": "final(X) <= 0.6"}))
    assert not result.constraints["cap"].met
    assert PlanWords(result).headline().endswith("total cost is 1. It breaks no constraint in 1,000 fresh samples.")
