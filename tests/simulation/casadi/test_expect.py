from policyopt.problem.problem import Problem, case_of
from policyopt.simulation.casadi.integrator import driver
from policyopt.simulation.casadi.simulator import Evaluator


def test_only_many_expected_runs_bring_compiling_forward(monkeypatch):
    asked = []
    monkeypatch.setattr(driver, "compiled", lambda *arguments: asked.append(arguments))
    model = {"compartments": {"Foreseen": 1, "Gone": 0}, "flows": {"loss": "Foreseen -> Gone: 0.1 * Foreseen"}}
    case = case_of(Problem(horizon=50, model=model, costs={"lost": "integral(loss)"}), "none")
    evaluator = Evaluator(case)
    run = evaluator(case.plan(), trace=True)
    evaluator.expect(10, like=run)
    assert not asked
    evaluator.expect(100_000, like=run)
    assert len(asked) == 1
    assert evaluator(case.plan()).objective == run.objective
