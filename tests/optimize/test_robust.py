"""Optimisation under uncertainty, against closed forms.

X grows at the rate r (1 - u) for one day. With u = a throughout, the cost is r (1 - a) + 2 a^2, which is least at
a = r / 4, where it is r - r^2 / 8. It is linear in r, so the same holds with the mean, CVaR or maximum of r for r.
"""

import math

import numpy as np
import pytest
from scipy.stats import norm

import policyopt
from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.optimize.uncertainty.statistics import chance_of
from policyopt.results.warnings import Code
from policyopt.simulation.ensemble import tail_mean

SIGMA = 0.3
MEAN = math.exp(SIGMA**2 / 2)
RATE = {"r": {"distribution": "lognormal", "median": 1, "sigma": SIGMA}}
POLICIES = {
    "steady": {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}},
    "stepped": {"controls": {"u": {"min": 0, "max": 1, "step": 0.25}}},
    "free": {"controls": {"u": {"min": 0, "max": 1}}},
    "levels": {"controls": {"u": {"levels": [0, 0.2, 0.4, 0.6], "step": 0.5}}},
    "rule": {"choose": {"on": [0.01, 1]}, "measures": {"stop": {"when": "X >= on", "set": {"u": 1}}}},
}
COSTS = {"harm": "final(X)", "effort": "2 * integral(u^2)"}


def growth(uncertainty, costs=COSTS, constraints=(), rate="r * (1 - u)"):
    model = {"parameters": {"r": 1, "u": 0, "tau": 0.2}, "compartments": {"X": 0}, "flows": {"grow": f"-> X: {rate}"}}
    return policyopt.Problem(
        horizon=1, model=model, costs=costs, constraints=dict(constraints), policies=POLICIES, uncertainty=uncertainty
    )


def cvar(level):
    """The mean of the lognormal rate above its quantile at this level."""
    return MEAN * norm.cdf(SIGMA - norm.ppf(level)) / (1 - level)


@pytest.mark.parametrize(
    ("uncertainty", "rate", "within"),
    [
        ({"parameters": RATE}, MEAN, 3e-3),
        ({"parameters": RATE, "optimize": "cvar", "level": 0.8, "samples": 100}, cvar(0.8), 5e-3),
        ({"parameters": {"r": [0.5, 1.5]}, "optimize": "worst"}, 1.5, 1e-3),
        ({"parameters": RATE, "optimize": "nominal"}, 1, 1e-4),
    ],
)
def test_the_optimum_answers_to_the_statistic_of_the_rate(uncertainty, rate, within):
    result = policyopt.solve(growth(uncertainty))
    share = result.decisions["a"]
    assert result.status == "solved"
    assert share == pytest.approx(rate / 4, rel=within)
    assert result.objective == pytest.approx(1 - share + 2 * share**2)
    assert result.risk.value == pytest.approx(rate - rate**2 / 8, abs=3.5 * (result.risk.error or 1e-3))


@pytest.mark.parametrize(("probability", "statistic"), [(0.8, "mean"), (0.99, "nominal")])
def test_a_constraint_holds_a_little_more_often_than_required(probability, statistic):
    """The cap breaks where r > 0.7 / (1 - a), whose chance the lognormal distribution gives."""
    uncertainty = {"parameters": RATE, "probability": probability, "optimize": statistic, "samples": 10}
    result = policyopt.solve(growth(uncertainty, constraints={"cap": "peak(X) <= 0.7"}))
    true_chance = norm.sf(math.log(0.7 / (1 - result.decisions["a"])) / SIGMA)
    assert result.status == "solved"
    assert 0.75 * (1 - probability) < true_chance <= 1 - probability
    assert result.risk.constraints["cap"].low < true_chance < result.risk.constraints["cap"].high


def test_a_probability_out_of_reach_is_infeasible_though_the_nominal_run_is_fine():
    """The highest level leaves final(X) = 0.4 r: within the cap at r = 1, but not where r > 0.45 / 0.4."""
    problem = growth({"parameters": RATE}, constraints={"cap": "final(X) <= 0.45"})
    result = policyopt.solve(problem, policy="levels")
    assert (result.status, result.constraints["cap"].met) == ("infeasible", True)
    assert result.controls["u"].values == [0.6, 0.6]
    assert result.risk.constraints["cap"].chance == pytest.approx(norm.sf(math.log(0.45 / 0.4) / SIGMA), abs=0.045)
    assert Code.CHANCE_BROKEN in [notice.code for notice in result.warnings]


