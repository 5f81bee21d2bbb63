"""Exact derivatives against central differences."""

import numpy as np
import pytest
from simulation.casadi.simulators import problem_for
from simulation.reference.runs import SIR, changed

from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.simulation.base import Direction
from policyopt.simulation.casadi.simulator import CasadiSimulator

TOTALS = ("integral(infection)", "peak(I)", "peak_time(I)", "final(I)", "integral(max(u - 0.1, 0) * I)")
DELAYED = changed(SIR, parameters={"tau": 9.3}, flows={"recovery": "I -> R: delayed(infection, tau)"})
COHORT = changed(DELAYED, transfers={"first": {"at": "tau", "from": "I", "to": "R", "amount": "I0"}})


def perturb(plan, direction, change):
    """The plan with one number changed by this much."""
    if direction.value is None and direction.time is None:
        return Plan(plan.decisions | {direction.name: plan.decisions[direction.name] + change}, plan.controls)
    times, values = list(plan.controls["u"].times), list(plan.controls["u"].values)
    if direction.time is None:
        values[direction.value] += change
    else:
        times[direction.time] += change
    return Plan(plan.decisions, {"u": Schedule(tuple(times), tuple(values))})


def assert_exact(compiled, plan, directions):
    """The derivatives of the totals match central differences of the same simulator, at a tighter tolerance."""
    simulator = CasadiSimulator(compiled)
    derivatives = simulator.derivatives(plan, directions, 1e-9)
    assert derivatives.evaluation.ran
    assert np.isfinite(derivatives.of_steps("highest")).all()
    for direction, exact in zip(directions, derivatives.totals, strict=True):
        scale, count = plan.decisions.get(direction.name, 1), len(compiled.totals)
        above, below = (
            simulator.evaluate(perturb(plan, direction, sign * 1e-5 * scale), 1e-11).totals for sign in (1, -1)
        )
        sizes = np.abs(derivatives.evaluation.totals[:count]) + 1e-100
        expected = (above - below)[:count] / 2e-5 / sizes
        assert exact[:count] * scale / sizes == pytest.approx(expected, rel=1e-4, abs=1e-5), direction


@pytest.mark.parametrize(
    ("model", "measure", "numbers"),
    [
        (
            SIR,
            {"when": "I >= a", "until": "I <= b", "set": {"u": 0.8}},
            {"a": 0.05, "b": 0.02, "beta": 0.3, "I0": 1e-4},
        ),
        (SIR, {"when": "rises(I, a)", "lag": "b", "ramp": "c", "set": {"u": 0.5}}, {"a": 0.02, "b": 3.1, "c": 9.0}),
        (
            changed(SIR, compartments={"Q": 0}),
            {"when": "I >= a", "rounds": 1, "duration": "b", "isolate": {"from": "S", "to": "Q", "amount": "c * S"}},
            {"a": 0.02, "b": 31.0, "c": 0.4},
        ),
        (DELAYED, {"start": "a", "duration": 20, "set": {"u": "b"}}, {"a": 21.0, "b": 0.5, "tau": 9.3, "beta": 0.3}),
        (COHORT, {"start": "a", "set": {"u": "b"}}, {"a": 21.0, "b": 0.97, "tau": 9.3}),
    ],
    ids=["triggers", "lag and ramp", "isolation", "delay", "far below round-off"],
)
def test_by_decisions_and_parameters(model, measure, numbers):
    choose = {name: [0, 100] for name in numbers if name in "abc"}
    compiled = problem_for(model, 130, *TOTALS, "days_on(m)", measures={"m": measure}, choose=choose)
    assert_exact(compiled, Plan(numbers), [Direction(name) for name in numbers])


@pytest.mark.parametrize("model", [SIR, DELAYED], ids=["plain", "delay"])
def test_by_the_values_and_times_of_a_control(model):
    compiled = problem_for(model, 120, *TOTALS, controls={"u": {"min": 0, "max": 1}})
    plan = compiled.plan(controls={"u": Schedule((0, 22.2, 61.7, 120), (0.05, 0.45, 0.2))})
    assert_exact(
        compiled, plan, [*(Direction("u", value=n) for n in range(3)), *(Direction("u", time=n) for n in (1, 2))]
    )
