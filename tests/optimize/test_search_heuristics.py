"""Each heuristic of the strategies, on a problem that goes wrong when it is patched out.

A numbered problem is one of `tests/generated.py`, and its reference is the best that a longer search has found.
The other problems are on a meter, X' = u, where the optimum can be worked out by hand.
"""

from random import Random

import numpy as np
import pytest
from epidemics import sir
from generated import best_known, generate

import policyopt
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import optimize
from policyopt.optimize.strategies import (
    controls,
    decisions,
    descent,
    global_search,
    initial_guesses,
    sample_average,
    warm_start,
)
from policyopt.optimize.strategies.mixed_integer import beam, moves, strategy
from policyopt.problem.problem import compiled_problem
from policyopt.simulation.casadi.simulator import CasadiSimulator

FREE = {"controls": {"u": {"min": 0, "max": 1}}}
STEPS = {"controls": {"u": {"min": 0, "max": 1, "step": 1}}}


def meter(cost, policy, meters=1, **constraints):
    names = ["X", *(f"X{number}" for number in range(1, meters))]
    model = {"parameters": {"u": 0}, "compartments": dict.fromkeys(names, 0), "equations": dict.fromkeys(names, "u")}
    return policyopt.Problem(
        horizon=10, model=model, costs={"c": cost}, constraints=constraints, policies={"p": policy}
    )


def choose(**ranges):
    return {"choose": ranges, "measures": {"act": {"set": {"u": next(iter(ranges))}}}}


@pytest.fixture
def without_global_starts(monkeypatch):
    """The search as it is on a large model, where a beam search cannot make up for a missing heuristic."""
    monkeypatch.setattr(beam, "is_memoryless", lambda system: False)
    monkeypatch.setattr(controls, "global_starts", lambda *_, **__: iter(()))


def cost_of(problem):
    result = policyopt.solve(problem)
    return result.objective if result.status == "solved" else np.inf


def test_a_well_timed_window_finds_a_fast_epidemic_in_few_of_many_steps(monkeypatch, without_global_starts):
    problem = generate(42).problem
    assert cost_of(problem) == pytest.approx(best_known()[42], rel=1e-4)
    monkeypatch.setattr(initial_guesses._Guesser, "well_timed_window", lambda self, *_: self.constant(0.5))
    assert cost_of(problem) > 1.01 * best_known()[42]


def test_random_windows_find_a_basin_that_no_constant_plan_is_in(monkeypatch, without_global_starts):
    """Doing nothing costs 1. Acting fully from day 4 on costs -1, in a well that only a long window is near."""
    problem = meter("1 + integral(u) - 8 * max(0, 1 - integral((u - where(t > 4, 1, 0))^2))^2", STEPS)
    assert cost_of(problem) <= -1
    monkeypatch.setattr(initial_guesses, "_RANDOM_WINDOWS", 0)
    assert cost_of(problem) == pytest.approx(1, rel=1e-4)


def test_a_close_second_is_refined_and_wins(monkeypatch):
    """Following the wave costs 1, and staying at 0 costs 1.002. Forty pieces follow the wave too roughly to tell."""
    problem = meter("1 + min(0.002 + integral(u^2), integral((u - 0.7 - 0.1 * sin(4 * t))^2) * 2)", FREE)
    assert cost_of(problem) == pytest.approx(1, abs=2e-4)
    monkeypatch.setattr(controls, "_SMALL", controls._SMALL._replace(contenders=1))
    assert cost_of(problem) == pytest.approx(1.002)


def test_the_feasibility_phase_is_tried_from_several_starts(monkeypatch, without_global_starts):
    """The limit is nearly met at X = 0, and met only within 0.01 of X = 6.2, which is too narrow for any guess."""
    limit = "1.01 + 5 * (final(X) * (final(X) - 6.2))^2 - 0.02 * exp(-(final(X) - 6.2)^2) <= 1"
    problem = meter("final(X)", STEPS, limit=limit)
    assert cost_of(problem) == pytest.approx(6.2, abs=0.01)
    least_violation = controls._Multistart._least_violation
    monkeypatch.setattr(
        controls._Multistart, "_least_violation", lambda self, starts: least_violation(self, starts[:1])
    )
    assert cost_of(problem) == np.inf