@pytest.mark.parametrize("policy", ["stepped", "free"])
def test_a_control_follows_the_mean_harm_of_each_moment(policy):
    """At each time, mean(r) t (1 - u) + 2 u^2 is least at u = mean(r) t / 4. A piece takes that at its middle."""
    result = policyopt.solve(growth({"parameters": RATE}, rate="r * t * (1 - u)"), policy=policy)
    times, values = np.array(result.controls["u"].times), result.controls["u"].values
    assert values == pytest.approx(MEAN * (times[1:] + times[:-1]) / 8, abs=6e-3)


def test_levels_round_towards_the_tail():
    uncertainty = {"parameters": RATE, "optimize": "cvar", "samples": 50}
    assert policyopt.solve(growth(uncertainty), policy="levels").controls["u"].values == [0.4, 0.4]  # CVaR / 4 is 0.43


def test_an_uncertain_delay():
    """Before time 0 the lever rests, so acting pays for 1 - tau of the day."""
    problem = growth(
        {"parameters": {"tau": [0.2, 0.6]}, "fresh_samples": 50, "samples": 10}, rate="1 - delayed(u, tau)"
    )
    assert policyopt.solve(problem).decisions["a"] == pytest.approx(0.6 / 4, rel=1e-3)


def test_a_threshold_leaves_room_for_a_late_response():
    """X rises at the rate 1 until the response, whose delay is uniform on [0, 0.2]: 0.2 * 0.9 at the 0.9 quantile."""
    uncertainty = {"timing": {"measures": {"stop": [0, 0.2]}}, "probability": 0.9, "samples": 10}
    problem = growth(uncertainty, {"effort": "integral(u)"}, {"cap": "peak(X) <= 0.5"})
    assert 0.5 - 0.2 * 0.92 < policyopt.solve(problem, policy="rule").decisions["on"] <= 0.5 - 0.2 * 0.9


def test_reported_samples_are_never_those_optimised_over():
    for uncertainty in ({"parameters": RATE}, {"table": {"r": np.linspace(1, 2, 100)}}):
        optimising, tuning, reporting = (
            {sample["r"] for sample in draw_samples(growth(uncertainty), use, 500, 0).samples} for use in Use
        )
        assert len(reporting) >= 50
        assert not reporting & (optimising | tuning)


def test_a_short_table_is_the_whole_distribution():
    """The cap must hold at r = 2.6, so a = 0.5. The mean of r is 1.6, and the effort is 2 * 0.5^2."""
    result = policyopt.solve(growth({"table": {"r": [1, 1.2, 2.6]}}, constraints={"cap": "final(X) <= 1.3"}))
    assert result.decisions["a"] == pytest.approx(0.5, rel=1e-5)
    assert result.risk.value == pytest.approx(1.6 * 0.5 + 0.5, rel=1e-5)
    assert not result.risk.fresh
    assert Code.SHORT_TABLE in [notice.code for notice in result.warnings]


def test_samples_that_no_plan_can_run_are_refused():
    with pytest.raises(policyopt.ProblemError, match=r"no plan can be run at X = -.*cannot be negative"):
        policyopt.solve(growth({"compartments": {"X": [-1, 1]}}))


def test_statistics():
    # The worst 0.375 of 4 values are the highest and half of the next.
    assert tail_mean(np.array([4.0, 1, 3, 2]), 0.375) == pytest.approx((4 + 3 / 2) / 1.5)
    # With no break in n samples, Clopper and Pearson's upper end solves (1 - p)^n = 0.025.
    assert chance_of(np.zeros(100, bool), 100, 0.9, whole=False).high == pytest.approx(1 - 0.025**0.01)
    # Of 1,000 samples at a chance of 0.05, 64 or more break with probability 0.028, and 65 or more with 0.021.
    assert [chance_of(np.arange(1000) < count, 1000, 0.95, whole=False).met for count in (64, 65)] == [True, False]


def test_a_plan_tuned_on_a_table_keeps_a_wide_margin():
    """200 rows with a true risk of 5% show three breaks or fewer less than once in a hundred times."""
    table = {"r": np.random.default_rng(1).lognormal(0, SIGMA, 400)}
    problem = growth({"table": table, "samples": 5}, {"effort": "integral(u)"}, {"cap": "final(X) <= 0.5"})
    rates = sorted(sample["r"] for sample in draw_samples(problem, Use.TUNING, 200, 0).samples)
    assert 1 - 0.5 / rates[-5] - 1e-5 < policyopt.solve(problem).decisions["a"] < 1 - 0.5 / rates[-4] + 1e-5
