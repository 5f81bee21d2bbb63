"""The campaign in benchmarks/: its problems, its judges and its verdicts. policyopt's solver is not run here."""

import math
from dataclasses import replace
from itertools import product

import campaign
import numpy as np
import pytest
from campaign_page import Solve, page, tally, verdicts_of
from hard_problems.case import INFEASIBLE, Case, Prices, Samples
from hard_problems.epidemic import FINE, Epidemic
from hard_problems.generator import generate
from hard_problems.policies import Dated, Stepped, Tiers
from judges.continuous import evolutions, many_starts, random_plans
from judges.panel import Judgement
from judges.replay import replayed_value
from judges.rules import rules_of
from judges.stepped import enumeration, forward_programme, grid_programme

import policyopt
from policyopt.simulation.casadi.integrator.c_compiler import compiler

pytestmark = pytest.mark.skipif(compiler() is None, reason="the judges' simulator is in C")

SIR = Epidemic(beta=0.28, gamma=0.12, infected=1e-3)
LEVELS = Stepped(horizon=140, step=14, strongest=0.7, levels=(0, 0.4, 0.7))
HELD = Case(SIR, replace(LEVELS, hold=2), Prices(curved=0.004, change=0.003), aftermath=100, cap=0.1)
BUDGET = Case(SIR, LEVELS, Prices(linear=0.001, daily=0.0005), aftermath=100, cap=0.1, days=56)


@pytest.mark.parametrize("seed", [*range(10), 13, 16])
def test_a_witness_is_feasible_and_costs_the_same_in_both_simulators(seed):
    """The expected value is the reference simulator's."""
    _, case, witness = generate(seed)
    assert case.ranks(witness[None], FINE)[0] == pytest.approx(replayed_value(case, witness), rel=1e-5)
    for policy in (case.policy, case.policy.smaller()):
        assert policyopt.load(replace(case, policy=policy).tables()).horizon == case.policy.horizon


def test_the_stored_plans_are_of_todays_problems_and_have_their_stored_values():
    stored = campaign.stored_judgements()
    assert set(stored) == {seed for seeds in campaign.SETS.values() for seed in seeds}
    for seed in [*campaign.SETS["tuning"], *campaign.SETS["fresh"][:10]]:
        case, judgement = generate(seed).case, stored[seed]
        assert judgement.fingerprint == case.fingerprint()
        assert case.ranks(np.array([judgement.plan]), FINE)[0] == pytest.approx(judgement.value, rel=1e-4)


@pytest.mark.parametrize("case", [HELD, BUDGET], ids=["held", "budget"])
def test_the_judges_of_levels_find_the_best_of_all_schedules(case):
    """The expected value is the least over every schedule, each run from the start with no automaton."""
    schedules = [plan for plan in np.array(list(product(LEVELS.levels, repeat=10))) if case.policy.allows(plan)]
    least, rules = case.ranks(np.array(schedules)).min(), rules_of(case)
    assert least < INFEASIBLE
    assert case.ranks(enumeration(case, rules))[0] == pytest.approx(least)
    assert case.ranks(grid_programme(case, rules, width=20))[0] == pytest.approx(least)
    assert case.ranks(forward_programme(case, rules, np.random.default_rng(0), width=200))[0] == pytest.approx(least)


def test_the_judges_of_decisions_do_as_well_as_a_dense_grid():
    case = Case(SIR, Dated(200, 1, 100, 0.6), Prices(linear=0.002), aftermath=200, cap=0.12)
    least = case.ranks(np.array(list(product(np.arange(0, 100, 0.5), repeat=2)))).min()
    random = np.random.default_rng(0)
    assert case.ranks(many_starts(case, random, 6)).min() <= least < INFEASIBLE
    assert case.ranks(evolutions(case, random, count=1, size=30, generations=60)).min() <= least


def test_a_plan_that_breaks_a_rule_or_a_limit_has_no_value():
    loose = replace(HELD, cap=1)
    assert replayed_value(loose, np.array([0, 0.4, 0.4, *[0] * 7])) < math.inf
    assert replayed_value(loose, np.array([0, 0.4, 0, *[0] * 7])) == math.inf
    assert replayed_value(loose, np.array([0, 0.5, 0.5, *[0] * 7])) == math.inf
    assert replayed_value(HELD, np.zeros(10)) == math.inf


