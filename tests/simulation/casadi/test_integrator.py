import numpy as np
import pytest
from simulation.casadi.both import case_for
from simulation.reference.runs import SIR, changed

from policyopt.problem.errors import SolverError
from policyopt.simulation.casadi.integrator import driver
from policyopt.simulation.casadi.integrator.codegen import compiler
from policyopt.simulation.casadi.integrator.driver import Machine
from policyopt.simulation.casadi.integrator.step_state import Status
from policyopt.simulation.casadi.simulator import Evaluator

RELAY = {"m": {"when": "I >= 0.05", "until": "I <= 0.01", "set": {"u": 0.8}}}
SCHEDULE = {"u": {"times": [0, 10, 30], "values": [0.1, 0.2]}}

needs_compiler = pytest.mark.skipif(compiler() is None, reason="no C compiler")


def fresh(case, directions=0, *, traced=True):
    """A machine that no other test has used, and a call that runs it."""
    evaluator = Evaluator(case)
    own = Machine(evaluator.tick, directions, traced=traced)
    settings, tables = evaluator._inputs(case.plan(), 1e-8, ())
    settings, *tables = (np.concatenate([a, np.zeros((directions, *a.shape[1:]))]) for a in (settings, *tables))
    settings[1:, evaluator.position("beta")] = 1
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
    case = case_for(SIR, 300, "peak(I)", measures=RELAY)
    assert np.array_equal(fresh(case)[1]().state, fresh(case, traced=False)[1]().state)


@pytest.mark.parametrize("command", ["", "no-such-compiler", "false", "true", pytest.param(None, marks=needs_compiler)])
def test_a_run_goes_on_whatever_comes_of_compiling(monkeypatch, command):
    own, run = fresh(case_for(SIR, 300, "peak(I)", measures=RELAY))
    wanted = run()
    monkeypatch.setenv("POLICYOPT_CC", compiler() if command is None else command)
    monkeypatch.setattr(driver, "_COMPILE_AFTER", wanted.ticks + 50)
    assert_identical(run(), wanted)
    assert own.compile() == (command is None)


def test_a_stiff_model_is_given_up_with_a_reason(monkeypatch):
    monkeypatch.setattr(driver, "MOST_TICKS", 2_000)
    flows = {"infection": "S -> E: beta * S * I", "onset": "E -> I: 1e4 * E"}
    evaluator = Evaluator(case := case_for(changed(SIR, compartments={"E": 0}, flows=flows), 365))
    outcomes = [evaluator(case.plan()) for _ in range(3)]
    assert {(outcome.status, outcome.feasible) for outcome in outcomes} == {(Status.EXHAUSTED, False)}
    with pytest.raises(SolverError, match="too stiff"):
        evaluator(case.plan())
