"""The closed forms of SEIRS without immunity, against each other and the reference simulator.

The settings are those of Ilnytskyi (2021): growth, decay, and the quarantines of Figs. 11, 13 and 14.

The many-digit figures are not the paper's printed values. A separate program, which is not in the repository, computed
them from the equations and readings in docs/models/seirs.md: by the closed forms, or by an 8th-order Runge-Kutta method
at a relative tolerance of 1e-11 or less, with switches and peaks found as roots.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policyopt.papers import seirs
from policyopt.papers.seirs import Rates
from policyopt.studies.reproduce.experiment import Simulation

GAMMA, USUAL, FAST = 1 / 14, Rates(0.25, 0.2, 0.2), Rates(0.5, 0.2, 0.2)
RATES = st.builds(Rates, *[st.floats(0.01, 1)] * 4)


def test_thresholds():
    assert [Rates(1, a, a).threshold for a in (0.05, 0.1, 0.2)] == pytest.approx([0.08601190, 0.1082707, 0.1562771])
    assert [seirs.critical_contact_rate(GAMMA), Rates(1, 1, 1).threshold] == pytest.approx([0.5541872] * 2)
    assert seirs.critical_identification_rate(0.2, GAMMA) == pytest.approx(0.2889282)
    error = Rates(1, 0.2, 0.2).threshold - seirs.approximate_threshold(0.2, GAMMA)
    assert error == pytest.approx(GAMMA**2 / (4 * (GAMMA + 0.4)))


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        (USUAL, [1.599723, 0.6251082, 0.09865573, 0.07269370, 0.2035423]),
        (Rates(0.5, 0.3, 0.1), [3.701923, 0.2701299, 0.1403596, 0.2456294, 0.3438811]),
    ],
)
def test_the_simulator_settles_on_the_fixed_point(rates, expected):
    assert [rates.r0, *seirs.fixed_point(rates)] == pytest.approx(expected)
    run = Simulation("seirs_no_immunity", 700, values=vars(rates))
    assert [run[name][-1] for name in "SEIR"] == pytest.approx(seirs.fixed_point(rates), rel=1e-8)


def test_eigenvalues():
    def cubic(rates):
        return seirs.characteristic_cubic(rates, seirs.fixed_point(rates))

    real, *pair = seirs.cardano_roots(*cubic(USUAL))
    assert [real, max(pair, key=np.imag)] == pytest.approx([-0.3915092, -0.05466842 + 0.07122091j])
    assert seirs.disease_free_roots(USUAL) == pytest.approx([0.1097452, -0.4026023])
    below, above = (seirs.cardano_discriminant(*cubic(replace(USUAL, beta=beta))) for beta in (0.1740815, 0.1740817))
    assert below < 0 < above


@settings(derandomize=True, deadline=None, max_examples=50)
@given(RATES)
def test_the_roots_are_the_jacobians_and_the_fixed_point_is_stable(rates):
    for state in (seirs.DISEASE_FREE, seirs.fixed_point(rates)):
        roots = seirs.cardano_roots(*seirs.characteristic_cubic(rates, state))
        assert np.poly([*roots, -rates.gamma]) == pytest.approx(np.poly(seirs.jacobian(rates, state)), abs=1e-9)
    assert roots[-1].real < 1e-9


def test_elasticities():
    """The expected values are forward differences of ln R0."""
    rates = Rates(0.5, 0.3, 0.1)
    nudged = [replace(rates, **{name: vars(rates)[name] * (1 + 1e-7)}) for name in ("beta", "alpha", "delta")]
    assert seirs.elasticities(rates) == pytest.approx([1e7 * np.log(other.r0 / rates.r0) for other in nudged])
    assert seirs.contact_trade(0.2, GAMMA) == pytest.approx(-sum(seirs.elasticities(USUAL)[1:]))


def test_early_growth():
    assert [seirs.isolated_ratio(FAST), seirs.linear_isolated_ratio(FAST)] == pytest.approx([0.08944272, 0.09377423])
    assert seirs.early_growth([10, 20], FAST, 0.001) == pytest.approx([0.04407926, 0.6064659])
    run = Simulation("seirs_no_immunity", 30, values={"beta": 0.5, "E0": 0.001})
    assert run.at("R", [10, 20, 30]) / run.at("E + I + R", [10, 20, 30]) == pytest.approx(
        [0.095, 0.192, 0.452], abs=5e-4
    )


def test_the_logistic_is_exact_if_nobody_is_identified():
    run = Simulation("seirs_no_immunity", 100, values={"beta": 0.5, "alpha": 0, "E0": 0.001})
    assert run["E"] == pytest.approx(seirs.early_growth(run.times, Rates(0.5, 0, 0), 0.001), rel=1e-8)
    assert seirs.fit_modified_logistic(run.times, run["E"], 6 / 7) == pytest.approx([0.4285714, 15.75569, 1])


def test_the_modified_logistic_fit():
    days = np.arange(101)
    infected = Simulation("seirs_no_immunity", 100, values={"beta": 0.5, "alpha": 0.6, "E0": 0.001}).at(
        "E + I + R", days
    )
    fitted = seirs.fit_modified_logistic(days, infected, 1 - 1 / Rates(0.5, 0.6, 0.6).r0)
    assert fitted == pytest.approx([0.6442206, 30.58048, 0.2086363])


def quarantine(when, until, beta=0.125, alpha=0.2):
    measure = {"when": f"{when} >= 1e-4", "until": until, "set": {"beta": beta}}
    return (
        100
        * Simulation("seirs_no_immunity", 730, "peak(R)", values={"alpha": alpha}, measures=[measure]).local_maxima(
            "R"
        )[0]
    )


def test_first_waves():
    peaks = [quarantine("rate(I)", "rises(rate(I), -1e-7)", beta)[0] for beta in (0.05, 0.1, 0.125, 0.15)]
    assert peaks == pytest.approx([0.1570159, 0.1775536, 0.2000068, 0.2615303])
    assert quarantine("rate(I)", "rises(rate(I), -1e-7)", alpha="0.4 * (1 - exp(-t / 160))")[0] == pytest.approx(
        0.4021555
    )
    assert quarantine("identification", "identification <= 1e-7")[0] == pytest.approx(0.05731683)


@pytest.mark.parametrize(("tau", "ratio"), [(90, 0.02162181), (130, 0.1396734), (150, 0.3744735), (160, 0.3829644)])
def test_a_trigger_on_new_cases_never_gives_a_higher_second_wave(tau, ratio):
    first, second, *_ = quarantine("identification", "identification <= 1e-7", alpha=f"0.4 * (1 - exp(-t / {tau}))")
    assert second / first == pytest.approx(ratio)
