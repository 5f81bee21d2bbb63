"""One plan in many samples of the uncertainty."""

import csv
import json
import math

import numpy as np
import optuna
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app
from policyopt.optimize.options import SolveOptions
from policyopt.results.warnings import Code
from policyopt.studies.stress.study import stress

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
    """X grows at the rate r * (1 - u) for one unit of time."""
    return policyopt.Problem(
        horizon=1,
        model={"parameters": {"r": 1, "u": 0}, "compartments": {"X": 0}, "flows": {"grow": "-> X: r * (1 - u)"}},
        costs={"harm": "final(X)", "effort": "2 * integral(u)"},
        constraints={"cap": "peak(X) <= 0.7"},
        policies=POLICIES,
        uncertainty=uncertainty or None,
    )


def test_the_spread_the_chance_and_the_fan_are_those_of_a_lognormal():
    """At u = 1 / 2 the objective is r / 2 + 1, and the cap breaks where r > 1.4.

    With sigma^2 = 0.09, r has the mean exp(sigma^2 / 2) and the variance (exp(sigma^2) - 1) * exp(sigma^2).
    """
    study = policyopt.stress(growth(parameters=RATE), samples=2000)
    rates, chance = np.array(study.samples["drawn.r"]), study.risk.constraints["cap"]
    assert study.samples["objective"] == pytest.approx(rates / 2 + 1)
    assert study.risk.value == pytest.approx(math.exp(0.045) / 2 + 1, abs=3 * study.risk.error)
    assert study.risk.error == pytest.approx(math.sqrt((math.exp(0.09) - 1) * math.exp(0.09) / 2000) / 2, rel=0.1)
    assert chance.low < norm.sf(math.log(1.4) / 0.3) < chance.high
    assert (study.status, chance.met, study.risk.check.passed) == ("simulated", False, True)
    expected = np.outer(np.percentile(rates, study.fan.percentiles) / 2, study.fan.times)
    assert np.array(study.fan.curves["X"]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("policy", "earliest"), [("dated", 0), ("listed", 0), ("chosen", 0), ("triggered", 0.1)])
def test_a_plan_comes_late_or_early_but_never_before_it_can(policy, earliest):
    """X grows at the rate 1 until the plan acts, at 0.2 if it is on time, so the harm is the time of that."""
    study = policyopt.stress(growth(timing={"plan": [-0.4, 0.4]}), policy=policy, samples=40)
    began = np.maximum(0.2 + np.array(study.samples["drawn.timing.plan"]), earliest)
    assert study.samples["costs.harm"] == pytest.approx(began, abs=1e-8)
    assert study.risk.check.passed


def test_samples_that_cannot_be_run_count_as_broken():
    """About half of the initial values are negative, and the rest end below the cap."""
    study = policyopt.stress(growth(compartments={"X": [-0.1, 0.1]}), samples=100)
    negative = sum(value < 0 for value in study.samples["drawn.X"])
    assert study.risk.unrunnable == study.samples["objective"].count(None) == negative > 30
    assert study.risk.constraints["cap"].chance == negative / 100
    assert "cannot be negative" in study.warnings[0].message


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
    """At r = 1 and u = 1 / 2, the harm is 0.5 and the effort 1."""
    result = policyopt.simulate(growth(parameters=RATE))
    assert (result.objective, result.risk) == (pytest.approx(1.5), None)
    assert Code.NOMINAL in [notice.code for notice in result.warnings]


def test_a_rule_beats_a_schedule_that_must_allow_for_the_worst():
    """The rule stops X at its cap whatever r is, and so acts for 1 - 0.7 / r of the day.

    The mean of 1 / r is log 2. The schedule must keep the cap up to about the 90th percentile of r, which is 1.9.
    """
    problem = growth(parameters={"r": [1, 2]}, probability=0.9, samples=10)
    comparison = policyopt.compare(problem, policy=["steady", "rule"])
    rule, steady, _ = comparison.results
    assert [standing.rank for standing in comparison.standings] == [1, 2, None]
    assert (comparison.feedback.rule, comparison.feedback.schedule) == ("rule", "steady")
    assert rule.risk.value == pytest.approx(0.7 + 2 * (1 - 0.7 * math.log(2)), abs=3 * rule.risk.error)
    assert steady.decisions["a"] == pytest.approx(1 - 0.7 / 1.91, abs=0.005)
    assert comparison.feedback.saving == pytest.approx(steady.risk.value - rule.risk.value)
    assert comparison.feedback.saving > 10 * comparison.feedback.error
    assert "rule, which reacts to the epidemic, beats steady" in policyopt.describe(comparison)


def test_its_solve_takes_every_option_and_gives_the_result_of_solve(tmp_path):
    problem = growth(parameters={"r": [1, 2]}, samples=5, fresh_samples=20)
    options = {"seed": 2, "tolerance": 1e-3, "trials": 4}
    study = stress(problem, "steady", None, None, SolveOptions(**options, storage=tmp_path / "search.db"))
    assert study.result.to_dict() == policyopt.solve(problem, policy="steady", **options).to_dict()
    assert (study.result.seed, study.result.tolerance) == (2, 1e-3)
    assert optuna.get_all_study_names(f"sqlite:///{tmp_path / 'search.db'}")
