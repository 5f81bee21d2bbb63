"""The driver's ways of running. The expected values are invariants: no way may change a result."""

import numpy as np
import pytest
from simulation.casadi.simulators import problem_for
from simulation.reference.runs import SIR, changed

from policyopt.problem.errors import SolverError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator import driver
from policyopt.simulation.casadi.integrator.c_compiler import compiler
from policyopt.simulation.casadi.integrator.driver import Integrator
from policyopt.simulation.casadi.simulator import CasadiSimulator

RELAY = {"m": {"when": "I >= 0.05", "until": "I <= 0.01", "set": {"u": 0.8}}}
SCHEDULE = {"u": {"times": [0, 10, 30], "values": [0.1, 0.2]}}

needs_compiler = pytest.mark.skipif(compiler() is None, reason="no C compiler")


def new_integrator(compiled, directions=0, *, traced=True):
    """An integrator that no other test has used, and a call that runs it."""
    simulator = CasadiSimulator(compiled)
    integrator = Integrator(simulator.hybrid_step, directions, traced=traced)
    settings, *tables = simulator.inputs.arrays(compiled.plan(), 1e-8, ())
    settings, *tables = (np.concatenate([a, np.zeros((directions, *a.shape[1:]))]) for a in (settings, *tables))
    settings[1:, simulator.inputs.positions["beta"]] = 1
    return integrator, lambda: integrator.run(settings, tables)


def assert_identical(first, second):
    for name in ("state", "summary", "records"):
        assert np.array_equal(getattr(first, name), getattr(second, name)), name


@needs_compiler
@pytest.mark.parametrize(("model", "directions"), [(SIR, 1), ({"use": "delay_sirs_cohort"}, 0)])
def test_compiled_runs_are_identical(model, directions):
    integrator, run = new_integrator(
        problem_for(model, 300, "peak_time(I)", "final(I)", measures=RELAY, controls=SCHEDULE), directions
    )
    interpreted = run()
    assert integrator.compile()
    assert_identical(run(), interpreted)


def test_keeping_a_trace_changes_nothing():
    compiled = problem_for(SIR, 300, "peak(I)", measures=RELAY)
    assert np.array_equal(new_integrator(compiled)[1]().state, new_integrator(compiled, traced=False)[1]().state)


@pytest.mark.parametrize("command", ["", "no-such-compiler", "false", "true", pytest.param(None, marks=needs_compiler)])
def test_a_run_goes_on_whatever_comes_of_compiling(monkeypatch, command):
    """Compiling falls due in the middle of the second run. Only a real compiler can succeed."""
    integrator, run = new_integrator(problem_for(SIR, 300, "peak(I)", measures=RELAY))
    expected = run()
    monkeypatch.setenv("POLICYOPT_CC", compiler() if command is None else command)
    monkeypatch.setattr(driver, "_COMPILE_AFTER", expected.steps + 50)
    assert_identical(run(), expected)
    assert integrator.compile() == (command is None)


def test_a_stiff_model_is_given_up_with_a_reason(monkeypatch):
    """A rate of 1e4 needs about a million explicit steps for 365 days. The simulator allows three such runs."""
    monkeypatch.setattr(driver, "MAX_STEPS", 2_000)
    flows = {"infection": "S -> E: beta * S * I", "onset": "E -> I: 1e4 * E"}
    compiled = problem_for(changed(SIR, compartments={"E": 0}, flows=flows), 365)
    simulator = CasadiSimulator(compiled)
    evaluations = [simulator.evaluate(compiled.plan()) for _ in range(3)]
    assert {(evaluation.status, evaluation.feasible) for evaluation in evaluations} == {(Status.EXHAUSTED, False)}
    with pytest.raises(SolverError, match="too stiff"):
        simulator.evaluate(compiled.plan())


def test_only_many_expected_runs_bring_compiling_forward(monkeypatch):
    """10 runs of a few dozen steps stay below `_COMPILE_AFTER`, and 100,000 pass it."""
    compilations = []
    monkeypatch.setattr(driver, "compile_batch", lambda *arguments: compilations.append(arguments))
    # No other test has these names, so the integrator is a new one.
    model = {"compartments": {"Expected": 1, "Gone": 0}, "flows": {"loss": "Expected -> Gone: 0.1 * Expected"}}
    compiled = compiled_problem(Problem(horizon=50, model=model, costs={"lost": "integral(loss)"}), "none")
    simulator = CasadiSimulator(compiled)
    run = simulator.evaluate(compiled.plan(), trace=True)
    simulator.expect(10, like=run)
    assert not compilations
    simulator.expect(100_000, like=run)
    assert len(compilations) == 1
    assert simulator.evaluate(compiled.plan()).objective == run.objective
