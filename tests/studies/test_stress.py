import csv
import json
import math

import numpy as np
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app

RATE = {"r": {"distribution": "lognormal", "median": 1, "sigma": 0.3}}
POLICIES = {
    "half": {"measures": {"act": {"set": {"u": 0.5}}}},
    "dated": {"measures": {"act": {"start": 0.2, "set": {"u": 1}}}},
    "listed": {"controls": {"u": {"times": [0.2, 1], "values": [1]}}},
    "chosen": {"choose": {"day": {"options": [0.2]}}, "controls": {"u": {"times": ["day", 1], "values": [1]}}},
    "triggered": {"measures": {"act": {"when": "X >= 0.1", "lag": 0.1, "set": {"u": 1}}}},
    "steady": {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}},
    "rule": {"choose": {"on": [0.01, 1]}, "measures": {"act": {"when": "X >= on", "set": {"u": 1}}}},
}


def growth(**uncertainty):
    return policyopt.Problem(
        horizon=1,
        model={"parameters": {"r": 1, "u": 0}, "compartments": {"X": 0}, "flows": {"grow": "-> X: r * (1 - u)"}},
        costs={"harm": "final(X)", "effort": "2 * integral(u)"},
        constraints={"cap": "peak(X) <= 0.7"},
        policies=POLICIES,
        uncertainty=uncertainty or None,
    )


def test_the_spread_the_chance_and_the_fan_are_those_of_a_lognormal():
    found = policyopt.stress(growth(parameters=RATE), samples=2000)
    rates, chance = np.array(found.samples["drawn.r"]), found.risk.constraints["cap"]
    assert found.samples["objective"] == pytest.approx(rates / 2 + 1)
    assert found.risk.value == pytest.approx(math.exp(0.045) / 2 + 1, abs=3 * found.risk.error)
    assert found.risk.error == pytest.approx(math.sqrt((math.exp(0.09) - 1) * math.exp(0.09) / 2000) / 2, rel=0.1)
    assert chance.low < norm.sf(math.log(1.4) / 0.3) < chance.high
    assert (found.status, chance.met, found.risk.check.passed) == ("simulated", False, True)
    expected = np.outer(np.percentile(rates, found.fan.percentiles) / 2, found.fan.times)
    assert np.array(found.fan.curves["X"]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("policy", "earliest"), [("dated", 0), ("listed", 0), ("chosen", 0), ("triggered", 0.1)])
def test_a_plan_comes_late_or_early_but_never_before_it_can(policy, earliest):
    found = policyopt.stress(growth(timing={"plan": [-0.4, 0.4]}), policy=policy, samples=40)
    began = np.maximum(0.2 + np.array(found.samples["drawn.timing.plan"]), earliest)
    assert found.samples["costs.harm"] == pytest.approx(began, abs=1e-8)
    assert found.risk.check.passed


def test_samples_that_cannot_be_run_count_as_broken():
    found = policyopt.stress(growth(compartments={"X": [-0.1, 0.1]}), samples=100)
    negative = sum(value < 0 for value in found.samples["drawn.X"])
    assert found.risk.unrunnable == found.samples["objective"].count(None) == negative > 30
    assert found.risk.constraints["cap"].chance == negative / 100
    assert "cannot be negative" in found.warnings[0].message


def test_workers_change_nothing():
    alone, shared = (policyopt.stress(growth(parameters=RATE), samples=30, seed=3, jobs=jobs) for jobs in (1, 2))
    assert alone.to_json() == shared.to_json()


def test_a_plan_solved_for_certainty_is_tried_on_an_uncertain_file(tmp_path):
    result = policyopt.solve(growth(), policy="steady")
    with pytest.raises(policyopt.ProblemError, match="nothing is uncertain"):
        policyopt.stress(result)
    (tmp_path / "plan.json").write_text(result.to_json())
    policyopt.save(growth(parameters=RATE), tmp_path / "problem.toml")
    arguments = [str(tmp_path / "problem.toml"), "--plan", str(tmp_path / "plan.json"), "--samples", "400", "--json"]
    ran = CliRunner().invoke(app, ["stress", *arguments, "--out", str(tmp_path / "out")])
    assert ran.exit_code == 0
    chance = json.loads(ran.stdout)["risk"]["constraints"]["cap"]
    assert chance["low"] < 0.5 < chance["high"]  # it sits on the cap at the median
    with (tmp_path / "out" / "samples.csv").open() as file:
        assert sum(float(row["broken.cap"]) for row in csv.DictReader(file)) == pytest.approx(400 * chance["chance"])
    assert "breaks cap in" in policyopt.describe(policyopt.load_result(tmp_path / "out"))


def test_simulate_says_that_it_used_the_nominal_values():
    result = policyopt.simulate(growth(parameters=RATE))
    assert (result.objective, result.risk) == (pytest.approx(1.5), None)
    assert "nominal" in [notice.code for notice in result.warnings]


def test_a_rule_beats_a_schedule_that_must_allow_for_the_worst():
    """The rule stops X at its cap whatever r is, and so acts for 1 - 0.7 / r of the day."""
    problem = growth(parameters={"r": [1, 2]}, probability=0.9, samples=10)
    found = policyopt.compare(problem, policy=["steady", "rule"])
    rule, steady, _ = found.results
    assert [own.rank for own in found.standings] == [1, 2, None]
    assert (found.feedback.rule, found.feedback.schedule) == ("rule", "steady")
    assert rule.risk.value == pytest.approx(0.7 + 2 * (1 - 0.7 * math.log(2)), abs=3 * rule.risk.error)
    assert steady.decisions["a"] == pytest.approx(1 - 0.7 / 1.91, abs=0.005)
    assert found.feedback.saving == pytest.approx(steady.risk.value - rule.risk.value)
    assert found.feedback.saving > 10 * found.feedback.error
    assert "rule, which reacts to the epidemic, beats steady" in policyopt.describe(found)
