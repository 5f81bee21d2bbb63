import numpy as np
import pytest
from simulation.casadi.both import case_for
from simulation.reference.runs import SIR, changed

from policyopt.problem.errors import SolverError
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator import driver
from policyopt.simulation.casadi.integrator.codegen import compiler
from policyopt.simulation.casadi.integrator.driver import Integrator
from policyopt.simulation.casadi.simulator import CasadiSimulator

RELAY = {"m": {"when": "I >= 0.05", "until": "I <= 0.01", "set": {"u": 0.8}}}
SCHEDULE = {"u": {"times": [0, 10, 30], "values": [0.1, 0.2]}}

needs_compiler = pytest.mark.skipif(compiler() is None, reason="no C compiler")


def fresh(compiled, directions=0, *, traced=True):
    """A machine that no other test has used, and a call that runs it."""
    simulator = CasadiSimulator(compiled)
    own = Integrator(simulator.hybrid_step, directions, traced=traced)
    settings, tables = simulator._inputs(compiled.plan(), 1e-8, ())
    settings, *tables = (np.concatenate([a, np.zeros((directions, *a.shape[1:]))]) for a in (settings, *tables))
    settings[1:, simulator.position("beta")] = 1
    return own, lambda: own.run(settings, tables)


def assert_identical(first, second):
    for name in ("state", "summary", "records"):
        assert np.array_equal(getattr(first, name), getattr(second, name)), name


@needs_compiler
@pytest.mark.parametrize(("model", "directions"), [(SIR, 1), ({"use": "delay_sirs_cohort"}, 0)])
def test_compiled_runs_are_identical(model, directions):
    own, run = fresh(case_for(model, 300, "peak_time(I)", "final(I)", measures=RELAY, controls=SCHEDULE), directions)
    interpreted = run()
    assert own.compile()
    assert_identical(run(), interpreted)


def test_keeping_a_trace_changes_nothing():
    compiled = case_for(SIR, 300, "peak(I)", measures=RELAY)
    assert np.array_equal(fresh(compiled)[1]().state, fresh(compiled, traced=False)[1]().state)


@pytest.mark.parametrize("command", ["", "no-such-compiler", "false", "true", pytest.param(None, marks=needs_compiler)])
def test_a_run_goes_on_whatever_comes_of_compiling(monkeypatch, command):
    own, run = fresh(case_for(SIR, 300, "peak(I)", measures=RELAY))
    wanted = run()
    monkeypatch.setenv("POLICYOPT_CC", compiler() if command is None else command)
    monkeypatch.setattr(driver, "_COMPILE_AFTER", wanted.ticks + 50)
    assert_identical(run(), wanted)
    assert own.compile() == (command is None)


def test_a_stiff_model_is_given_up_with_a_reason(monkeypatch):
    monkeypatch.setattr(driver, "MAX_STEPS", 2_000)
    flows = {"infection": "S -> E: beta * S * I", "onset": "E -> I: 1e4 * E"}
    simulator = CasadiSimulator(compiled := case_for(changed(SIR, compartments={"E": 0}, flows=flows), 365))
    evaluations = [simulator.evaluate(compiled.plan()) for _ in range(3)]
    assert {(evaluation.status, evaluation.feasible) for evaluation in evaluations} == {(Status.EXHAUSTED, False)}
    with pytest.raises(SolverError, match="too stiff"):
        simulator.evaluate(compiled.plan())