def test_guesses_for_a_large_model_are_scaled_to_fit_a_budget(monkeypatch):
    """Only a thousandth of full strength is affordable. A start far outside the budget would cost minutes."""
    problem = meter("-final(X)", FREE, meters=32, budget="integral(u) <= 0.03")

    def best_feasible_guess():
        guesses = initial_guesses.initial_guesses(
            CasadiSimulator(compiled_problem(problem)), {}, np.random.default_rng(0)
        )
        return min(guess.objective for guess in guesses if guess.feasible)

    assert best_feasible_guess() < -0.015
    monkeypatch.setattr(initial_guesses, "is_large", lambda simulator: False)
    assert best_feasible_guess() == 0


def test_plans_far_apart_are_polished_and_not_only_the_best_few(monkeypatch):
    """A wide basin has its floor at 1, and a narrow one at 2 - exp(-3.02) - 1.05. The best trials are in the first."""
    cost = "2 - exp(-3 * ((a - 0.2)^2 + (b - 0.2)^2)) - 1.05 * exp(-100 * ((a - 0.92)^2 + (b - 0.9)^2)) + 0 * final(X)"
    problem = meter(cost, choose(a=[0, 1], b=[0, 1]))
    assert cost_of(problem) == pytest.approx(0.9015, rel=1e-3)
    monkeypatch.setattr(decisions, "_diverse", lambda space, ranked, count: list(ranked[:count]))
    monkeypatch.setattr(decisions, "_MAX_EVOLUTIONS", 0)
    assert cost_of(problem) == pytest.approx(1, rel=1e-3)


def test_the_scan_reaches_the_ends_of_a_range(monkeypatch):
    """The cost is least, 0.75, in the last 1e-5 of the range."""
    problem = meter("1 + (a - 0.5)^2 - where(a > 0.99999, 0.5, 0) + 0 * final(X)", choose(a=[0, 1]))
    monkeypatch.setattr(decisions, "_MAX_EVOLUTIONS", 0)
    assert cost_of(problem) == pytest.approx(0.75, rel=1e-4)
    monkeypatch.setattr(global_search, "_ON_FACES", 0)
    assert cost_of(problem) == pytest.approx(1)


def test_a_warm_start_that_ends_far_from_its_start_is_not_trusted(monkeypatch):
    """From a = 0.05 the slope leads to 1 at a = 0.7. Beyond it lies a narrow well, about 0.56 deep."""
    problem = meter("1 + (a - 0.7)^2 - 0.5 * exp(-2000 * (a - 0.95)^2) + 0 * final(X)", choose(a=[0, 1]))
    simulator = CasadiSimulator(compiled_problem(problem))

    def warm_cost():
        strategy = warm_start.WarmStart([simulator.compiled.plan({"a": 0.05})])
        return strategy.search(simulator, SolveOptions(), optimize).evaluation.objective

    assert warm_cost() == pytest.approx(0.5625, rel=1e-3)
    monkeypatch.setattr(warm_start, "_ASTRAY", 1)
    assert warm_cost() == pytest.approx(1)


def test_thresholds_are_probed_without_gradients_under_uncertainty(monkeypatch):
    """With a review the cost is a staircase in the threshold, which is flat wherever a gradient is taken."""
    problem = policyopt.Problem(
        horizon=10,
        model={"parameters": {"u": 0, "r": 1}, "compartments": {"X": 0, "Y": 0}, "equations": {"X": "r", "Y": "u"}},
        costs={"c": "1 + 10 * (days_on(alarm) - 7)^2 + (final(Y) - 2)^2"},
        uncertainty={"parameters": {"r": {"distribution": "uniform", "min": 0.98, "max": 1.02}}},
        policies={
            "p": {
                "choose": {"on": [0.1, 100], "s": [0, 1]},
                "measures": {"alarm": {"when": "X >= on", "review": 0.1, "set": {"u": "s"}}},
            }
        },
    )
    probed = policyopt.solve(problem, trials=1).risk.value
    monkeypatch.setattr(sample_average.NelderMead, "supports", lambda *_: False)
    assert policyopt.solve(problem, trials=1).risk.value > probed * 1.01


