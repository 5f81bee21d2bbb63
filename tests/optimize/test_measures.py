"""Several measures, and steps in the decisions. Each heuristic has a problem that goes wrong without it.

All are on a meter, X' = u, for 10 days, where the optimum can be worked out by hand.
"""

import math

import numpy as np
import pytest
from epidemics import codes

import policyopt
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies import decisions, descent, evolution
from policyopt.optimize.strategies.measures.moves import Moves
from policyopt.optimize.strategies.measures.rounding import spells_near
from policyopt.optimize.strategies.measures.settings import Measures
from policyopt.optimize.strategies.selection import optimize
from policyopt.problem.compiled import Schedule
from policyopt.problem.problem import compiled_problem
from policyopt.results.warnings import Code
from policyopt.simulation.casadi.simulator import CasadiSimulator

MODEL = {"parameters": {"u": 0}, "compartments": {"X": 0}, "equations": {"X": "u"}}


def meter(cost, policy):
    return policyopt.Problem(horizon=10, model=MODEL, costs={"c": cost}, policies={"p": policy})


def lockdowns(*strengths, waits=False):
    """Dated measures of these strengths, where None is free. With `waits`, each date counts from the last one's end."""
    choose, measures, before = {}, {}, ""
    for n, strength in enumerate(strengths):
        choose |= {f"d{n}": [0, 10], f"L{n}": [0, 10]} | ({} if strength else {f"s{n}": [0, 1]})
        measures[f"m{n}"] = {"start": f"{before}d{n}", "duration": f"L{n}", "set": {"u": strength or f"s{n}"}}
        before += f"d{n} + L{n} + " if waits else ""
    return {"choose": choose, "measures": measures}


def waves(count, above=0.5):
    """A cost for which it pays to act where a wave is above this height, and the least that it can be."""
    angle = math.acos(above)
    return f"10 + integral(u * ({above} + cos({count} * pi * t / 5)))", 10 - 10 * (
        math.sin(angle) - above * angle
    ) / math.pi


def descend(problem, **start):
    simulator = CasadiSimulator(compiled_problem(problem))
    strategy = decisions.DecisionSearch([simulator.compiled.plan(start)], "a test")
    return optimize(simulator, SolveOptions(), strategy).evaluation


def test_settings_are_fitted_however_the_dates_are_written():
    """Spells from 6 to 7 and from 1 to 3 are, in order, a wait of 1, 2 days, a wait of 3, and 1 day."""
    compiled = compiled_problem(meter("final(X)", lockdowns(1, 1, waits=True)))
    wanted = {"m0": {"start": 6, "duration": 1}, "m1": {"start": 1, "duration": 2}}
    fitted = Measures(compiled).fit_in_order(wanted, compiled.plan().decisions)
    assert fitted == pytest.approx({"d0": 1, "L0": 2, "d1": 3, "L1": 1}, abs=1e-7)


@pytest.mark.parametrize("cumulative", [True, False])
def test_rounding_recovers_a_schedule_that_is_already_made_of_spells(cumulative):
    target = Schedule(tuple(range(9)), (0, 1, 1, 0.5, 0, 0, 0.25, 0))
    spells = spells_near(target, 3, 0.0, cumulative=cumulative)
    assert np.array(spells) == pytest.approx(np.array([(1, 2, 1), (3, 1, 0.5), (6, 1, 0.25)]))


def test_rounding_to_a_fixed_strength_keeps_the_integral_and_the_centre():
    assert spells_near(Schedule((0, 2, 6, 8), (0, 0.5, 0)), 1, 1.0, cumulative=True) == [(3, 2, 1)]


@pytest.mark.parametrize(
    ("move", "waits", "start"),
    [
        ("_new_spells", False, {"d0": 1.1, "L0": 1.1, "d1": 1.3, "L1": 0.5, "d2": 4.4, "L2": 1.1}),
        ("_insertions", True, {"d0": 1.1, "L0": 0.5, "d1": 0, "L1": 0.6, "d2": 2.2, "L2": 1.1}),
    ],
    ids=["overruled", "joined"],
)
def test_a_redundant_measure_moves_to_the_wave_that_has_none(monkeypatch, move, waits, start):
    cost, least = waves(3)
    problem = meter(cost, lockdowns(1, 1, 1, waits=waits))
    assert descend(problem, **start).objective == pytest.approx(least, rel=1e-5)
    monkeypatch.setattr(Moves, move, lambda *_: [])
    assert descend(problem, **start).objective > least * 1.01