@pytest.mark.parametrize(("probability", "feasible"), [(0.6, True), (0.7, False)])
def test_a_chance_constraint_may_break_in_its_share_of_the_samples(probability, feasible):
    """The peak 1 - (1 + log R0) / R0 is 0.153 at R0 = 2 and 0.300 at R0 = 3: one sample in three breaks the cap."""
    samples = Samples(beta=[0.2, 0.3, 0.2], gamma=[0.1] * 3, probability=probability, tail=3)
    case = Case(SIR, LEVELS, Prices(linear=1), cap=0.2, samples=samples)
    assert (replayed_value(case, np.zeros(10)) < math.inf) == feasible
    assert (case.ranks(np.zeros((1, 10)))[0] < INFEASIBLE) == feasible


@pytest.mark.parametrize(
    ("policy", "embedded"),
    [
        (Stepped(140, 14, 0.7), lambda plan: np.repeat(plan, 2)),
        (Dated(140, 3, 50, 0.7), lambda plan: np.insert(plan, [0, 2], 0)),
        (Dated(140, 1, 50, 0.7, graded=True), lambda plan: np.append(plan, 0.7)),
        (Tiers(140, (0.3, 0.7), 0.08, lag=3, min_on=7), lambda plan: np.insert(plan, [0, 1, 2], [0.01, 0.5, 0])),
    ],
)
def test_a_plan_of_the_smaller_policy_is_one_of_the_larger(policy, embedded):
    case = Case(SIR, policy, Prices(curved=0.004, change=0.003 * isinstance(policy, Tiers)), aftermath=100)
    smaller = replace(case, policy=policy.smaller())
    plans = random_plans(smaller, np.random.default_rng(0), 5)
    assert case.ranks(np.array([embedded(plan) for plan in plans]), FINE) == pytest.approx(smaller.ranks(plans, FINE))


def solve_of(problem, name, value=1.0, status="solved", warnings=()):
    return Solve(problem, name, status, value, list(warnings), seconds=1.0, plan={})


def test_an_answer_is_judged_by_the_judges_the_other_seeds_and_the_smaller_policy():
    judgements = dict.fromkeys(range(4), Judgement("", "grid DP", 1.0, {}, []))
    solves = [
        solve_of(0, "0", 1.0005, warnings=["local_optima"]),
        solve_of(0, "1", 1.02, warnings=["local_optima"]),
        solve_of(0, "nested", 0.5, status="infeasible"),
        solve_of(1, "0", 1.0),
        solve_of(1, "1", 0.995),
        solve_of(2, "0", 1.0),
        solve_of(2, "nested", 0.8),
        solve_of(3, "0", 0.5, status="infeasible"),
        solve_of(3, "1", math.inf, status="raised ValueError()"),
    ]
    verdicts = verdicts_of(solves, judgements)
    assert [verdict.beaten_by for verdict in verdicts[1:5]] == ["grid DP", "seed 1", "seed 1", "the smaller policy"]
    assert list(tally(verdicts).values())[:8] == [7, 1, 1, 2, 2, 1, 1, "25.00%"]
    text = page("tuning", solves, judgements)
    assert "| 2 | overflow | 0 | 25.00% above | no | the smaller policy |" in text
    assert "at some seed, on 1." in text
    assert "beat the judges by over 1e-3 on 2 " in text


def test_a_stopped_campaign_goes_on_where_it_was(tmp_path, monkeypatch):
    calls = []

    def solve(problem, name):
        calls.append((problem, name))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return solve_of(problem, name, math.inf, status="failed")

    monkeypatch.setattr(campaign, "solve", solve)
    arguments = ["tuning", "--seeds", "2", "3", "--passes", "1", "0", "--work", str(tmp_path / "work.jsonl")]
    with pytest.raises(KeyboardInterrupt):
        campaign.main(arguments)
    campaign.main(arguments)
    assert calls == [(2, "0"), (3, "0"), (2, "1"), (2, "1"), (3, "1")]


def test_a_judgement_of_another_problem_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(campaign, "stored_judgements", lambda: {2: Judgement("other", "SLSQP", 1.0, {}, [])})
    with pytest.raises(SystemExit):
        campaign.main(["tuning", "--seeds", "2"])
    assert "run with --judge first" in capsys.readouterr().err
