"""Features together, on problems so small that the answer is known.

X decays at the rate k * (1 + u) for one unit of time, with u fixed at s, so final(X) = exp(-k * (1 + s)).
"""

import math

import pytest

import policyopt

CERTAIN = {
    "horizon": 1,
    "model": {
        "parameters": {"k": 1, "u": 0},
        "compartments": {"X": 1, "Y": 0},
        "flows": {"decay": "X -> Y: k * (1 + u) * X"},
    },
    "costs": {"left": "final(X)", "effort": "0.1 * integral(u)"},
    "scenarios": {"double": {"X": 2}},
    "policies": {
        "dial": {"choose": {"s": [0, 2]}, "measures": {"m": {"set": {"u": "s"}}}},
        "alert": {"controls": {"u": {"levels": [0, 1, 2], "step": 1}}},
    },
}
RATES = (1.0, 1.5)
UNCERTAIN = CERTAIN | {"uncertainty": {"table": {"k": RATES}, "optimize": "worst"}}
QUESTION = {"scenario": "double", "minimize": "effort", "require": "left <= 0.4"}
WEAKEST = math.log(2 / 0.4) - 1
"""The answer to that question, at the slower rate."""


def saved_and_loaded(answer, folder):
    policyopt.save(answer, folder)
    again = policyopt.load_result(folder)
    assert policyopt.describe(again) == policyopt.describe(answer)
    return again


def test_solve_under_uncertainty_with_jobs_and_storage(tmp_path):
    found = policyopt.solve(policyopt.load(UNCERTAIN), **QUESTION, trials=2, jobs=2, storage=tmp_path / "study.db")
    assert found.decisions["s"] == pytest.approx(WEAKEST, rel=1e-3)
    assert (tmp_path / "study.db").stat().st_size


def test_stress_takes_the_question():
    found = policyopt.stress(policyopt.load(UNCERTAIN), **QUESTION).result
    assert found.decisions["s"] == pytest.approx(WEAKEST, rel=1e-3)
    assert found.risk.constraints["required"].chance == 0


def test_compare_takes_the_question_under_uncertainty():
    found = policyopt.compare(policyopt.load(UNCERTAIN), **QUESTION)
    assert [(own.policy, own.status) for own in found.results] == [
        ("dial", "solved"),
        ("alert", "solved"),
        ("none", "infeasible"),
    ]
    assert [own.risk.value for own in found.results] == pytest.approx([0.1 * WEAKEST, 0.1, 0], rel=1e-3)


def test_sensitivity_under_uncertainty(tmp_path):
    found = policyopt.sensitivity(policyopt.load(UNCERTAIN), parameters="X", late=0.9, **QUESTION)
    (own,) = saved_and_loaded(found, tmp_path).parameters
    expected = [0.1 * (WEAKEST + math.log(factor)) for factor in (0.9, 1.1)]
    assert [own.lower.objective, own.higher.objective] == pytest.approx(expected, rel=1e-3)
    assert "no plan found meets the constraints often enough" in policyopt.describe(found)


def test_a_frontier_of_alert_levels_under_uncertainty():
    idle = {"trials": 5, "set": {"s": 1}}
    found = policyopt.frontier(policyopt.load(UNCERTAIN), policy="alert", scenario="double", points=4, **idle)
    assert [own.first for own in found.results] == pytest.approx([2 * math.exp(-1 - s) for s in (2, 1, 0)], rel=1e-6)
    assert [notice.code for notice in found.warnings] == ["nominal", "no_effect", "no_effect"]


def test_analyze_says_that_it_leaves_out_the_uncertainty():
    found = policyopt.analyze(policyopt.load("uncertain_feedback"), policy="none")
    assert any("nominal values" in line for line in found.assumptions)


def test_a_sweep_of_alert_levels_with_a_delay(tmp_path):
    # For the whole run the delayed term is the initial value, so final(X) = 1 - k * (1 + u).
    model = CERTAIN["model"] | {"flows": {"decay": "X -> Y: k * (1 + u) * delayed(X, 1)"}}
    problem = policyopt.load(CERTAIN | {"model": model})
    asked = {"maximize": "left", "require": "left <= 0.75", "storage": tmp_path / "study.db"}
    found = policyopt.sweep(problem, policy="alert", vary={"k": [0.1, 0.2, 0.3]}, **asked)
    assert [own.objective for own in found.results] == pytest.approx([-0.7, -0.6, -0.7])
