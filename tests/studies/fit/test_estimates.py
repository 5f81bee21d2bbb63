"""Parameter recovery from simulated data, and the coverage of the confidence intervals.

Unless a test says otherwise, the expected estimates are the values with which `outbreak.truth` made the data, by SciPy.
"""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from outbreak import BETA, GAMMA, SEED, codes, fit, problem, truth, values
from scipy import stats

import policyopt
from policyopt.problem.spelling import spelled_as_flags
from policyopt.results.warnings import Code

TRUE = {"beta": BETA, "gamma": GAMMA}
ILL, TOTAL = truth()
NEW = np.diff(TOTAL)


def test_the_school_gives_the_reference_least_squares_fit():
    # The rates are those of a public R course script for these data. The sum of squares was recomputed at them.
    answer = policyopt.fit("school_influenza", samples=0)
    assert values(answer) == pytest.approx({"beta": 1.6692258, "gamma": 0.4434502}, rel=1e-5)
    assert answer.sum_of_squares == pytest.approx(4121.94, abs=0.01)
    assert answer.check.passed
    assert not answer.warnings


@pytest.mark.parametrize(
    ("observe", "column"),
    [
        ("I", ILL[1:]),
        ("new(infection)", NEW),
        ("infection", NEW),
        ("I0 + total(infection)", SEED + TOTAL[1:]),
        ("0.3 * new(infection) / 2", 0.15 * NEW),
    ],
)
def test_each_reading_recovers_the_rates(observe, column):
    assert values(fit({"x": column}, {observe: "x"})) == pytest.approx(TRUE, rel=1e-6)


@pytest.mark.parametrize("loss", ["poisson", "negative-binomial"])
def test_two_series_with_gaps_give_a_reporting_fraction_and_a_seed(loss):
    ill = np.where(np.arange(60) % 5, ILL[1:], np.nan)
    observe = ["I=ill", "total(seen * infection)=cases"]
    answer = fit({"ill": ill, "cases": 0.25 * TOTAL[1:]}, observe, [*TRUE, "seen=0:1", "I0"], set={"I0": 2}, loss=loss)
    assert values(answer) == pytest.approx({**TRUE, "seen": 0.25, "I0": SEED}, rel=1e-4)


def test_weekly_counts_by_iso_week_or_by_either_end():
    counts = np.diff(TOTAL[::7])
    monday = date(2021, 3, 1)
    firsts = [monday + timedelta(7 * week) for week in range(len(counts))]
    for columns, options in (
        ({"week": [f"2021-W{9 + week:02}" for week in range(len(counts))]}, {}),
        ({"date": firsts}, {"dates_mark": "start"}),
        ({"date": [day + timedelta(7) for day in firsts]}, {}),
    ):
        answer = fit({**columns, "x": counts}, "new(infection)=x", **options)
        assert values(answer) == pytest.approx(TRUE, rel=1e-6)
        assert answer.problem.start_date == monday


def test_a_dataframe_of_days_against_a_model_in_weeks():
    frame = pd.DataFrame({"x": NEW[9:]}, index=pd.date_range("2021-03-11", periods=51))
    weekly = problem({"beta": 2, "gamma": 1}, time_unit="week", start_date="2021-03-01")
    answer = policyopt.fit(weekly, data=frame, observe={"new(infection)": "x"}, estimate=TRUE.keys(), samples=0)
    assert values(answer) == pytest.approx({"beta": 7 * BETA, "gamma": 7 * GAMMA}, rel=1e-6)
    assert answer.check.passed


def test_a_reporting_delay_and_an_initial_value():
    """The data are the closed form of exponential decay from 50, seen 3.4 days late."""

    def lagged(t):
        return 50 * np.exp(-0.1 * np.maximum(t - 3.4, 0))

    model = {"parameters": {"lag": 2}, "compartments": {"X": 10}, "flows": {"loss": "X -> : 0.1 * X"}}
    decay = policyopt.load({"horizon": 20, "model": model})
    answer = fit({"x": lagged(np.arange(1, 21))}, {"delayed(X, lag)": "x"}, ["lag", "X"], decay)
    assert values(answer) == pytest.approx({"lag": 3.4, "X": 50}, rel=1e-5)
    assert answer.check.passed


def test_a_first_guess_that_has_no_epidemic_still_gets_there():
    answer = fit({"x": ILL[1:]}, "I=x", set={"beta": 0.01, "gamma": 2})
    assert values(answer) == pytest.approx(TRUE, rel=1e-6)


def test_the_interval_of_a_straight_line_is_the_textbook_one():
    """For a linear model, the profile likelihood gives the t interval of ordinary least squares."""
    t = np.arange(1.0, 13)
    y = 5 + 2 * t + np.random.default_rng(1).normal(size=12)
    line = policyopt.load(
        {"horizon": 12, "model": {"parameters": {"a": 1}, "compartments": {"X": 1}, "equations": {"X": "a"}}}
    )
    answer = fit({"y": y}, "X=y", ["a", "X"], line, samples=1000)
    regression = stats.linregress(t, y)
    half = stats.t.ppf(0.975, 10) * regression.stderr
    slope = answer.estimates["a"]
    table = answer.problem.uncertainty.table
    assert (slope.low, slope.high) == pytest.approx((regression.slope - half, regression.slope + half), abs=0.02 * half)
    assert np.quantile(table["a"], [0.025, 0.975]) == pytest.approx([slope.low, slope.high], abs=0.2 * half)
    # The correlation of slope and intercept, from the inverse of the normal equations.
    assert np.corrcoef(table["a"], table["X"])[0, 1] == pytest.approx(-t.mean() / np.sqrt((t**2).mean()), abs=0.03)


