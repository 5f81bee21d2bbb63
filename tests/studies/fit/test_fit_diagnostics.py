"""Each warning of `fit`, provoked by data or a model that is built to have that fault.

Unless a test says otherwise, the expected values are those with which it made its data.
"""

import numpy as np
import pytest
from outbreak import BETA, GAMMA, codes, fit, problem, truth, values

import policyopt
from policyopt.results.warnings import Code

TRUE = {"beta": BETA, "gamma": GAMMA}
ILL, TOTAL = truth()
NEW = np.diff(TOTAL)
DAYS = np.arange(1.0, 13)
ZIGZAG = (-1.0) ** np.arange(12)


def one_equation(rate, start=1, **parameters):
    """The model dX/dt = rate."""
    model = {"parameters": parameters, "compartments": {"X": start}, "equations": {"X": rate}}
    return policyopt.load({"horizon": 40, "model": model})


def data_of(notices, code):
    (notice,) = (notice for notice in notices if notice.code == code)
    return notice.data


def test_an_unidentifiable_product_is_named_and_its_samples_keep_it():
    counts = np.random.default_rng(0).poisson(0.2 * NEW)
    on = problem({**TRUE, "tested": 0.5, "seen": 0.5})
    observe = "new(tested * seen * infection)=x"
    answer = fit({"x": counts}, observe, ["beta", "tested", "seen"], on, loss="poisson", samples=40)
    assert "only tested * seen" in answer.warnings[0].message
    assert data_of(answer.warnings, Code.NOT_IDENTIFIABLE)["combination"] == "tested * seen"
    assert [estimate.determined for estimate in answer.estimates.values()] == [True, False, False]
    assert answer.estimates["seen"].high is None
    table = answer.problem.uncertainty.table
    assert np.multiply(table["tested"], table["seen"]) == pytest.approx(0.2, rel=0.05)
    assert np.ptp(np.log(table["seen"])) > 1


def test_a_parameter_that_changes_nothing_is_named():
    (warning,) = fit({"x": ILL[1:]}, "I=x", [*TRUE, "seen"]).warnings
    assert (warning.code, warning.data) == (Code.NOT_IDENTIFIABLE, {"names": ["seen"]})
    assert warning.message.startswith("The data say little or nothing about seen.")