def tracking(*pieces):
    """A cost of 1, plus the squared distance of u from these values, each of which holds from one time to another."""
    target = " + ".join(f"where(t > {start} and t < {end}, {value}, 0)" for start, end, value in pieces)
    return f"1 + integral((u - ({target}))^2)"


def test_a_measure_is_split_where_a_pause_pays(monkeypatch):
    """A spell that spans the pause has no slope towards it."""
    problem = meter(tracking((1, 4.6, 1), (6, 9, 1)), lockdowns(1, 1))
    start = {"d0": 1, "L0": 8, "d1": 10, "L1": 0}
    assert descend(problem, **start).objective == pytest.approx(1, abs=2e-3)
    monkeypatch.setattr(Moves, "_insertions", lambda self, removal: [s.plan for s in self._new_spells(*removal[1:3])])
    assert descend(problem, **start).objective == pytest.approx(2.4, abs=2e-3)


def test_two_measures_make_three_spells_by_nesting(monkeypatch):
    problem = meter(tracking((1, 3, 0.3), (3, 6, 0.9), (6, 9, 0.3)), lockdowns(None, None))
    start = {"d0": 3, "L0": 3, "s0": 0.9, "d1": 6, "L1": 3, "s1": 0.3}
    monkeypatch.setattr(Moves, "_insertions", lambda *_: [])
    assert descend(problem, **start).objective == pytest.approx(1, abs=2e-3)
    monkeypatch.setattr(Moves, "_nestings", lambda *_: [])
    assert descend(problem, **start).objective == pytest.approx(1 + 2 * 0.3**2, abs=2e-3)


def test_measures_of_different_strengths_exchange_their_dates(monkeypatch):
    problem = meter(tracking((1, 3, 0.6), (6, 9, 0.9)), lockdowns(0.9, 0.6))
    start = {"d0": 1, "L0": 2, "d1": 6, "L1": 3}
    assert descend(problem, **start).objective == pytest.approx(1, abs=2e-3)
    monkeypatch.setattr(Moves, "_exchanges", lambda *_: [])
    assert descend(problem, **start).objective == pytest.approx(1 + 5 * 0.3**2, abs=2e-3)


def test_a_measure_ends_where_another_overrules_it():
    problem = meter(tracking((1, 4, 0.9), (4, 8, 0.4)), lockdowns(0.9, 0.4))
    assert descend(problem, d0=1, L0=6, d1=4, L1=4).plan.decisions["L0"] == pytest.approx(3, abs=1e-2)


def test_both_relaxations_find_every_wave_where_the_scan_does_not(monkeypatch):
    cost, least = waves(5, above=0.9)
    problem = meter(cost, lockdowns(*[1] * 5))
    monkeypatch.setattr(Moves, "plans", lambda _: [])
    monkeypatch.setattr(decisions, "_MIN_EVOLUTIONS", 0)
    scan, free_form, stepped = policyopt.solve(problem, trials=1).searches  # the scan's dissent calls for the beam
    assert [free_form.objective, stepped.objective] == pytest.approx([least, least], rel=1e-5)
    assert scan.objective > least * 1.001


STEADY = {"choose": {name: [0, 1] for name in "abc"}, "measures": {"act": {"set": {"u": "a * b * c"}}}}
BOWL = "1 + (a - 0.9)^2 + (b - 0.9)^2 + (c - 0.9)^2"


@pytest.mark.parametrize("charge", ["integral(where(u > 0.125, 1, 0))", "where(final(X) > 1.25, 10, 0)"])
def test_an_optimum_on_a_step_is_solved_along_it(monkeypatch, charge):
    """Below the charge a b c <= 1 / 8. By Lagrange's condition, x (0.9 - x) is equal for all three: each is 1 / 2."""
    problem, start = meter(f"{BOWL} + {charge}", STEADY), {"a": 0.6, "b": 0.45, "c": 0.4}
    monkeypatch.setattr(descent.NelderMead, "supports", lambda *_: False)
    solved = descend(problem, **start).objective
    assert solved <= 1 + 3 * 0.4**2 + 1e-5
    monkeypatch.setattr(descent, "solve_along_steps", lambda simulator, start, options: start)
    assert descend(problem, **start).objective > solved * 1.001