@pytest.mark.parametrize("loss", ["squares", "poisson", "negative-binomial"])
def test_intervals_cover(loss):
    random = np.random.default_rng(0)
    mean = NEW[:40]
    covered = []
    false_alarms = 0
    noisy = {
        "squares": lambda: mean + random.normal(0, 100, len(mean)),
        "poisson": lambda: random.poisson(mean),
        "negative-binomial": lambda: random.negative_binomial(8, 8 / (8 + mean)),
    }
    for _ in range(30):
        answer = fit({"x": noisy[loss]()}, "new(infection)=x", loss=loss, starts=1)
        covered += [estimate.low <= TRUE[name] <= estimate.high for name, estimate in answer.estimates.items()]
        if answer.warnings:
            false_alarms += 1
    # Were the coverage 95%, fewer than 24 of 30 would happen less than once in 1,000.
    assert np.mean(covered) >= 0.8
    # The errors are as the loss assumes, and each diagnostic tests at a level of about 1%.
    assert false_alarms <= 3


@pytest.mark.parametrize("loss", ["squares", "poisson"])
def test_the_sandwich_estimator_gives_the_true_standard_error(loss):
    """The estimate of a factor is linear in the data, so its standard error has a closed form.

    That estimate is mean . data / mean . mean for squares, and sum(data) / sum(mean) for Poisson counts.
    """
    random = np.random.default_rng(0)
    mean = NEW
    rows = np.arange(60)
    if loss == "squares":
        covariance = 100**2 * 0.7 ** np.abs(rows[:, None] - rows)
        expected = np.sqrt(mean @ covariance @ mean) / (mean @ mean)
    else:
        expected = np.sqrt((mean + mean**2 / 8).sum()) / mean.sum()

    def fit_fresh_data(**options):
        counts = random.negative_binomial(8, 8 / (8 + mean))
        data = random.multivariate_normal(mean, covariance) if loss == "squares" else counts
        return fit({"x": data}, "new(seen * infection)=x", "seen", problem(TRUE), loss=loss, starts=1, **options)

    answers = [fit_fresh_data(samples=40), *(fit_fresh_data() for _ in range(7))]
    # A 95% interval is about four standard errors wide.
    errors = [(answer.estimates["seen"].high - answer.estimates["seen"].low) / 4 for answer in answers]
    assert np.median(errors) == pytest.approx(expected, rel=0.3)
    assert np.std(answers[0].problem.uncertainty.table["seen"]) == pytest.approx(errors[0], rel=0.3)
    assert answers[0].estimates["seen"].widened > 1.5


def test_dispersion_is_estimated_and_poisson_says_that_it_is_there():
    counts = np.random.default_rng(0).negative_binomial(5, 5 / (5 + NEW))
    # The counts are drawn with k = 5.
    assert 3 < fit({"x": counts}, "new(infection)=x", loss="negative-binomial").series[0].dispersion < 8
    assert Code.OVERDISPERSED in codes(fit({"x": counts}, "new(infection)=x", loss="poisson"))


@pytest.mark.parametrize(
    ("column", "observe", "options", "message"),
    [
        (NEW, "new(I)=x", {}, "count a flow, such as infection"),
        (TOTAL[1:], "infection=x", {}, r"write new\(infection\) .* or total\(infection\)"),
        (NEW, "total(infection)=x", {}, "no running total"),
        (NEW, "new(infection) / I=x", {}, "move the rest inside"),
        (NEW, "I", {}, "expected EXPR=COLUMN"),
        (NEW / 1e5, "I=x", {"loss": "poisson"}, "holds shares"),
        (NEW, "I=x", {"estimate": "bta"}, "did you mean beta"),
        (NEW, "I=x", {"estimate": "beta=2:1"}, "min must be below max"),
        (NEW, "I=x", {"estimate": "infection"}, "is a flow"),
        (NEW, "I=x", {"loss": "normal"}, "negative-binomial"),
        (NEW[:2], "I=x", {}, "2 values cannot settle 2"),
    ],
)
def test_bad_input_names_its_cause(column, observe, options, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        fit({"x": column}, observe, **options)


@pytest.mark.parametrize(
    ("missing", "keyword", "flag"),
    [
        ("observe", "observe='I=in_bed'", "--observe I=in_bed or 'new(infection)=cases'"),
        ("data", "data='cases.csv'", "--data cases.csv"),
        ("estimate", "estimate='beta'", "--estimate beta"),
    ],
)
def test_an_error_spells_an_option_as_its_caller_would(missing, keyword, flag):
    options = {"observe": "I=x", "data": {"day": [1, 2, 3], "x": ILL[1:4]}, "estimate": "beta", missing: None}
    with pytest.raises(policyopt.ProblemError, match=re.escape(keyword)):
        policyopt.fit(problem(), **options)
    with spelled_as_flags(), pytest.raises(policyopt.ProblemError, match=re.escape(flag)):
        policyopt.fit(problem(), **options)
