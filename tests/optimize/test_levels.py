"""Mixed-integer controls (levels, dwell times and limits on changes), against enumeration and closed forms."""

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
from policyopt.results.warnings import Code
from policyopt.simulation.casadi.simulator import CasadiSimulator

ALERT_LEVELS = Path(__file__).parents[1] / "problems" / "alert_levels.toml"

# X adds up the levers, so every optimum can be worked out by hand.
METER = {"parameters": {"u": 0, "v": 0}, "compartments": {"X": 0}, "equations": {"X": "u + v"}}
RAMP = "integral((u - t / 10)^2)"


@pytest.fixture
def short_annealing(monkeypatch):
    """The meter's optima need no long search."""
    monkeypatch.setattr(strategy, "_MAX_STEPS", 750)


def meter(cost, constraint=None, policy=None, **tables):
    """Ten days of the meter. Keywords other than `stop_when` and `model` describe the control u."""
    control = {key: tables.pop(key) for key in list(tables) if key not in ("stop_when", "model")}
    policy = dict(policy or {})
    policy["controls"] = {"u": control, **policy.get("controls", {})}
    limits = {"limit": constraint} if constraint else {}
    return Problem(
        **{"model": METER, **tables}, horizon=10, costs={"c": cost}, constraints=limits, policies={"p": policy}
    )


def solve_verified(problem, **options):
    result = policyopt.solve(problem, **options)
    assert result.status == "solved"
    return result


def obeys(values, lengths, min_hold=0, max_changes=None):
    """The dwell rules for a base value of 0, written apart from the optimiser's."""
    pairs = groupby(zip(values, lengths, strict=True), lambda pair: pair[0])
    runs = [(value, sum(length for _, length in run)) for value, run in pairs]
    if runs[0][0] == 0:  # staying at the base value is no change, and need not last
        runs = runs[1:]
    changes = len(runs)
    held = runs[:-1] if runs and runs[-1][0] == 0 else runs
    return all(length >= min_hold - 1e-9 for _, length in held) and (max_changes is None or changes <= max_changes)


def random_rules(random):
    return {"min_hold": random.choice((0, 2, 3.5)), "max_changes": random.choice((1, 2, 4, 20))}


@pytest.mark.parametrize(("policy", "best"), [("levels", 0.98914173), ("held_levels", 1.03585293)])
def test_finds_the_best_of_all_59049_fortnightly_schedules(policy, best):
    """The expected values come from running all 3^10 schedules, by a program that is not in the repository."""
    result = solve_verified(policyopt.load(ALERT_LEVELS), policy=policy, seed=3)
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.controls["u"].times == list(range(0, 141, 14))
    assert result.relaxed_objective < result.objective
    assert "no limit on holds or changes" in " ".join(policyopt.describe(result).split())


@pytest.mark.parametrize("seed", range(12))
def test_the_mode_sequences_are_those_that_obey_the_rules_and_rounding_finds_the_nearest(seed):
    random = Random(seed)
    rules = random_rules(random)
    levels = random.choice(([0, 0.5, 1], [0.3, 0.8], [-1, 0, 1]))
    grid = control_grid(
        dwell_rules(compiled_problem(meter(RAMP, levels=levels, step=1.5, start=1, **rules), "p"))[0], 10
    )
    lengths, target = np.diff(grid.times), np.array([random.random() for _ in range(grid.cells)])
    sequences = product(range(len(levels)), repeat=grid.cells)
    legal = [sequence for sequence in sequences if obeys([levels[index] for index in sequence], lengths, **rules)]
    assert sorted(grid.sequences()) == legal
    nearest = min(legal, key=lambda sequence: (np.array(levels)[list(sequence)] - target) ** 2 @ lengths)
    assert rounded(grid, schedule(grid.times, target), cumulative=False) == nearest
    assert rounded(grid, schedule(grid.times, target), cumulative=True) in legal