def test_a_plateau_is_left_without_gradients(monkeypatch):
    """The cost is 2 up to a = 0.52, and falls to 1 at a = 0.56."""
    problem = meter(
        "1 + min(1, ((a - 0.56) / 0.04)^2) + 0 * final(X)",
        {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}},
    )
    assert descend(problem, a=0.5).objective == pytest.approx(1)
    monkeypatch.setattr(descent.NelderMead, "supports", lambda *_: False)
    assert descend(problem, a=0.5).objective == pytest.approx(2)


def test_evolution_goes_down_a_staircase_and_confirms_its_foot(monkeypatch):
    """The cost counts the nested boxes around (0.7, 0.7, 0.7) that a plan is outside of."""
    far = "max(abs(a - 0.7), abs(b - 0.7), abs(c - 0.7))"
    stairs = " + ".join(f"where({far} > {0.6 * 0.7**step:.5f}, 1, 0)" for step in range(16))
    problem = meter(f"1 + {stairs} + 0 * final(X)", STEADY)
    monkeypatch.setattr(descent.NelderMead, "supports", lambda *_: False)
    monkeypatch.setattr(descent, "solve_along_steps", lambda simulator, start, options: start)
    result = policyopt.solve(problem, trials=1)
    assert (result.objective, Code.LOCAL_OPTIMA in codes(result)) == (1, False)
    monkeypatch.setattr(decisions, "_MAX_EVOLUTIONS", 0)
    assert policyopt.solve(problem, trials=1).objective > 1


def test_whole_numbers_are_stepped_again_for_another_option():
    """The product a n should be 12, and a small. From (2, 6), every single step is uphill."""
    choose = {"a": {"options": [1, 2]}, "n": {"min": 1, "max": 20, "integer": True}}
    problem = meter("a + (a * n - 12)^2 + 0 * final(X)", {"choose": choose, "measures": {"act": {"set": {"u": "a"}}}})
    assert descend(problem, a=2.0, n=6.0).plan.decisions == {"a": 1, "n": 12}


def test_a_race_of_small_populations_finds_the_narrow_basin_that_one_population_misses(monkeypatch):
    """A bowl with its bottom, 1, in the middle; and a steeper one, with 0.9, towards a corner."""
    wide, narrow = (" + ".join(f"({name} - {centre})^2" for name in "abc") for centre in (0.4, 0.9))
    problem = meter(f"min(1 + 0.1 * ({wide}), 0.9 + 30 * ({narrow})) + 0 * final(X)", STEADY)
    simulator = CasadiSimulator(compiled_problem(problem))

    def successes(**keys):
        ends = (evolution.evolve(simulator, 20_000, np.random.default_rng(seed), **keys)[0] for seed in range(10))
        return sum(end.objective == pytest.approx(0.9, rel=1e-4) for end in ends)

    raced = successes(), successes(clustered=True)
    alone = sum(evolution.evolve(simulator, 1, np.random.default_rng(seed))[0].objective < 1 for seed in range(10))
    assert min(raced) > 5
    assert alone < 3


def test_a_plan_that_is_the_best_of_all_combinations_is_not_doubted():
    policy = {"choose": {"a": {"options": [0.1, 0.5, 0.9]}}, "measures": {"act": {"set": {"u": "a"}}}}
    result = policyopt.solve(meter("1 + (final(X) - 4)^2", policy))
    assert (result.decisions, Code.LOCAL_OPTIMA in codes(result)) == ({"a": 0.5}, False)


@pytest.mark.parametrize(
    ("cost", "doubted"), [("(top - 0.3)^2", False), ("0.5 + (top - 0.3)^2 / 10 - 0.5 * exp(-1e6 * (top - 1)^2)", True)]
)
def test_outer_decisions_are_doubted_only_if_their_descents_disagree(cost, doubted):
    """A bowl has one optimum. The other cost has a well at the end of the range, which is too narrow to find twice."""
    policy = {"choose": {"top": [0.1, 1]}, "measures": {"act": {"set": {"u": 1}, "priority": "top"}}}
    result = policyopt.solve(meter(f"1 + {cost} + 0 * final(X)", policy))
    assert len(result.searches) > 1
    assert (Code.LOCAL_OPTIMA in codes(result)) == doubted
