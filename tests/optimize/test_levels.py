"""Controls that come in stretches, against enumeration and closed forms."""

from itertools import groupby, product
from pathlib import Path
from random import Random

import numpy as np
import pytest

import policyopt
from policyopt.optimize.schedules import schedule
from policyopt.optimize.strategies.mixed_integer import strategy
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.strategies.mixed_integer.grid import control_grid
from policyopt.optimize.strategies.mixed_integer.rounding import rounded
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.simulation.casadi.simulator import CasadiSimulator

ALERT_LEVELS = Path(__file__).parents[1] / "problems" / "alert_levels.toml"

# X adds up the levers, so every optimum can be worked out by hand.
METER = {"parameters": {"u": 0, "v": 0}, "compartments": {"X": 0}, "equations": {"X": "u + v"}}
RAMP = "integral((u - t / 10)^2)"


@pytest.fixture
def short_walks(monkeypatch):
    """The meter's optima need no long search."""
    monkeypatch.setattr(strategy, "_MAX_STEPS", 750)


def meter(cost, constraint=None, policy=None, **stated):
    control = {key: stated.pop(key) for key in list(stated) if key not in ("stop_when", "model")}
    policy = dict(policy or {})
    policy["controls"] = {"u": control, **policy.get("controls", {})}
    limits = {"limit": constraint} if constraint else {}
    return Problem(
        **{"model": METER, **stated}, horizon=10, costs={"c": cost}, constraints=limits, policies={"p": policy}
    )


def solved(problem, **options):
    result = policyopt.solve(problem, **options)
    assert result.status == "solved"
    return result


def obeys(values, lengths, min_hold=0, max_changes=None):
    """The dwell rules for a base value of 0, written apart from the optimiser's."""
    pairs = groupby(zip(values, lengths, strict=True), lambda pair: pair[0])
    runs = [(value, sum(length for _, length in run)) for value, run in pairs]
    held = runs[runs[0][0] == 0 : len(runs) - (runs[-1][0] == 0)]
    changes = len(runs) - (runs[0][0] == 0)
    return all(length >= min_hold - 1e-9 for _, length in held) and (max_changes is None or changes <= max_changes)


def random_rules(random):
    return {"min_hold": random.choice((0, 2, 3.5)), "max_changes": random.choice((1, 2, 4, 20))}


@pytest.mark.parametrize(("policy", "best"), [("levels", 0.98914173), ("held_levels", 1.03585293)])
def test_finds_the_best_of_all_59049_fortnightly_schedules(policy, best):
    result = solved(policyopt.load(ALERT_LEVELS), policy=policy, seed=3)
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.controls["u"].times == list(range(0, 141, 14))
    assert result.relaxed_objective < result.objective
    assert "no limit on holds or changes" in " ".join(policyopt.describe(result).split())


@pytest.mark.parametrize("seed", range(12))
def test_the_courses_are_those_that_obey_the_rules_and_rounding_finds_the_nearest(seed):
    random = Random(seed)
    rules, levels = random_rules(random), random.choice(([0, 0.5, 1], [0.3, 0.8], [-1, 0, 1]))
    board = control_grid(
        dwell_rules(compiled_problem(meter(RAMP, levels=levels, step=1.5, start=1, **rules), "p"))[0], 10
    )
    lengths, target = np.diff(board.times), np.array([random.random() for _ in range(board.cells)])
    every = product(range(len(levels)), repeat=board.cells)
    legal = [course for course in every if obeys([levels[index] for index in course], lengths, **rules)]
    assert sorted(board.sequences()) == legal
    nearest = min(legal, key=lambda course: (np.array(levels)[list(course)] - target) ** 2 @ lengths)
    assert rounded(board, schedule(board.times, target), cumulative=False) == nearest
    assert rounded(board, schedule(board.times, target), cumulative=True) in legal


