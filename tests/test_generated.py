"""A slice of the problems of generated.py: one of each kind, and a few awkward ones.

The expected values are in stored/best_known.json. That of a "least restriction" problem, whose number ends in 0, is a
closed form. The others are the best of longer searches by this same solver, so they catch only a regression.
"""

import pytest
from generated import best_known, generate

import policyopt


@pytest.mark.parametrize("number", [30, 21, 12, 3, 14, 5, 16, 17, 8, 29])
def test_a_generated_problem_is_solved_near_its_best_known_value(number):
    result = policyopt.solve(generate(number).problem)
    assert result.status == "solved"
    assert result.objective == pytest.approx(best_known()[number], rel=1e-3)


@pytest.mark.parametrize(
    "number",
    [
        pytest.param(42, id="a fast epidemic in few of many steps"),
        pytest.param(60, id="an interior maximum where the control lets go of the cap"),
        pytest.param(135, id="a last round that ends at the horizon"),
        pytest.param(165, id="a narrow feasible strip that a long step leaves"),
    ],
)
def test_an_awkward_problem_is_solved_within_the_tolerance(number):
    assert policyopt.solve(generate(number).problem).objective == pytest.approx(best_known()[number], rel=1e-4)
