"""Features together, on problems so small that the answer is known.

X decays at the rate k * (1 + u) for one unit of time, with u fixed at s, so final(X) = exp(-k * (1 + s)).
"""

import math

import pytest

import policyopt
from policyopt.results.warnings import Code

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
        "steady": {"choose": {"s": [0, 2]}, "measures": {"m": {"set": {"u": "s"}}}},
        "alert": {"controls": {"u": {"levels": [0, 1, 2], "step": 1}}},
    },
}
RATES = (1.0, 1.5)
UNCERTAIN = CERTAIN | {"uncertainty": {"table": {"k": RATES}, "optimize": "worst"}}
QUESTION = {"scenario": "double", "minimize": "effort", "require": "left <= 0.4"}
WEAKEST = math.log(2 / 0.4) - 1
"""The answer to that question: the s at which 2 exp(-k (1 + s)) = 0.4 at the slower rate, k = 1."""


def save_and_load(answer, folder):
    policyopt.save(answer, folder)
    again = policyopt.load_result(folder)
    assert policyopt.describe(again) == policyopt.describe(answer)
    return again


def test_solve_under_uncertainty_with_jobs_and_storage(tmp_path):
    result = policyopt.solve(policyopt.load(UNCERTAIN), **QUESTION, trials=2, jobs=2, storage=tmp_path / "study.db")
    assert result.decisions["s"] == pytest.approx(WEAKEST, rel=1e-3)
    assert (tmp_path / "study.db").stat().st_size


def test_stress_takes_the_question():
    result = policyopt.stress(policyopt.load(UNCERTAIN), **QUESTION).result
    assert result.decisions["s"] == pytest.approx(WEAKEST, rel=1e-3)
    assert result.risk.constraints["required"].chance == 0


def test_compare_takes_the_question_under_uncertainty():
    """The effort is 0.1 s. The lowest level above WEAKEST = 0.61 is 1."""
    comparison = policyopt.compare(policyopt.load(UNCERTAIN), **QUESTION)
    assert [(result.policy, result.status) for result in comparison.results] == [
        ("steady", "solved"),
        ("alert", "solved"),
        ("none", "infeasible"),
    ]
    assert [result.risk.value for result in comparison.results] == pytest.approx([0.1 * WEAKEST, 0.1, 0], rel=1e-3)


def test_sensitivity_under_uncertainty(tmp_path):
    """Scaling X by a factor adds its logarithm to the weakest s."""
    study = policyopt.sensitivity(policyopt.load(UNCERTAIN), parameters="X", late=0.9, **QUESTION)
    (parameter,) = save_and_load(study, tmp_path).parameters
    expected = [0.1 * (WEAKEST + math.log(factor)) for factor in (0.9, 1.1)]
    assert [parameter.lower.objective, parameter.higher.objective] == pytest.approx(expected, rel=1e-3)
    assert "no plan found meets the constraints often enough" in policyopt.describe(study)


def test_a_frontier_of_alert_levels_under_uncertainty():
    without_effect = {"trials": 5, "set": {"s": 1}}
    front = policyopt.frontier(policyopt.load(UNCERTAIN), policy="alert", scenario="double", points=4, **without_effect)
    assert [point.first for point in front.results] == pytest.approx(
        [2 * math.exp(-1 - s) for s in (2, 1, 0)], rel=1e-6
    )
    assert [notice.code for notice in front.warnings] == [Code.NOMINAL, Code.NO_EFFECT, Code.NO_EFFECT]


def test_analyze_says_that_it_leaves_out_the_uncertainty():
    analysis = policyopt.analyze(policyopt.load("uncertain_feedback"), policy="none")
    assert any("nominal values" in line for line in analysis.assumptions)


def test_a_sweep_of_alert_levels_with_a_delay(tmp_path):
    # For the whole run the delayed term is the initial value, so final(X) = 1 - k * (1 + u).
    # The lowest levels that bring it to 0.75 or less are u = 2, 1 and 0. A maximised total is negated.
    model = CERTAIN["model"] | {"flows": {"decay": "X -> Y: k * (1 + u) * delayed(X, 1)"}}
    problem = policyopt.load(CERTAIN | {"model": model})
    options = {"maximize": "left", "require": "left <= 0.75", "storage": tmp_path / "study.db"}
    sweep = policyopt.sweep(problem, policy="alert", vary={"k": [0.1, 0.2, 0.3]}, **options)
    assert [result.objective for result in sweep.results] == pytest.approx([-0.7, -0.6, -0.7])