@pytest.mark.parametrize("seed", range(3))
def test_annealing_agrees_with_enumeration_on_random_epidemics(seed, monkeypatch):
    monkeypatch.setattr(strategy, "_MAX_ENUMERATED", 16)
    random, levels = Random(seed), [0, 0.35, 0.7]
    rules = [{}, {"min_hold": 30}, {"max_changes": 3}][seed]
    stated = policyopt.load(ALERT_LEVELS).to_dict()
    stated["model"]["parameters"]["beta"] = random.uniform(0.22, 0.32)
    stated["constraints"] = {"beds": f"peak(I) <= {random.uniform(0.08, 0.15)}"}
    stated["policies"] = {"p": {"controls": {"u": {"levels": levels, "step": 20, **rules}}}}
    problem = Problem(**stated)
    compiled = compiled_problem(problem, "p")
    simulator, times = CasadiSimulator(compiled), np.arange(0, 141, 20)
    legal = (values for values in product(levels, repeat=7) if obeys(values, np.diff(times), **rules))
    best = min(simulator.evaluate(compiled.plan({}, {"u": schedule(times, values)}), 1e-6).rank for values in legal)
    assert solved(problem, seed=seed).objective == pytest.approx(best[1], rel=1e-5)


def test_free_switch_times_are_polished(short_walks):
    result = solved(meter("integral((u - t / 10)^2)", levels=[0, 0.47, 1]))
    assert result.controls["u"].values == [0, 0.47, 1]
    assert result.controls["u"].times == pytest.approx([0, 2.35, 7.35, 10], abs=1e-3)
    assert "chattering" in [notice.code for notice in result.warnings]


def test_a_hold_binds_at_free_times(short_walks):
    result = solved(meter("integral(u * ((t - 4.321)^2 - 1))", levels=[0, 1], min_hold=3))
    assert result.controls["u"].times == pytest.approx([0, 2.821, 5.821, 10], abs=1e-3)
    assert obeys(result.controls["u"].values, np.diff(result.controls["u"].times), min_hold=3)


@pytest.mark.parametrize(
    ("cost", "constraint", "rules", "charge"),
    [
        (RAMP, None, {"max_changes": 2}, 0),
        (RAMP, "changes(u) <= 2", {}, 0),
        (f"{RAMP} + 0.1 * changes(u)", None, {}, 0.2),
    ],
)
def test_two_free_values_follow_a_ramp(cost, constraint, rules, charge, short_walks):
    result = solved(meter(cost, constraint, min=0, max=1, **rules))
    assert result.controls["u"].values == pytest.approx([0, 0.4, 0.8], abs=2e-3)
    assert result.objective == pytest.approx(2 / 15 + charge, rel=1e-4)


def test_a_control_varies_freely_on_the_days_that_it_is_active(short_walks):
    result = solved(meter(RAMP, "days_active(u) <= 3.7", min=0, max=1))
    assert result.objective == pytest.approx(6.3**3 / 300, rel=2e-4)
    assert result.relaxed_objective is None


def test_levels_work_beside_a_continuous_control():
    policy = {"controls": {"v": {"min": 0, "max": 1}}}
    result = solved(meter("integral(0.3 * u + v^2)", "final(X) >= 5.4", policy, levels=[0, 1], step=2))
    assert result.objective == pytest.approx(0.3 * 4 + 10 * 0.14**2, rel=1e-4)


def test_nothing_is_scheduled_after_a_stop(short_walks):
    result = solved(meter("integral(1 + u^2)", levels=[0, 0.5, 1, 2], step=1, stop_when="X >= 2.5"))
    assert result.controls["u"].values == [1, 1, 1, *[0] * 7]


def test_an_infeasible_problem_gets_the_closest_plan(short_walks):
    result = policyopt.solve(meter("integral(u)", "final(X) >= 20", levels=[0, 1], step=1, start=2))
    assert (result.status, result.controls["u"].values, result.relaxed_objective) == ("infeasible", [1] * 8, None)


@pytest.mark.parametrize("rule", [{"min_hold": 11}, {"max_changes": 0}])
def test_rules_that_no_schedule_can_obey_are_refused(rule):
    with pytest.raises(ProblemError, match=f"controls.u.{next(iter(rule))}"):
        policyopt.solve(meter(RAMP, levels=[0.5, 1], **rule))
    assert solved(meter(RAMP, levels=[0, 1], **rule)).controls["u"].values == [0]
