"""The closed forms of SIR with births, and the relay's runs by the reference simulator.

The settings are those of Chladná, Kopfová and Rachinskii (ALGORITMY 2020): the single intervention, experiments 1 to 3,
and Slovakia. Their text gives no thresholds for experiments 1 to 3, so those are chosen.

The many-digit figures are not the paper's printed values. A separate program, which is not in the repository, computed
them from the equations and readings in docs/models/relay.md: by the closed forms, or by an 8th-order Runge-Kutta method
at a relative tolerance of 1e-11 or less, with switches and peaks found as roots.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policyopt.papers import relay
from policyopt.studies.reproduce.experiment import Simulation


def test_equilibria():
    assert relay.equilibrium(0.2, 0.1, 0.01, 1000) == pytest.approx([550, 40.90909])
    assert relay.equilibrium(0.15, 0.1, 0.01, 1000) == pytest.approx([733.3333, 24.24242])
    assert relay.equilibrium(1, 0.01, 0.01, 1000) == pytest.approx([20, 490])
    assert relay.equilibrium(0.5, 1 / 6, 0.01 / 365, 5000) == pytest.approx([1666.941, 0.5478101])
    assert relay.reproduction_number(0.5, 1 / 6, 0.01 / 365) == pytest.approx(2.999507)
    assert relay.equilibrium(0.02, 0.1, 0.01, 1000) == (1000, 0)


def test_spirals_and_nodes():
    assert [relay.spiral_discriminant(beta, 0.1, 0.01) for beta in (0.2, 0.15)] == pytest.approx([-0.003956, -0.001711])
    assert relay.endemic_eigenvalues(0.2, 0.1, 0.01)[1] == pytest.approx(-0.009090909 + 0.02858943j)
    assert relay.endemic_eigenvalues(1, 0.01, 0.01) == pytest.approx([-0.4795648, -0.02043519])
    assert [relay.regime(beta, 0.01, 0.01) for beta in (0.01, 0.05, 1)] == ["subcritical", "spiral", "node"]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(1.01, 30), st.floats(0.01, 1), st.floats(1e-4, 0.1))
def test_the_eigenvalues_are_the_jacobians(r0, gamma, mu):
    rates = (r0 * (gamma + mu), gamma, mu)
    endemic = relay.endemic_eigenvalues(*rates)
    assert np.poly(endemic) == pytest.approx(np.poly(relay.jacobian(*rates, *relay.equilibrium(*rates, 1))))
    assert relay.disease_free_eigenvalues(*rates) == pytest.approx(np.diag(relay.jacobian(*rates, 1, 0)))
    assert (relay.regime(*rates) == "spiral") == (endemic[0].imag != 0)


def run(high, low, horizon, closed, rounds=1000, **values):
    measure = {"when": f"I >= {high}", "until": f"I <= {low}", "set": {"beta": closed}, "rounds": rounds}
    values = {"N": 1000, "mu": 0.01, "gamma": 0.1, "beta": 0.2} | values
    return Simulation("sir_births", horizon, "peak(I)", values=values, measures=[measure])


def test_a_single_intervention():
    last = [row[-1] for row in run(120, 50, 100, 0.02, 1, mu=0.01 / 365).local_maxima("I")]
    assert last == pytest.approx([80.65261, 89.40973])
    assert np.ravel(run(120, 50, 100, 0.02, 0, mu=0.01 / 365).local_maxima("I")) == pytest.approx([153.8924, 67.59105])
    assert run(120, 50, 100, 0.02, 1).spans[0] == pytest.approx([63.39592, 72.52601])


@pytest.mark.parametrize(
    ("high", "low", "closed", "values", "first", "last"),
    [
        (600, 300, 0.01, {"beta": 1, "gamma": 0.01}, 7.514607, (5, 225.7235)),
        (80, 60, 0.15, {}, 53.80792, (1, 96.57390)),
        (60, 5, 0.15, {}, 48.96331, (1, 2000)),
    ],
)
def test_relays_that_settle(high, low, closed, values, first, last):
    spans = run(high, low, 2000, closed, **values).spans
    assert [spans[0][0], len(spans), spans[-1][1]] == pytest.approx([first, *last])


def test_the_third_intervention_stays_on():
    assert run(35, 20, 2000, 0.15).spans[2] == pytest.approx([299.9021, 2000])


@pytest.mark.parametrize(
    ("high", "low", "closed", "values", "cycle"),
    [
        (42, 26, 0.15, {}, [58.45039, 30.78360]),
        (400, 200, 0.01, {"beta": 1, "gamma": 0.01, "I0": 5}, [45.76812, 44.04956]),
    ],
)
def test_cycles(high, low, closed, values, cycle):
    (on, off), (again, _) = run(high, low, 2500, closed, **values).spans[-3:-1]
    assert [again - on, off - on] == pytest.approx(cycle)


def test_slovakia():
    measure = {"when": "I >= 250", "until": "I <= 50", "set": {"beta": 0.15}}
    assert Simulation("sir_births", 365, "final(S)", "final(I)", measures=[measure]).totals == pytest.approx(
        [1304.738, 0.1062939]
    )
    assert Simulation("sir_births", 365, "peak(I)", "peak_time(I)").totals == pytest.approx([1502.546, 27.85887])
