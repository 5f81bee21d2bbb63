"""The closed forms of SIRDi and IRDi, against each other and the reference simulator.

The settings are those of Amanbaev and Antony (2021), Figs. 2 and 7 to 9.

The many-digit figures are not the paper's printed values. A separate program, which is not in the repository, computed
them from the equations and readings in docs/models/sirdi.md: by the closed forms, or by an 8th-order Runge-Kutta method
at a relative tolerance of 1e-11 or less, with switches and peaks found as roots.
"""

import math

import numpy as np
import pytest

from policyopt.papers import sirdi
from policyopt.papers.sirdi import Rates
from policyopt.studies.reproduce.experiment import Simulation

ALPHA = 1 / 14
SIR, SIRD, SIRDI = (
    Rates(ALPHA, 0, 2 * ALPHA),
    Rates(ALPHA, ALPHA / 10, 2 * ALPHA),
    Rates(ALPHA, ALPHA / 10, 2 * ALPHA, 0.1),
)


def test_indices():
    assert [SIRDI.r3, sirdi.effective_number(SIRDI, 0.999)] == pytest.approx([1.636364, 1.634727])
    assert [SIRDI.r0 * SIRDI.r3, SIRDI.r3] == pytest.approx([SIRDI.r1 * SIRDI.r2, SIRDI.reduction * SIRDI.r0])
    assert [sirdi.critical_isolation(SIRDI, 0.999), sirdi.critical_isolation(SIRDI)] == pytest.approx([0.4494494, 0.45])


def test_peaks_and_final_sizes():
    indices = [rates.r3 for rates in (SIR, SIRD, SIRDI)]
    assert [sirdi.peak(r3, 0.999, 0.001) for r3 in indices] == pytest.approx([0.1539267, 0.1217399, 0.08854245])
    assert [sirdi.peak(r3) for r3 in indices] == pytest.approx([0.1534264, 0.1211896, 0.08793104])
    assert [sirdi.final_susceptible(r3) for r3 in indices] == pytest.approx([0.2031879, 0.2608007, 0.3390905])
    assert sirdi.final_sizes(SIRDI, 0.999, 0.001) == pytest.approx([0.3383302, 0.6015180, 0.06015180])
    assert sirdi.final_sizes(Rates(1, 0.1, 1.1 * 2.7))[::2] == pytest.approx([0.08440742, 0.08323569])
    assert sirdi.index_where_deaths_overtake(1, 0.1) == pytest.approx(2.710807)


@pytest.mark.parametrize(("infected", "healthy"), [(0.2, 0.1), (0.5, 0.5), (1, 0)])
def test_the_simulator_agrees_on_both_sides_of_the_threshold(infected, healthy):
    rates = Rates(ALPHA, ALPHA / 10, 2 * ALPHA, float(sirdi.combined_isolation(infected, healthy)))
    run = Simulation("sirdi", 3000, "peak(I)", values={"sigma_I": infected, "sigma_S": healthy})
    assert run.totals[0] == pytest.approx(sirdi.peak(rates.r3, 0.999, 0.001), rel=1e-8)
    assert [run[name][-1] for name in "SRD"] == pytest.approx(sirdi.final_sizes(rates, 0.999, 0.001), rel=1e-8)
    assert run["S"] == pytest.approx(sirdi.susceptible(run["R"], rates, 0.999), rel=1e-8)


def test_the_linear_model():
    assert sirdi.linear_solution(50, Rates(0.05, 0.005, 0.01, 0.25), 1)[:2] == pytest.approx([0.09301449, 0.9547216])
    finals = [sirdi.linear_final_size(Rates(0.05, 0.005, 0.01, sigma), 1)[0] for sigma in (0, 0.25, 0.5, 1)]
    assert finals == pytest.approx([1.111111, 1.052632, 1, 0.9090909])
    assert sirdi.linear_solution(8, Rates(0.25, 0.25, 0.5), 1) == pytest.approx([1, 2, 2])
    assert sirdi.linear_final_size(SIR, 1) == (math.inf, 0)


@pytest.mark.parametrize(("excess", "day"), [(1.05, 45.86357), (1.1, 57.41578)])
def test_when_the_linear_model_runs_ahead(excess, day):
    stop = f"I0 * exp({SIRDI.growth} * t) >= {excess} * I"
    assert Simulation("sirdi", 100, "final(t)", values={"sigma_I": 0.1}, stop_when=stop).totals == pytest.approx([day])


def test_the_reproduction_index():
    """The index is R3 on the linear model, and 1 + ΔI / (ΔR + ΔD) by definition."""
    infected, recovered, dead = sirdi.linear_solution([5, 50], SIRDI, 1)
    assert sirdi.reproduction_index(infected - 1, recovered, dead) == pytest.approx([SIRDI.r3] * 2)
    assert sirdi.reproduction_index(-1, 3, 1) == 0.75
    assert np.isnan(sirdi.reproduction_index([5, 0, 5, np.nan], [0, 0, -3, 1], [0, 0, 1, 1])).all()