@pytest.mark.parametrize("seed", range(3))
def test_annealing_agrees_with_enumeration_on_random_epidemics(seed, monkeypatch):
    monkeypatch.setattr(strategy, "_MAX_ENUMERATED", 16)
    random, levels = Random(seed), [0, 0.35, 0.7]
    rules = [{}, {"min_hold": 30}, {"max_changes": 3}][seed]
    tables = policyopt.load(ALERT_LEVELS).to_dict()
    tables["model"]["parameters"]["beta"] = random.uniform(0.22, 0.32)
    tables["constraints"] = {"beds": f"peak(I) <= {random.uniform(0.08, 0.15)}"}
    tables["policies"] = {"p": {"controls": {"u": {"levels": levels, "step": 20, **rules}}}}
    problem = Problem(**tables)
    compiled = compiled_problem(problem, "p")
    simulator, times = CasadiSimulator(compiled), np.arange(0, 141, 20)
    legal = (values for values in product(levels, repeat=7) if obeys(values, np.diff(times), **rules))
    best = min(simulator.evaluate(compiled.plan({}, {"u": schedule(times, values)}), 1e-6).rank for values in legal)
    assert solve_verified(problem, seed=seed).objective == pytest.approx(best[1], rel=1e-5)


def test_free_switch_times_are_polished(short_annealing):
    """The level nearest to t / 10 is best, so u switches where t / 10 is midway between two: 0.235 and 0.735."""
    result = solve_verified(meter("integral((u - t / 10)^2)", levels=[0, 0.47, 1]))
    assert result.controls["u"].values == [0, 0.47, 1]
    assert result.controls["u"].times == pytest.approx([0, 2.35, 7.35, 10], abs=1e-3)
    (notice,) = [notice for notice in result.warnings if notice.code == Code.CHATTERING]
    assert notice.data == {"control": "u", "changes": 2}


def test_a_hold_binds_at_free_times(short_annealing):
    """Acting pays within 1 of t = 4.321. The hold stretches those 2 days to 3, about the same centre."""
    result = solve_verified(meter("integral(u * ((t - 4.321)^2 - 1))", levels=[0, 1], min_hold=3))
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
def test_two_free_values_follow_a_ramp(cost, constraint, rules, charge, short_annealing):
    """With 0 until t = a and then the means of two equal pieces, the error is a^3 / 300 + (10 - a)^3 / 4800.

    It is least at a = 2, where it is 2 / 15 and the means are 0.4 and 0.8.
    """
    result = solve_verified(meter(cost, constraint, min=0, max=1, **rules))
    assert result.controls["u"].values == pytest.approx([0, 0.4, 0.8], abs=2e-3)
    assert result.objective == pytest.approx(2 / 15 + charge, rel=1e-4)


def test_a_control_varies_freely_on_the_days_that_it_is_active(short_annealing):
    """It follows the ramp for the last 3.7 days, which leaves the integral of (t / 10)^2 up to 6.3."""
    result = solve_verified(meter(RAMP, "days_active(u) <= 3.7", min=0, max=1))
    assert result.objective == pytest.approx(6.3**3 / 300, rel=2e-4)
    assert result.relaxed_objective is None


def test_levels_work_beside_a_continuous_control():
    """With u on for n steps, v makes up the rest evenly: 0.6 n + (5.4 - 2 n)^2 / 10 is least at n = 2, v = 0.14."""
    policy = {"controls": {"v": {"min": 0, "max": 1}}}
    result = solve_verified(meter("integral(0.3 * u + v^2)", "final(X) >= 5.4", policy, levels=[0, 1], step=2))
    assert result.objective == pytest.approx(0.3 * 4 + 10 * 0.14**2, rel=1e-4)


def test_nothing_is_scheduled_after_a_stop(short_annealing):
    """A unit of X costs (1 + u^2) / u, which is least at u = 1. X then reaches 2.5 in the third step."""
    result = solve_verified(meter("integral(1 + u^2)", levels=[0, 0.5, 1, 2], step=1, stop_when="X >= 2.5"))
    assert result.controls["u"].values == [1, 1, 1, *[0] * 7]
    assert Code.CHATTERING not in [notice.code for notice in result.warnings]


def test_an_infeasible_problem_gets_the_closest_plan(short_annealing):
    """X gains at most 1 a day, on the 8 days from the start."""
    result = policyopt.solve(meter("integral(u)", "final(X) >= 20", levels=[0, 1], step=1, start=2))
    assert (result.status, result.controls["u"].values, result.relaxed_objective) == ("infeasible", [1] * 8, None)


@pytest.mark.parametrize("dwell_rule", [{"min_hold": 11}, {"max_changes": 0}])
def test_rules_that_no_schedule_can_obey_are_refused(dwell_rule):
    """No change can be made, so only the base value, 0, is possible."""
    with pytest.raises(ProblemError, match=f"controls.u.{next(iter(dwell_rule))}"):
        policyopt.solve(meter(RAMP, levels=[0.5, 1], **dwell_rule))
    assert solve_verified(meter(RAMP, levels=[0, 1], **dwell_rule)).controls["u"].values == [0]
