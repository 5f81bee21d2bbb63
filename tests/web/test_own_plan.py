"""A plan typed into the page. It is compared with the same plan as a shipped problem states it."""

import pytest

import policyopt
from policyopt import ProblemError
from policyopt.web.own_plan import Lever, Row, beyond_range, levers_of, with_plan

U = Lever("u")


def test_a_typed_plan_is_the_same_plan_as_in_a_file():
    problem = policyopt.load("city_calendar")
    rows = {1: Row("2027-02-15", "98", U, "0.5"), 3: Row("2027-04-12", "2027-06-07", U, "1 / 4")}
    planned, name = with_plan(problem, rows, "weekly")
    expected = policyopt.simulate(problem, policy="announced").objective
    assert policyopt.simulate(planned, policy=name).objective == pytest.approx(expected, rel=1e-7)


def test_a_plan_can_isolate_and_keeps_the_budget_of_the_best_policy():
    problem = policyopt.load("delay_lockdowns")
    (lever,) = levers_of(problem)
    planned, name = with_plan(problem, {1: Row("0", "130", lever, "0.42 * N0")}, "best_a")
    assert list(planned.policies[name].measures.values()) == [problem.policies["published_a"].measures["first"]]
    assert planned.policies[name].constraints == problem.policies["best_a"].constraints


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (Row("5", "20", U, "0.1"), "Rows 1 and 2: they set one lever at the same time"),
        (Row("30", "20", U, "0.1"), "Row 2: it must end after"),
        (Row("30", "May", U, "0.1"), "Row 2: expected a number of days"),
        (Row("30", "40", U, ""), "Row 2: fill in"),
        (Row("30", "40", U, "40%"), "Row 2: .*0.05 for 5%"),
        (Row("30", "40", U, "nan"), "Row 2: "),
        (Row("9000", "9010", U, "0.1"), "Row 2: .*time in which to act"),
    ],
)
def test_a_mistake_names_its_row(row, message):
    with pytest.raises(ProblemError, match=message):
        with_plan(policyopt.load("hospital_cap"), {1: Row("0", "10", U, "0.5"), 2: row}, "free")


def test_a_value_that_the_best_plan_may_not_use_is_pointed_out():
    # The policy "weekly" may use 0.6, but 40 is a percentage typed for a share.
    rows = {1: Row("0", "9", U, "0.6"), 2: Row("9", "20", U, "40")}
    (caution,) = beyond_range(policyopt.load("city_calendar"), rows, "weekly")
    assert caution.startswith("Row 2: 40 is outside")