def test_a_measure_that_did_next_to_nothing_is_determined():
    """Its true strength is 0.002, which the errors of 50 hide; but the data still rule out ten times that."""
    on = problem({**TRUE, "u": {"times": [0, 20], "values": [0, 0.5]}})
    counts = np.diff(truth(40, lambda t: 0.002 if t >= 20 else 0)[1]) + 50 * (-1) ** (np.arange(40) // 2)
    weak = fit({"x": counts}, "new(infection)=x", "u[2]", on).estimates["u[2]"]
    assert (weak.low, weak.determined) == (0, True)
    assert weak.value < weak.high < 0.02


def test_a_range_that_leaves_out_the_truth_gives_a_bound_and_autocorrelated_residuals():
    answer = fit({"x": ILL[1:]}, "I=x", {"beta": (0.1, 0.45), "gamma": None})
    assert answer.estimates["beta"].on_bound
    assert answer.estimates["beta"].high == 0.45
    assert codes(answer) >= {Code.ON_BOUND, Code.AUTOCORRELATED}
    assert data_of(answer.warnings, Code.ON_BOUND) == {"name": "beta", "bound": "max", "value": pytest.approx(0.45)}


def test_data_in_other_units_are_a_poor_fit():
    assert Code.POOR_FIT in codes(fit({"x": 100 * ILL[1:]}, "I=x"))


def test_a_running_total_is_warned_of_unless_its_rises_are_fitted():
    totals = np.random.default_rng(0).poisson(NEW).cumsum()
    assert Code.CUMULATIVE in codes(fit({"x": totals}, "total(infection)=x"))
    by_rises = fit({"x": totals}, "total(infection)=x", loss="poisson")
    assert not by_rises.warnings
    assert data_of(by_rises.notes, Code.ASSUMED) == {"series": "x", "differenced": True}
    assert Code.RUNNING_TOTAL in codes(fit({"x": totals}, "new(infection)=x", starts=1))


def test_poisson_counts_are_heteroscedastic_for_least_squares():
    answer = fit({"x": np.random.default_rng(0).poisson(NEW)}, "new(infection)=x", starts=1)
    assert data_of(answer.warnings, Code.UNEVEN_NOISE) == {"series": "x", "widened": True}


def test_a_second_optimum_is_reported():
    """The slope is a^2 = 4, so a = 2 and a = -2 fit equally well."""
    answer = fit({"x": 1 + 4 * DAYS + 0.1 * ZIGZAG}, "X=x", "a=-3:3", one_equation("a^2", a=1), starts=6)
    other = data_of(answer.warnings, Code.ANOTHER_FIT)["estimates"]["a"]
    assert sorted([values(answer)["a"], other]) == pytest.approx([-2, 2], rel=1e-3)


def test_a_search_that_runs_out_of_steps_says_so():
    """The minimum is at a = 1, some 25 bends along the narrow valley b = sin(5 a)."""
    observe = "where(sin(pi * t / 2)^2 > 0.5, 1e3 * (b - sin(5 * a)), a)=x"
    data = {"x": [0, 1, 0, 1]}
    answer = fit(data, observe, ["a=-50:50", "b=-5:5"], one_equation("0", a=-30, b=1), starts=1)
    assert Code.NOT_CONVERGED in codes(answer)


def test_a_fit_on_which_the_simulators_differ_has_failed():
    """The observation magnifies X a billion times, and with it any error of integration."""
    answer = fit({"x": 1 + 2 * DAYS + 0.1 * ZIGZAG}, "X + sin(1e9 * X)=x", "a", one_equation("a", a=2), starts=1)
    assert (answer.status, answer.problem) == ("failed", None)
    assert data_of(answer.warnings, Code.CHECK_FAILED) == {"gap": answer.check.gap}


def test_samples_that_cannot_be_refitted_are_left_out():
    """The slope jumps to 100 outside a window much narrower than its standard error, where most draws fall."""
    on = one_equation("where(abs(a - 2) < 0.03, a, 100)", a=2)
    answer = fit({"x": 1 + 2 * DAYS + 5 * ZIGZAG}, "X=x", "a", on, starts=1, samples=40)
    assert data_of(answer.warnings, Code.FEW_SAMPLES)["samples"] < 40
    assert answer.problem.uncertainty is None


def test_a_count_loss_leaves_out_a_negative_correction_and_says_so():
    counts = np.where(np.arange(60) == 30, -40, NEW.round())
    answer = fit({"x": counts}, "new(infection)=x", loss="poisson")
    assert values(answer) == pytest.approx(TRUE, rel=2e-3)
    assert (len(answer.series[0].times), codes(answer)) == (59, {Code.NEGATIVE_COUNTS})
    assert answer.warnings[0].data == {"series": "x", "rows": 1, "overcount": 40}


def test_a_count_loss_warns_of_fractions():
    assert codes(fit({"x": NEW}, "new(infection)=x", loss="poisson", starts=1)) == {Code.NOT_COUNTS}


def test_rows_before_time_0_are_left_out():
    answer = fit({"day": np.arange(-2, 61), "x": [5, 10, *ILL]}, "I=x", starts=1)
    assert data_of(answer.warnings, Code.BEFORE_START) == {"series": "x", "rows": 2}
    assert values(answer) == pytest.approx(TRUE, rel=1e-6)


def test_a_bare_flow_is_read_as_new_counts_with_a_note():
    answer = fit({"x": NEW}, "infection=x", starts=1)
    assert data_of(answer.notes, Code.ASSUMED) == {"series": "x", "reading": "new"}


@pytest.mark.parametrize(
    ("column", "code"), [(np.zeros(12), Code.NEVER_REPORTED), (np.where(DAYS < 9, DAYS, np.nan), Code.STOPPED)]
)
def test_the_table_readers_warnings_are_passed_on(column, code):
    assert code in codes(fit({"x": 1 + DAYS, "y": column}, ["X=x", "X - 1=y"], "a", one_equation("a", a=2), starts=1))
