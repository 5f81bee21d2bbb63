"""Many runs at once. The expected values are an invariant: bit for bit those of one run after another."""

import numpy as np
import pytest
from simulation.casadi.simulators import problem_for

from policyopt.optimize.space import Space
from policyopt.problem.compiled import Schedule
from policyopt.simulation.base import COARSE, Direction, Simulator
from policyopt.simulation.casadi.integrator import many_runs, tangent_runs
from policyopt.simulation.casadi.integrator.c_compiler import compiler
from policyopt.simulation.casadi.simulator import CasadiSimulator

needs_compiler = pytest.mark.skipif(compiler() is None, reason="no C compiler")

EVERY_FUNCTION = (
    "integral(exp(-I) + log(1 + I) + sqrt(S) + sin(t / 9) * cos(t / 7) + S^1.5 + 2^I + abs(I - 0.02) + 1 / (1 + I)"
    " + min(I, 0.03) + max(u, 0.1) + where(I > 0.04 and S > 0.5 or u < 0.1, 1, 0)) + changes(u) + 9 * peak(I)"
)
CHOICES = {"level": {"min": 0.004, "max": 0.2, "log": True}, "strength": [0, 0.9], "day": [0, 90], "last": [0, 120]}
MEASURES = {
    "rule": {"when": "I >= level", "until": "I <= level / 3", "lag": 3, "review": 7, "set": {"u": "strength"}},
    "dated": {"start": "day", "duration": "last - day", "scale": {"gamma": 1.3}},
}


def simulator_of(horizon, model=None, **keys):
    model = model or {"use": "sir", "parameters": {"beta": {"times": [0, 45], "values": [0.3, 0.35]}}}
    return CasadiSimulator(problem_for(model, horizon, **keys))


def random_choices(simulator, count):
    space = Space(simulator.compiled.decisions, simulator.compiled.free_decisions)
    return space.columns(np.random.default_rng(0).random((count, len(space))))


@pytest.mark.parametrize(
    ("horizon", "command"), [(150, ""), (151, "false"), pytest.param(152, None, marks=needs_compiler)]
)
def test_scores_are_those_of_single_runs(monkeypatch, horizon, command):
    """Compiling falls due in mid-run. Some plans end a measure before it starts, and so cannot be run."""
    # Problems with the same formulas would share their compiled code.
    keys = {"costs": {"all": f"{EVERY_FUNCTION} + {horizon} * final(I)"}, "constraints": {"beds": "peak(I) <= 0.15"}}
    simulator = simulator_of(horizon, measures=MEASURES, choose=CHOICES, **keys)
    choices = random_choices(simulator, 37)
    expected = Simulator.scores(simulator, choices, {}, COARSE)
    monkeypatch.setenv("POLICYOPT_CC", compiler() if command is None else command)
    monkeypatch.setattr(many_runs, "_COMPILE_AFTER", 1000)
    scores, ran = simulator.scores(choices, {}, COARSE), np.isfinite(expected.objective)
    assert many_runs.many_runs_of(simulator.system).compile() == (command is None)
    assert 5 < ran.sum() < 32
    assert 0 < np.count_nonzero(expected.violation[ran]) < ran.sum()
    assert np.array_equal(scores.objective, expected.objective)
    assert np.array_equal(scores.violation, expected.violation)
    assert np.array_equal(scores.rounds[ran], expected.rounds[ran])


@pytest.mark.parametrize(
    "keys",
    [
        {"model": {"use": "delay_sirs_cohort"}, "measures": {"m": {"set": {"u": "a"}}}},
        {"measures": {"m": {"set": {"u": "a"}}}, "costs": {"late": "-peak_time(I)"}},
        {"controls": {"u": {"times": [0, 30, 60], "values": ["a", 0.1]}}},
    ],
    ids=["delay", "peak time", "table"],
)
def test_what_cannot_be_run_in_bulk_is_run_one_by_one(keys):
    simulator = simulator_of(100, choose={"a": [0, 0.5]}, **{"costs": {"c": "integral(I)"}} | keys)
    choices = random_choices(simulator, 3)
    expected = [simulator.evaluate(simulator.compiled.plan({"a": a}), COARSE).objective for a in choices["a"]]
    assert len(set(expected)) == 3
    assert simulator.scores(choices, {}, COARSE).objective.tolist() == expected


@needs_compiler
@pytest.mark.parametrize(("horizon", "capacities"), [(160, (1000,)), (161, (5, 1000)), (162, (5,))])
def test_derivatives_in_vector_code_are_identical(monkeypatch, horizon, capacities):
    """By decisions, by 70 values and by a jump's time; also where the records do not fit at first, or at all."""
    keys = {"controls": {"beta": {"min": 0.2, "max": 0.4}}, "costs": {"all": EVERY_FUNCTION}}
    simulator = simulator_of(horizon, {"use": "sir"}, measures=MEASURES, choose=CHOICES, **keys)
    schedule = Schedule(tuple(np.linspace(0, horizon, 71)), tuple(np.linspace(0.25, 0.35, 70)))
    plan = simulator.compiled.plan({"level": 0.02, "strength": 0.7, "day": 20, "last": 51}, {"beta": schedule})
    directions = [*map(Direction, CHOICES), *(Direction("beta", value=n) for n in range(70)), Direction("beta", time=9)]
    expected = simulator.derivatives(plan, directions, COARSE, [33.3])
    monkeypatch.setattr(tangent_runs, "_COMPILE_AFTER", 0)
    monkeypatch.setattr(tangent_runs, "_CAPACITIES", capacities)
    found = simulator.derivatives(plan, directions, COARSE, [33.3], maxima_only=True)
    assert (len(found.traces) == 2) == (capacities[-1] == 1000)
    assert np.count_nonzero(expected.totals[:, 0]) > 70
    assert np.array_equal(found.totals, expected.totals)
    assert np.array_equal(found.of_steps("highest"), expected.of_steps("highest"))
    assert np.array_equal(found.traces[0].starts, expected.traces[0].starts)
