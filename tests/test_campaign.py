"""A slice of the generated problems: one of each kind."""

import pytest
from campaign import WITHIN, best_known, solved


@pytest.mark.parametrize("number", [30, 21, 12, 3, 14, 5, 16, 17, 8, 29])
def test_a_generated_problem_is_solved_near_its_best_known_value(number):
    verdict = solved(number)
    assert verdict.status == "solved"
    assert verdict.objective == pytest.approx(best_known()[number], rel=WITHIN)
