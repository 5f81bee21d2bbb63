"""The closed forms of SIS with a ramp, against each other and the reference simulator.

The settings are those of the paper's Figs. 2 to 7.

The many-digit figures are not the paper's printed values. A separate program, which is not in the repository, computed
them from the equations and readings in docs/models/sis.md: by the closed forms, or by an 8th-order Runge-Kutta method
at a relative tolerance of 1e-11 or less, with switches and peaks found as roots.
"""

import math

import numpy as np
import pytest

from policyopt.papers import sis
from policyopt.studies.reproduce.experiment import Simulation

ALPHA0, GAMMA = 2.2 / 13, 1 / 13
RAMP = sis.Ramp(ALPHA0, 0.7 / 13, 10, 17)


def test_the_cubic_as_a_polynomial():
    coefficients = sis.cubic_coefficients(ALPHA0, 0.7 / 13, 10, 17)
    assert coefficients == pytest.approx([6.727966e-4, -0.02724826, 0.3431263, -1.210002])
    times = np.linspace(10, 17, 8)
    assert np.polyval(coefficients, times) == pytest.approx([RAMP.rate(t) for t in times], rel=1e-12)


def test_prevalence():
    before = [sis.steady_prevalence(t, ALPHA0, GAMMA, 0.001) for t in (10, 15, 20)]
    assert before == pytest.approx([0.002510042, 0.003971495, 0.006274036])
    assert sis.prevalence(14.9775, RAMP, GAMMA, 0.001) == pytest.approx(0.003289310)
    assert sis.steady_prevalence(1e6, ALPHA0, GAMMA, 0.001) == pytest.approx(1 - 1 / 2.2)


def test_end_time_and_loss():
    shapes = ("cubic", "cosine", "linear", "mean")
    ends = [sis.end_time(sis.Ramp(ALPHA0, 0.7 / 13, 10, 17, shape), GAMMA, 0.001, 1e-4) for shape in shapes]
    assert ends == pytest.approx([166.74542, 166.74534, 166.74639, 166.75099], abs=1e-5)
    assert RAMP.loss(ends[0], c=2) == pytest.approx(2 * 17.682164)


@pytest.mark.parametrize("shape", ["cubic", "cosine", "linear", "mean"])
@pytest.mark.parametrize(("alpha1", "length"), [(0, 300), (GAMMA, 7), (1.02 * GAMMA, 7)])
def test_the_simulator_agrees_inside_the_ramp_and_where_decay_is_marginal(shape, alpha1, length):
    ramp = sis.Ramp(ALPHA0, alpha1, 10, 10 + length, shape)
    measure = {"start": 10, "ramp": length, "ramp_shape": shape, "set": {"alpha": alpha1}}
    totals = ("final(t)", "integral(alpha0 - alpha)")
    run = Simulation("sis", 2000, *totals, values={"I0": 0.3}, measures=[measure], stop_when="I <= 0.05")
    end = sis.end_time(ramp, GAMMA, 0.3, 0.05)
    assert run.totals == pytest.approx([end, ramp.loss(end)], rel=1e-8)


def test_restrictions_that_never_end():
    """With α1 = 1.5 γ, I levels off at 1/3."""
    assert sis.end_time(sis.Ramp(ALPHA0, 1.5 / 13, 10, 17), GAMMA, 0.001, 1e-4) == math.inf
    with pytest.raises(ValueError, match="between 0 and I"):
        sis.end_time(RAMP, GAMMA, 0.001, 0.5)
