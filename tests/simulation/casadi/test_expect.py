from policyopt.problem.problem import Problem, compiled_problem
from policyopt.simulation.casadi.integrator import driver
from policyopt.simulation.casadi.simulator import CasadiSimulator


def test_only_many_expected_runs_bring_compiling_forward(monkeypatch):
    asked = []
    monkeypatch.setattr(driver, "compile_batch", lambda *arguments: asked.append(arguments))
    model = {"compartments": {"Foreseen": 1, "Gone": 0}, "flows": {"loss": "Foreseen -> Gone: 0.1 * Foreseen"}}
    compiled = compiled_problem(Problem(horizon=50, model=model, costs={"lost": "integral(loss)"}), "none")
    simulator = CasadiSimulator(compiled)
    run = simulator.evaluate(compiled.plan(), trace=True)
    simulator.expect(10, like=run)
    assert not asked
    simulator.expect(100_000, like=run)
    assert len(asked) == 1
    assert simulator.evaluate(compiled.plan()).objective == run.objective
