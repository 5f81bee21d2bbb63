"""Known numbers come back from simulated data, and the intervals mean what they say."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from outbreak import BETA, GAMMA, SEED, codes, fit, problem, truth, values
from scipy import stats

import policyopt

TRUE = {"beta": BETA, "gamma": GAMMA}
ILL, TOTAL = truth()
NEW = np.diff(TOTAL)


def test_the_school_gives_the_published_least_squares_fit():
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
    counts, monday = np.diff(TOTAL[::7]), date(2021, 3, 1)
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
    t, y = np.arange(1.0, 13), 5 + 2 * np.arange(1, 13) + np.random.default_rng(1).normal(size=12)
    line = policyopt.load(
        {"horizon": 12, "model": {"parameters": {"a": 1}, "compartments": {"X": 1}, "equations": {"X": "a"}}}
    )
    answer, known = fit({"y": y}, "X=y", ["a", "X"], line, samples=1000), stats.linregress(t, y)
    half = stats.t.ppf(0.975, 10) * known.stderr
    slope, table = answer.estimates["a"], answer.problem.uncertainty.table
    assert (slope.low, slope.high) == pytest.approx((known.slope - half, known.slope + half), abs=0.02 * half)
    assert np.quantile(table["a"], [0.025, 0.975]) == pytest.approx([slope.low, slope.high], abs=0.2 * half)
    assert np.corrcoef(table["a"], table["X"])[0, 1] == pytest.approx(-t.mean() / np.sqrt((t**2).mean()), abs=0.03)


@pytest.mark.parametrize("loss", ["squares", "poisson", "negative-binomial"])
def test_intervals_cover(loss):
    random, mean, covered, doubted = np.random.default_rng(0), NEW[:40], [], 0
    noisy = {
        "squares": lambda: mean + random.normal(0, 100, len(mean)),
        "poisson": lambda: random.poisson(mean),
        "negative-binomial": lambda: random.negative_binomial(8, 8 / (8 + mean)),
    }
    for _ in range(30):
        answer = fit({"x": noisy[loss]()}, "new(infection)=x", loss=loss, starts=1)
        covered += [own.low <= TRUE[name] <= own.high for name, own in answer.estimates.items()]
        doubted += bool(answer.warnings)
    # Were the coverage 95%, fewer than 24 of 30 would happen less than once in 1,000.
    assert np.mean(covered) >= 0.8
    assert doubted <= 3


@pytest.mark.parametrize("loss", ["squares", "poisson"])
def test_intervals_and_samples_allow_for_errors_that_the_loss_does_not(loss):
    """Their spread is that of the estimate over many sets of data: for a mere factor, in closed form."""
    random, mean, rows = np.random.default_rng(0), NEW, np.arange(60)
    if loss == "squares":
        covariance = 100**2 * 0.7 ** np.abs(rows[:, None] - rows)
        expected = np.sqrt(mean @ covariance @ mean) / (mean @ mean)
    else:
        expected = np.sqrt((mean + mean**2 / 8).sum()) / mean.sum()

    def fitted(**options):
        counts = random.negative_binomial(8, 8 / (8 + mean))
        data = random.multivariate_normal(mean, covariance) if loss == "squares" else counts
        return fit({"x": data}, "new(seen * infection)=x", "seen", problem(TRUE), loss=loss, starts=1, **options)

    answers = [fitted(samples=40), *(fitted() for _ in range(7))]
    errors = [(own.estimates["seen"].high - own.estimates["seen"].low) / 4 for own in answers]
    assert np.median(errors) == pytest.approx(expected, rel=0.3)
    assert np.std(answers[0].problem.uncertainty.table["seen"]) == pytest.approx(errors[0], rel=0.3)
    assert answers[0].estimates["seen"].widened > 1.5


def test_dispersion_is_estimated_and_poisson_says_that_it_is_there():
    counts = np.random.default_rng(0).negative_binomial(5, 5 / (5 + NEW))
    assert 3 < fit({"x": counts}, "new(infection)=x", loss="negative-binomial").series[0].dispersion < 8
    assert "overdispersed" in codes(fit({"x": counts}, "new(infection)=x", loss="poisson"))


def test_a_product_that_cannot_be_split_is_named_and_its_samples_keep_it():
    counts = np.random.default_rng(0).poisson(0.2 * NEW)
    on, observe = problem({**TRUE, "tested": 0.5, "seen": 0.5}), "new(tested * seen * infection)=x"
    answer = fit({"x": counts}, observe, ["beta", "tested", "seen"], on, loss="poisson", samples=40)
    assert "only tested * seen" in answer.warnings[0].message
    assert [own.determined for own in answer.estimates.values()] == [True, False, False]
    assert answer.estimates["seen"].high is None
    table = answer.problem.uncertainty.table
    assert np.multiply(table["tested"], table["seen"]) == pytest.approx(0.2, rel=0.05)
    assert np.ptp(np.log(table["seen"])) > 1


def test_a_number_that_changes_nothing_is_named():
    answer = fit({"x": ILL[1:]}, "I=x", [*TRUE, "seen"])
    assert [own.message.split(".")[0] for own in answer.warnings] == ["The data say little or nothing about seen"]


def test_a_measure_that_did_next_to_nothing_is_determined():
    on = problem({**TRUE, "u": {"times": [0, 20], "values": [0, 0.5]}})
    counts = np.diff(truth(40, lambda t: 0.002 * (t >= 20))[1]) + 50 * (-1) ** (np.arange(40) // 2)
    weak = fit({"x": counts}, "new(infection)=x", "u[2]", on).estimates["u[2]"]
    assert (weak.low, weak.determined) == (0, True)
    assert weak.value < weak.high < 0.02


def test_a_bound_a_poor_fit_and_a_running_total_are_warned_of():
    capped = fit({"x": ILL[1:]}, "I=x", {"beta": (0.1, 0.45), "gamma": None})
    assert capped.estimates["beta"].on_bound
    assert capped.estimates["beta"].high == 0.45
    assert codes(capped) >= {"on_bound", "autocorrelated"}
    assert "poor_fit" in codes(fit({"x": 100 * ILL[1:]}, "I=x"))
    piled = np.random.default_rng(0).poisson(NEW).cumsum()
    assert "cumulative" in codes(fit({"x": piled}, "total(infection)=x"))
    assert not codes(fit({"x": piled}, "total(infection)=x", loss="poisson"))
    assert "running_total" in codes(fit({"x": piled}, "new(infection)=x", starts=1))


def test_a_count_loss_leaves_out_a_negative_correction_and_says_so():
    counts = np.where(np.arange(60) == 30, -40, NEW.round())
    answer = fit({"x": counts}, "new(infection)=x", loss="poisson")
    assert values(answer) == pytest.approx(TRUE, rel=2e-3)
    assert (len(answer.series[0].times), codes(answer)) == (59, {"negative_counts"})


@pytest.mark.parametrize(
    ("column", "observe", "options", "said"),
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
def test_bad_input_names_its_cause(column, observe, options, said):
    with pytest.raises(policyopt.ProblemError, match=said):
        fit({"x": column}, observe, **options)
