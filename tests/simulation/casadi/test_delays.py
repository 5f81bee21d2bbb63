"""Delay equations against closed forms."""

from math import exp, factorial

import numpy as np
import pytest
from simulation.casadi.simulators import problem_for
from simulation.reference.runs import METER, changed

from policyopt.simulation.casadi.integrator.driver import integrator_of
from policyopt.simulation.casadi.simulator import CasadiSimulator


def test_the_error_falls_with_the_fifth_power_of_the_step():
    """By the method of steps, x' = x(t - 1) - 3 x with a past of 0 and x(0) = 1 is a sum of terms one delay apart.

    Dormand-Prince has order 5, so halving the step divides the error by 2^5.
    """
    flows = {"seen": "-> Seen: X"}
    model = {"compartments": {"X": 1, "Seen": 0}, "flows": flows, "equations": {"X": "delayed(seen, 1) - 3 * X"}}
    compiled = problem_for(model, 3.7, "final(X)")
    exact = sum((3.7 - k) ** k * exp(-3 * (3.7 - k)) / factorial(k) for k in range(4))
    simulator = CasadiSimulator(compiled)
    counts = np.array([40, 80, 160])
    runs = [
        simulator.evaluate(compiled.plan(), 1.0, stop_times=np.arange(1, 3.7 * count) / count) for count in counts // 4
    ]
    errors = np.array([abs(run.totals[0] - exact) for run in runs])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([5, 5], abs=0.5)


def test_work_and_memory_grow_linearly_with_the_horizon():
    """The horizon grows by 500 and then by 1,000, so a linear cost grows twice as much the second time."""
    model = changed(METER, compartments={"X": 0.5}, equations={"X": "0.2 * X * (1 - delayed(X, 9.3))"})
    counts = []
    for horizon in (500, 1000, 2000):
        compiled = problem_for(model, horizon, "peak(X)")
        simulator = CasadiSimulator(compiled)
        settings, *tables = simulator.inputs.arrays(compiled.plan(), 1e-6, ())
        raw = integrator_of(simulator.system, traced=True).run(settings, tables)
        counts.append((raw.steps, raw.records.size))
    first, second = np.diff(counts, axis=0)
    assert second / first == pytest.approx([2, 2], rel=0.1)


@pytest.mark.parametrize("mu", [0, 0.05])
def test_a_compartment_empties_far_below_the_round_off_of_its_inflow(mu):
    """The inflow is exp(-t), so I(80) is the integral of exp(-(80 - age)) * exp(-mu * age) over ages from 0 to 3."""
    flows = {"entry": "A -> I: A", "exit": "I -> : delayed(entry, 3) * exp(-3 * mu)", "death": "I -> : mu * I"}
    compiled = problem_for({"parameters": {"mu": mu}, "compartments": {"A": 1, "I": 0}, "flows": flows}, 80, "final(I)")
    exact = exp(-80) * (exp(3 * (1 - mu)) - 1) / (1 - mu)
    assert CasadiSimulator(compiled).evaluate(compiled.plan()).totals[0] == pytest.approx(exact, rel=1e-6, abs=0)


def test_an_infection_that_is_stamped_out_stays_out():
    """Transmission stops for longer than the model's fixed infectious period, so exactly nobody is left infected."""
    measures = {"m": {"start": 30.3, "duration": 10.5, "set": {"u": 1}}}
    compiled = problem_for({"use": "delay_sirs_cohort"}, 400, "final(I)", measures=measures)
    assert CasadiSimulator(compiled).evaluate(compiled.plan()).totals[0] == 0
