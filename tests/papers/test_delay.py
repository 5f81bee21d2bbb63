"""The closed forms of the delay SIR, against each other and the reference simulator.

The settings are those of Mozokhina, Popravka, Saade and Volpert, Figs. 1 and 3.

The many-digit figures are not the source's printed values. A separate program, which is not in the repository, computed
them from the equations and readings in docs/models/delay.md: by the closed forms, and as roots of the characteristic
equation.
"""

import math

import pytest
from simulation.reference.runs import Replay

from policyopt.papers import delay
from policyopt.problem.errors import RunError
from policyopt.studies.reproduce.experiment import Simulation


def lockdown(share, start=0, days=120):
    return {"start": start, "duration": days, "isolate": {"from": "S", "to": "Q", "amount": f"{share} * N0"}}


def rightmost(r0, tau1=10, tau2=180):
    state = delay.stationary_state(r0 / tau1, tau1, tau2, 1e6)
    return delay.rightmost_root(*delay.characteristic_coefficients(r0 / tau1, state), tau1, tau2)


def test_one_outbreak():
    share = delay.optimal_share(3)
    assert [delay.escaping_share(3), share] == pytest.approx([0.05952021, 0.2911420])
    assert [delay.outbreak_size(3, share), delay.outbreak_size(3)] == pytest.approx([2 / 3, 0.9404798])
    assert delay.reproduction_after_release(3, share) == pytest.approx(1)
    assert (delay.outbreak_size(0.9), delay.optimal_share(1)) == (0, 0)


@pytest.mark.parametrize("beta", [0.03, 0.099995, 0.100005, 0.3])
def test_the_growth_rate_solves_its_equation(beta):
    """λ = β (1 − exp(−τ1 λ)), also on both sides of R0 = 1."""
    rate = delay.growth_rate(beta, 10)
    assert -beta * math.expm1(-10 * rate) / rate == pytest.approx(1, abs=1e-10)
    assert delay.rightmost_root(0, beta, 10, 180) == pytest.approx(rate, rel=1e-5)


def test_the_simulator_has_the_growth_rate_and_the_final_size():
    values = {"I0": 1e-3}
    run = Simulation(
        "delay_sir_cohort", 200, "integral(infection) / N0", values=values, measures=[lockdown(0.4, 0, 200)]
    )
    early, later = run.at("I", [35, 36])
    assert delay.growth_rate(0.3, 10) == pytest.approx(0.2821439)
    assert math.log(later / early) == pytest.approx(0.2821439, rel=1e-3)
    assert run.totals[0] == pytest.approx(delay.outbreak_size(3, 0.4))


def test_the_stationary_state():
    """With I0 = 0, S is N / R0, and I has the share τ1 / (τ1 + τ2) of the rest."""
    incidences = [delay.stationary_state(0.3, 10, 180, 1e6, i0).incidence for i0 in (1, 0)]
    assert incidences == pytest.approx([3508.817, 3508.772])
    assert delay.stationary_state(0.3, 10, 180, 1e6)[1:3] == pytest.approx([1e6 / 3, 2e6 / 57])
    assert delay.stationary_state(0.05, 10, 180, 1e6) == (0, 1e6, 0, 0)


def test_stability():
    assert delay.hopf_threshold(10, 180) == pytest.approx([1.139592, 0.01713589, 366.6681])
    assert rightmost(3) == pytest.approx(0.003393432 + 0.05441090j)


@pytest.mark.parametrize(("tau1", "tau2"), [(10, 180), (5, 30), (14, 700), (10, 15)])
def test_the_rightmost_root_crosses_at_the_hopf_threshold(tau1, tau2):
    hopf = delay.hopf_threshold(tau1, tau2)
    assert rightmost(hopf.r0, tau1, tau2) == pytest.approx(1j * hopf.frequency)
    assert rightmost(0.99 * hopf.r0, tau1, tau2).real < 0 < rightmost(1.01 * hopf.r0, tau1, tau2).real


def test_dividing_by_the_whole_population_does_not_give_the_papers_total():
    model = {"use": "delay_sir", "flows": {"infection": "S -> I: beta * S * I / N0"}}
    result = Replay(model, 1000, "integral(infection)", measures={"lockdown": lockdown(0.29)})
    assert 1 + result.totals[0] == pytest.approx(735_419)


@pytest.mark.parametrize(
    ("use", "starts", "days", "share", "when"),
    [("delay_sirs_cohort", (0, 205, 410), 150, 0.5, "410"), ("delay_sirs", (0, 215, 430, 635), 130, 0.6, "")],
)
def test_schedules_that_isolate_more_than_there_are(use, starts, days, share, when):
    with pytest.raises(RunError, match=f"at time {when}"):
        Simulation(use, 700, measures=[lockdown(share, start, days) for start in starts])