def test_a_whole_number_is_stepped_with_the_rest_solved_again(monkeypatch):
    """In the ravine a = n / 200, the cost is least at n = 37."""
    cost = "1 + 1000 * (a - n / 200)^2 + ((n - 37) / 30)^2 + 0 * final(X)"
    problem = meter(cost, choose(a=[0, 1], n={"min": 0, "max": 200, "integer": True}))
    assert policyopt.solve(problem).decisions["n"] == 37
    monkeypatch.setattr(descent.Descent, "_in_other_cells", lambda *_: None)
    monkeypatch.setattr(decisions, "_MAX_EVOLUTIONS", 0)
    monkeypatch.setattr(decisions, "_MIN_EVOLUTIONS", 0)
    assert policyopt.solve(problem).decisions["n"] != 37


def test_candidates_with_triggers_get_a_coarse_solve_first(monkeypatch):
    """The optimum is the same, 1 at 0.3 throughout, but three full solves take the place of six."""
    policy = {"choose": {name: [0, 1] for name in "abc"}, "measures": {"act": {"when": "t >= 1", "set": {"u": "a"}}}}
    problem = meter(f"1 + {' + '.join(f'({name} - 0.3)^2' for name in 'abc')} + 0 * final(X)", policy)
    monkeypatch.setattr(decisions, "_MAX_EVOLUTIONS", 0)

    def full_solves():
        steps = []
        assert policyopt.solve(problem, progress=steps.append).objective == pytest.approx(1)
        return len({step.split(";")[0] for step in steps if step.startswith("polishing")})

    assert full_solves() == 3
    monkeypatch.setattr(descent, "_FULL_SOLVES", 99)
    assert full_solves() == 6


def epidemic(number):
    """A seeded SIR epidemic under a cap, with one of five kinds of mixed-integer control."""
    random, kind = Random(number), number % 5
    control = [
        {"min": 0, "max": 0.7, "max_changes": 3},
        {"min": 0, "max": 0.7, "step": 14, "min_hold": 28},
        {"levels": [0, 0.35, 0.7], "min_hold": 20},
        {"min": 0, "max": 0.7, "step": 14},
        {"levels": [0, 0.3, 0.6], "step": 10},
    ][kind]
    costs = {"i": "integral(infection)", "e": f"{random.uniform(0.002, 0.01):.4f} * integral(u^2)"}
    if kind == 3:
        costs["d"] = "0.001 * days_active(u)"
    parameters = {"beta": round(random.uniform(0.22, 0.35), 3), "I0": 1e-3}
    constraints = {"b": f"peak(I) <= {random.uniform(0.05, 0.12):.3f}"}
    policy = {"controls": {"u": control}}
    return sir(policy, parameters=parameters, horizon=210, aftermath=200, costs=costs, constraints=constraints)


@pytest.mark.parametrize(
    ("number", "owner", "name", "without"),
    [
        (1, strategy, "_MAX_PASSES", 1),
        (14, moves, "_MOVES", tuple(move for move in moves._MOVES if move is not moves._trade)),
    ],
    ids=["further passes", "trades"],
)
def test_a_mixed_integer_search_ends_dearer_without(monkeypatch, without_global_starts, number, owner, name, without):
    cost = cost_of(epidemic(number))
    monkeypatch.setattr(owner, name, without)
    assert cost_of(epidemic(number)) > cost * (1 + 5e-4)
