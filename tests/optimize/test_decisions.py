"""Searches over decisions, against closed forms and enumeration."""

from dataclasses import replace

import pytest
from epidemics import codes, known, peak, sir
from scipy.optimize import brentq

import policyopt
from policyopt.optimize import replay
from policyopt.results.warnings import Code

STEADY = {"choose": {"strength": [0, 0.6]}, "measures": {"distancing": {"set": {"u": "strength"}}}}


def test_the_weakest_steady_measure_that_keeps_a_cap_has_its_closed_form():
    """The cap binds: the strength is the root of the SIR peak formula at R0 = 3 (1 - u)."""
    problem = sir(STEADY, costs={"effort": "integral(u)"}, constraints={"beds": "peak(I) <= 0.1"})
    strength = brentq(lambda u: peak(3 * (1 - u), 1 - 1e-4, 1e-4) - 0.1, 0, 0.6)
    assert policyopt.solve(problem).decisions["strength"] == pytest.approx(strength, rel=2e-6)


def test_an_impossible_cap_gives_the_closest_decision_and_says_that_it_is_on_its_bound():
    """The strongest measure leaves R0 = 3 (1 - 0.6) = 1.2, and the SIR peak formula gives its peak."""
    result = policyopt.solve(sir(STEADY, horizon=900, constraints={"beds": "peak(I) <= 0.001"}))
    assert (result.status, result.decisions) == ("infeasible", {"strength": 0.6})
    assert result.constraints["beds"].value == pytest.approx(peak(1.2, 1 - 1e-4, 1e-4), rel=1e-6)
    assert Code.AT_BOUND in codes(result)


def test_whole_numbers_and_options_match_enumeration():
    policy = {
        "choose": {"n": {"min": 1, "max": 4, "integer": True}, "period": {"options": [14, 28]}},
        "measures": {"cycle": {"start": 35, "every": "period", "duration": 10, "rounds": "n", "set": {"u": 0.7}}},
    }
    problem = sir(policy, costs={"infections": "integral(infection)", "disruption": "0.03 * rounds(cycle)"})
    objectives = [
        policyopt.simulate(problem, set={"n": n, "period": p}).objective for n in range(1, 5) for p in (14, 28)
    ]
    assert policyopt.solve(problem).objective == pytest.approx(min(objectives), rel=1e-9)


def test_the_same_seed_gives_the_same_result():
    first, second = (policyopt.solve(known("lockdown_start"), seed=3) for _ in range(2))
    assert first.to_json() == second.to_json()


def isolation_problem(shares):
    """On day 20, move a share of the population, chosen from this range, from S to Q. The more the better."""
    measure = {"start": 20, "duration": 100, "isolate": {"from": "S", "to": "Q", "amount": "k"}}
    policy = {"choose": {"k": shares}, "measures": {"shelter": measure}}
    return sir(policy, horizon=120, compartments={"Q": 0}, costs={"exposed": "integral(S)"})


def test_a_search_isolates_no_more_than_there_are():
    """The optimum is to isolate all of S, which a run to day 20 gives."""
    susceptible = policyopt.simulate(sir({}, horizon=20, outputs={"S": "final(S)"})).outputs["S"]
    result = policyopt.solve(isolation_problem([0, 2]))
    assert result.status == "solved"
    assert susceptible * (1 - 1e-5) < result.decisions["k"] <= susceptible


def test_isolating_too_many_is_infeasible_in_a_search_and_an_error_in_a_fixed_plan():
    """The population is 1."""
    result = policyopt.solve(isolation_problem([1.5, 2]))
    assert result.status == "infeasible"
    assert Code.OVERDRAWN in codes(result)
    with pytest.raises(policyopt.ProblemError, match="shelter"):
        policyopt.solve(isolation_problem([1.5, 2]), set={"k": 1.5})


def test_simulate_refuses_a_policy_with_choices():
    with pytest.raises(policyopt.ProblemError, match=r'set=\{"strength": VALUE\}'):
        policyopt.simulate(sir(STEADY))


def test_an_answer_that_the_replay_contradicts_is_a_failure(monkeypatch):
    """The gap is relative to the replay's objective, which is made 1.01 times the optimiser's."""
    true_replay = replay.replay

    def one_percent_off(*arguments, **options):
        run = true_replay(*arguments, **options)
        return replace(run, totals={total: 1.01 * value for total, value in run.totals.items()})

    monkeypatch.setattr(replay, "replay", one_percent_off)
    monkeypatch.setattr(replay, "baseline", lambda problem: None)
    result = policyopt.solve(sir(STEADY, costs={"infections": "integral(infection)"}))
    assert (result.status, result.check.passed) == ("failed", False)
    assert result.check.gap == pytest.approx(1 - 1 / 1.01, rel=1e-4)
    assert Code.CHECK_FAILED in codes(result)
