"""Each heuristic of collocation and refinement, on a problem that goes wrong when it is patched out.

A numbered problem is one of `tests/generated.py`. Its reference is its closed form where it has one, and otherwise
the best value that a longer search has found.
"""

from dataclasses import replace

import numpy as np
import pytest
from epidemics import codes
from generated import best_known, generate

import policyopt
from policyopt.optimize.local import refinement
from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.collocation import solver
from policyopt.optimize.schedules import schedule
from policyopt.problem.problem import compiled_problem
from policyopt.results.warnings import Code
from policyopt.simulation.casadi.simulator import CasadiSimulator

TOLERANCE = LocalOptions().tolerance


def constant_start(problem, value, decisions=None, times=None):
    """A simulator, and its traced run with every control at one value, on these times or on the control's steps."""
    compiled = compiled_problem(problem)
    simulator, controls = CasadiSimulator(compiled), {}
    for name in compiled.free_controls:
        grid = compiled.control_bounds(name, decisions or {}).grid(compiled.horizon) if times is None else times
        controls[name] = schedule(grid, np.full(len(grid) - 1, value))
    return simulator, simulator.evaluate(compiled.plan(decisions or {}, controls), trace=True)


def test_extrapolation_carries_an_event_past_a_step_of_the_control(monkeypatch):
    """In problem 58 a closure is best begun near day 4.9, and the control steps every 46 / 12 days."""
    simulator, start = constant_start(generate(58).problem, 0, {"day": 12.5})
    result = solver.Collocation().solve(simulator, start, LocalOptions())
    assert result.evaluation.objective == pytest.approx(best_known()[58], rel=TOLERANCE)

    monkeypatch.setattr(solver, "_extrapolate", lambda simulator, before, after: after)
    stuck = solver.Collocation().solve(simulator, start, LocalOptions()).evaluation
    assert stuck.plan.decisions["day"] == pytest.approx(3 * 46 / 12)
    assert stuck.objective > best_known()[58] * (1 + 10 * TOLERANCE)


def record_fine_solves(monkeypatch):
    """A list that receives, for each fine collocation solve, whether it converged."""
    solve, converged = solver.Collocation.solve, []

    def recording_solve(self, simulator, start, options):
        result = solve(self, simulator, start, options)
        if not options.coarse:
            converged.append(result.converged)
        return result

    monkeypatch.setattr(solver.Collocation, "solve", recording_solve)
    return converged


def forbid_subdivision(monkeypatch):
    transcribe = solver.transcribe
    monkeypatch.setattr(solver, "transcribe", lambda *arguments, **keywords: transcribe(*arguments))


def test_subdivision_lets_a_solve_converge_where_the_control_leaves_the_cap(monkeypatch):
    _, problem, exact = generate(50)
    converged = record_fine_solves(monkeypatch)
    assert policyopt.solve(problem).objective == pytest.approx(exact, rel=TOLERANCE)
    assert all(converged)

    forbid_subdivision(monkeypatch)
    policyopt.solve(problem)
    assert not all(converged)


def test_a_second_try_with_fixed_jumps_rescues_a_failed_pass_of_refinement(monkeypatch):
    """The pass is made to fail as in the test above."""
    _, problem, exact = generate(50)
    forbid_subdivision(monkeypatch)
    result = policyopt.solve(problem)
    assert result.objective == pytest.approx(exact, rel=TOLERANCE)
    assert Code.NOT_CONVERGED not in codes(result)

    improve, last = refinement.improve, {}

    def improve_with_the_same_jumps(simulator, plan, options):
        if options.free_times["u"] == ():
            options = replace(options, free_times=last["jumps"])
        last["jumps"] = options.free_times
        return improve(simulator, plan, options)

    monkeypatch.setattr(refinement, "improve", improve_with_the_same_jumps)
    assert Code.NOT_CONVERGED in codes(policyopt.solve(problem))


def test_backing_off_meets_a_cap_that_the_mesh_underestimates(monkeypatch):
    _, problem, exact = generate(30)
    assert policyopt.solve(problem).objective == pytest.approx(exact, rel=TOLERANCE)

    monkeypatch.setattr(solver, "_MAX_BACK_OFF", -np.inf)
    result = policyopt.solve(problem)
    assert result.objective > exact * (1 + TOLERANCE)
    assert Code.NOT_CONVERGED in codes(result)


def test_the_error_floor_keeps_a_pass_that_gains_nothing_from_ending_refinement(monkeypatch):
    """The regulator's optimum is tanh(1), by its Riccati equation. The second pass returns its start."""
    regulator = {
        "horizon": 1,
        "model": {"parameters": {"a": 0}, "compartments": {"x": 1}, "equations": {"x": "a"}},
        "costs": {"regulator": "integral(x^2 + a^2)"},
        "policies": {"free": {"controls": {"a": {"min": -2, "max": 2}}}},
    }
    simulator, start = constant_start(policyopt.load(regulator), 0, times=np.linspace(0, 1, 11))
    improve, options, passes = refinement.improve, LocalOptions(1e-6), []

    def improve_except_in_the_second_pass(simulator, plan, options):
        if len(passes) == 2:
            return LocalResult(simulator.evaluate(plan, trace=True), True)
        return improve(simulator, plan, options)

    def claimed_and_true_error():
        passes.clear()
        refined = refinement.refine(simulator, start.plan, replace(options, progress=passes.append))
        return refined.error, (refined.evaluation.objective / np.tanh(1) - 1) / options.tolerance

    monkeypatch.setattr(refinement, "improve", improve_except_in_the_second_pass)
    assert max(claimed_and_true_error()) < 1

    monkeypatch.setattr(refinement, "_ERROR_FLOOR", 0)
    claimed, true = claimed_and_true_error()
    assert claimed < 1 < true


def test_a_large_model_reaches_the_same_optimum_on_a_smaller_first_mesh(monkeypatch):
    """This heuristic only saves work, so the reference is the solve without it."""
    groups = {"bands": list(range(0, 77, 7)), "population": [1] * 11, "contacts": {"all": np.ones((11, 11))}}
    model = {"use": "sir", "parameters": {"v": 0, "beta": 0.6}, "flows": {"vaccination": "S -> R: v * S"}}
    tables = {
        "horizon": 300,
        "model": model | {"groups": groups},
        "costs": {"infections": "integral(infection)", "haste": "30 * integral(v^2)"},
        "policies": {"only": {"controls": {"v": {"min": 0, "max": 0.05, "step": 60}}}},
    }
    simulator, start = constant_start(policyopt.load(tables), 0.005)
    run, intervals = solver._MeshSolve.run, []

    def counting_run(self):
        intervals.append(len(self._problem.mesh))
        return run(self)

    def objective_and_intervals():
        intervals.clear()
        result = solver.Collocation().solve(simulator, start, LocalOptions())
        assert result.converged
        return result.evaluation.objective, sum(intervals)

    monkeypatch.setattr(solver._MeshSolve, "run", counting_run)
    objective, count = objective_and_intervals()
    monkeypatch.setattr(solver, "_COARSE_ACCURACY", solver._FINE_ACCURACY)
    fine_objective, fine_count = objective_and_intervals()
    assert objective == pytest.approx(fine_objective, rel=TOLERANCE)
    assert count < fine_count
