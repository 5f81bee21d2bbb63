"""The solver's safeguards, each on a problem that goes wrong when it is patched out."""

from dataclasses import replace

import pytest
from epidemics import codes
from hard_problems.generator import generate

import policyopt
from policyopt.optimize import postprocess, replay, solve
from policyopt.optimize.local import shooting
from policyopt.optimize.local import solve as local
from policyopt.optimize.local.base import LocalOptions
from policyopt.problem.compiled import Plan
from policyopt.problem.problem import compiled_problem
from policyopt.results.warnings import Code
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.reference.simulator import ReferenceSimulator


def alarm(rate, cost, choose, when):
    """X rises at a constant rate, and an alarm that does nothing to it is reviewed every day."""
    return policyopt.Problem(
        horizon=10,
        model={"parameters": {"u": 0}, "compartments": {"X": 0, "Y": 0}, "equations": {"X": rate, "Y": "u"}},
        costs={"c": cost},
        policies={"p": {"choose": choose, "measures": {"alarm": {"when": when, "review": 1, "set": {"u": 1}}}}},
    )


def meter(cost, policy):
    """X adds up the lever for 10 days."""
    model = {"parameters": {"u": 0}, "compartments": {"X": 0}, "equations": {"X": "u"}}
    return policyopt.Problem(horizon=10, model=model, costs={"c": cost}, policies={"p": policy})


@pytest.mark.parametrize(
    ("module", "name", "without"), [(local, "SOLVERS", local.SOLVERS[:2]), (shooting, "_STEEPEST", 1e300)]
)
def test_nelder_mead_follows_a_step_at_which_gradients_stall(monkeypatch, module, name, without):
    """The last review, on day 9, sounds the alarm from a = 0.5 up. So the best is just short of (0.5, 0.5)."""
    cost = "1 + (a - 0.7)^2 + (b - 0.5)^2 + rounds(alarm)"
    problem = alarm("1", cost, {"a": [0, 1], "b": [0, 1]}, "X >= 14 - 10 * a")
    simulator = CasadiSimulator(compiled_problem(problem))
    start = simulator.compiled.plan({"a": 0.45, "b": 0.1})
    assert local.improve(simulator, start, LocalOptions()).evaluation.objective == pytest.approx(1.04, rel=1e-5)

    monkeypatch.setattr(module, name, without)
    assert local.improve(simulator, start, LocalOptions()).evaluation.objective > 1.04 * (1 + 5e-4)


def test_a_threshold_is_kept_clear_of_the_edge_at_which_its_rounds_change(monkeypatch):
    """The alarm should sound on day 3, when X = 0.9, at as high a threshold as can be. Past 0.9 the cost is 1 more."""
    problem = alarm("0.3", "1 + (days_on(alarm) - 7)^2 - on / 10", {"on": [0.05, 2.1]}, "X >= on")

    def cost_with_a_rounding_error():
        threshold = policyopt.solve(problem).decisions["on"]
        return policyopt.simulate(problem, set={"on": threshold * (1 + 1e-9)}).objective

    assert cost_with_a_rounding_error() == pytest.approx(0.91, rel=1e-6)
    monkeypatch.setattr(postprocess, "_away_from_discontinuities", lambda simulator, best, tolerance: best)
    assert cost_with_a_rounding_error() == pytest.approx(1.91, rel=1e-6)


def test_the_next_best_optimum_stands_in_for_one_that_fails_its_replay(monkeypatch):
    """The cost has its minima at a = 0.2 and 0.8, to within 0.01. The replay is made 1% off below a = 0.5."""
    policy = {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}}
    problem = meter("integral(1 + 10 * ((u - 0.2) * (u - 0.8))^2 + u / 50)", policy)
    assert policyopt.solve(problem).decisions["a"] == pytest.approx(0.2, abs=0.01)
    true_replay, true_finish = replay.replay, solve.finish

    def wrong_for_small_values(compiled, plan, **keywords):
        run = true_replay(compiled, plan, **keywords)
        factor = 1.01 if plan.decisions.get("a", 1) < 0.5 else 1
        return replace(run, totals={total: factor * value for total, value in run.totals.items()})

    monkeypatch.setattr(replay, "replay", wrong_for_small_values)
    result = policyopt.solve(problem)
    assert (result.status, result.decisions["a"]) == ("solved", pytest.approx(0.8, abs=0.01))
    assert Code.REJECTED in codes(result)

    def without_other_optima(problem, policy, optimum, options):
        return true_finish(problem, policy, replace(optimum, other_optima=[]), options)

    monkeypatch.setattr(solve, "finish", without_other_optima)
    assert policyopt.solve(problem).status == "failed"


def test_a_solve_that_stops_at_a_step_says_that_it_did_not_converge():
    """No gradient vanishes at the optimum, u = 0.4 throughout: past it, the cost jumps. Without the jump, one does."""
    smooth, policy = (
        "1 + integral((u - 0.7)^2) + 0.01 * peak(u)",
        {"controls": {"u": {"min": 0, "max": 1, "step": 2.5}}},
    )
    result = policyopt.solve(meter(f"{smooth} + where(final(X) > 4, 1, 0) * (1 + final(X))", policy))
    assert Code.NOT_CONVERGED in codes(result)
    assert result.objective >= 1 + 10 * 0.3**2 + 0.004 - 1e-9
    assert Code.NOT_CONVERGED not in codes(policyopt.solve(meter(smooth, policy)))


def test_a_plan_in_a_corner_between_two_thresholds_steps_away_from_both():
    """In this generated problem, the best rounds hold only in a thin wedge, and this plan is at its tip."""
    problem = policyopt.load(generate(2076).case.tables())
    simulator = CasadiSimulator(compiled_problem(problem))
    others = {"on0": 0.0749276, "off0": 0.553023, "off1": 0.612527, "strength0": 0.228384}
    on_the_edge = simulator.evaluate(Plan(others | {"on1": 0.02471557213687888, "strength1": 0.48085733}))
    safer = postprocess.postprocess(simulator, on_the_edge, 1e-4)
    assert ReferenceSimulator(simulator.compiled).evaluate(safer.plan).rounds == on_the_edge.rounds == (0, 1)
