"""How numbers and times are shown: five significant digits, and whole head counts."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policyopt.problem.calendar import Calendar
from policyopt.problem.words import Clock, exact, figure, percent


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (-0.0, "0"),
        (1.288549, "1.2885"),
        (1e-7, "1e-7"),
        (1e8, "100,000,000"),
        (99999.7, "100,000"),
        (2e20, "2e20"),
    ],
)
def test_figures(value, shown):
    assert figure(value) == shown


def test_a_share_below_one_is_not_shown_as_all():
    assert [percent(share) for share in (0.5, 0.9997, 1)] == ["50%", "99.97%", "100%"]


@settings(derandomize=True)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_exact_text_reads_back(value):
    assert float(exact(value)) == value


def test_times_carry_their_unit_and_date():
    # 1.5 weeks after 23 February of a leap year is noon on 4 March.
    assert Clock(Calendar(date(2020, 2, 23), "week"), 52).at(1.5) == "week 1.5 (4 Mar 2020)"
    assert Clock(Calendar(None, "day"), 365).span(10.001, 10.002) == "from day 10.001 to day 10.002"
