"""The beam search and what goes with it, against enumeration, closed forms and plans that are known to do well."""

from itertools import product
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest
from campaign import stored_judgements
from epidemics import KNOWN, sir
from hard_problems.generator import generate

import policyopt
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies import controls
from policyopt.optimize.strategies.mixed_integer import aggregation, automaton, beam, chart, corridor, patterns
from policyopt.optimize.strategies.mixed_integer.automaton import DwellAutomaton
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules, rule_of
from policyopt.optimize.strategies.mixed_integer.grid import branching_grids
from policyopt.problem.compiled import Plan, Schedule
from policyopt.problem.problem import compiled_problem
from policyopt.results.warnings import Code
from policyopt.simulation.base import best_of
from policyopt.simulation.casadi.integrator import many_runs
from policyopt.simulation.casadi.partial_runs import PartialRuns
from policyopt.simulation.casadi.simulator import CasadiSimulator

METER = {"parameters": {"u": 0, "v": 0}, "compartments": {"X": 0}, "equations": {"X": "u + v"}}


def meter(cost, controls, model=METER, **constraints):
    policies = {"p": {"controls": controls}}
    return policyopt.Problem(horizon=10, model=model, costs={"c": cost}, constraints=constraints, policies=policies)


def seasonal(control, beta, cap, horizon, **costs):
    model = {
        "use": "sir",
        "parameters": {"beta": beta, "gamma": 0.1, "I0": 1e-3},
        "flows": {"waning": "R -> S: R / 312"},
    }
    return policyopt.Problem(
        horizon=horizon,
        model=model,
        costs={"infections": "integral(infection)", **costs},
        constraints={"beds": f"peak(I) <= {cap}"},
        policies={"p": {"controls": {"u": control}}},
    )


def held_levels():
    """Its optimum is 2.379488, by branch and bound over every schedule."""
    control = {"levels": [0, 0.25, 0.5, 0.7], "step": 14, "min_hold": 28}
    beta = "0.29 * (1 + 0.306 * cos(2 * pi * t / 364))"
    return seasonal(control, beta, 0.044, 728, economy="integral(0.0122 * u^2)", disruption="0.005 * changes(u)")


def set_up(problem):
    simulator = CasadiSimulator(compiled_problem(problem))
    grids = branching_grids([rule_of(simulator.compiled, name) for name in simulator.compiled.free_controls], 1e9)
    return simulator, grids, Plan({}, {grid.rule.name: grid.stretches((0,) * grid.cells) for grid in grids})


def beam_optimum(problem, effort=1.0):
    simulator, grids, around = set_up(problem)
    return simulator.evaluate(beam.beam_search(simulator, grids, around, SolveOptions(), effort, 0)[0])


@pytest.mark.parametrize("interpreted", [False, True])
def test_runs_advanced_in_pieces_end_as_whole_runs_do(monkeypatch, interpreted):
    """With a history, a threshold rule, a late start and an aftermath in the way."""
    policy = {
        "controls": {"u": {"levels": [0, 0.6], "step": 30, "start": 10}},
        "measures": {"masks": {"when": "I >= 0.05", "until": "I <= 0.01", "scale": {"gamma": 1.5}}},
    }
    problem = sir(
        policy,
        parameters={"beta": {"times": [0, 45], "values": [0.3, 0.35 + interpreted]}},
        horizon=90,
        aftermath=50,
        costs={"c": "integral(infection) + 0.01 * changes(u) + 0.001 * days_on(masks) + final(I)"},
        constraints={"beds": "peak(I) <= 0.01"},
    )
    simulator, (grid,), around = set_up(problem)
    monkeypatch.setattr(many_runs, "_COMPILE_AFTER", np.inf if interpreted else 0)
    partial_runs, values = PartialRuns(simulator, around, ["u"], 1e-5), np.array(list(product([0, 0.6], repeat=3)))
    runs = partial_runs.begin().repeat(len(values), axis=0)
    for cell, (begin, end) in enumerate(zip([0, *grid.times], [*grid.times, np.inf], strict=True)):
        partial_runs.advance(runs, values[:, [min(max(cell - 1, 0), 2)]], begin, end)
    whole = [simulator.evaluate(Plan({}, {"u": Schedule(grid.times, tuple(row))})) for row in values]
    standing = partial_runs.standing(runs)
    assert standing.cost == pytest.approx([run.objective for run in whole], rel=1e-4)
    assert standing.violation == pytest.approx([run.violation for run in whole], rel=1e-4)


@pytest.mark.parametrize(
    "rules", [{}, {"min_hold": 3}, {"max_changes": 2}, {"min_hold": 4, "max_changes": 3}, {"start": 1, "min_hold": 3}]
)
@pytest.mark.parametrize("levels", [[0, 1, 2], [1, 2]])
def test_the_automaton_makes_exactly_the_schedules_that_the_rule_allows(rules, levels):
    _, (grid,), _ = set_up(meter("final(X)", {"u": {"levels": levels, "step": 1.5, **rules}}))
    automaton = DwellAutomaton([grid], np.random.default_rng(0), ())
    states, paths = automaton.begin(), [()]
    for time in automaton.times[:-1]:
        parents, states = automaton.branch(states, time)
        paths = [(*paths[parent], value) for parent, value in zip(parents, automaton.values(states)[:, 0], strict=True)]
    allowed = filter(grid.allows, product(range(len(levels)), repeat=grid.cells))
    assert sorted(paths) == sorted(tuple(levels[mode] for mode in sequence) for sequence in allowed)


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_beam_finds_what_enumeration_finds(seed):
    """Of 3^8 schedules or those with a hold, a beam of this effort keeps a few hundred."""
    random = Random(seed)
    control = {"levels": [0, 0.35, 0.7], "step": 21, **({"min_hold": 42} if seed % 2 else {})}
    beta = f"{random.uniform(0.22, 0.3):.3f} * (1 + 0.2 * cos(2 * pi * t / 364))"
    costs = {"economy": f"integral({random.uniform(0.002, 0.01):.4f} * u^2)", "days": "0.001 * days_active(u)"}
    problem = seasonal(control, beta, round(random.uniform(0.05, 0.1), 3), 168, **costs)
    simulator, (grid,), _ = set_up(problem)
    best = best_of(*(simulator.evaluate(Plan({}, {"u": grid.stretches(each)})) for each in grid.sequences()))
    assert beam_optimum(problem, effort=0.02).objective == pytest.approx(best.objective, rel=1e-6)


def test_two_controls_on_different_steps_are_searched_together():
    """Each follows its own target exactly, at no cost: u is 1 from day 3 to 7, and v is 2 from day 5."""
    cost = "1 + integral((u - where(t > 3 and t < 7, 1, 0))^2 + (v - where(t > 5, 2, 0))^2)"
    both = {"u": {"levels": [0, 1, 2], "step": 1}, "v": {"levels": [0, 1, 2], "step": 2.5}}
    assert beam_optimum(meter(cost, both)).objective == pytest.approx(1)


def test_a_total_that_can_still_be_mended_does_not_end_a_run():
    """Acting gets cheaper with time, so the three days that are needed are the last: the integral of 10 - t is 4.5."""
    for need in ("integral(u) >= 3", "final(X) >= 3"):
        problem = meter("integral(u * (10 - t))", {"u": {"levels": [0, 1], "step": 0.5}}, need=need)
        assert beam_optimum(problem).objective == pytest.approx(4.5)


def test_the_way_along_a_tight_cap_is_found_twice():
    result = policyopt.solve(held_levels())
    assert result.objective == pytest.approx(2.379488, rel=1e-6)
    assert sum(search.agrees for search in result.searches) >= 2
    assert Code.LOCAL_OPTIMA not in [warning.code for warning in result.warnings]
    assert "searches ended at this cost" in " ".join(policyopt.describe(result).split())


def test_sweeps_in_a_corridor_beat_one_sweep_with_all_their_work(monkeypatch):
    cost = beam_optimum(held_levels(), effort=0.1).objective
    monkeypatch.setattr(beam, "_SWEEPS", (beam._Sweep(1, 0, 0),))
    assert beam_optimum(held_levels(), effort=0.1).objective > cost * 1.001


def test_detrending_lets_the_efficient_run_lead_its_bin_wherever_it_lies():
    """The cost of coming to x is x itself. One run in ten does 1e-4 better, which is far less than a bin's width."""
    random = np.random.default_rng(0)
    x, is_efficient = random.uniform(-1, 1, 5000), random.random(5000) < 0.1
    arguments = x[:, None], x[:, None], np.zeros((5000, 0)), x - 1e-4 * is_efficient, 50, 0.02, random
    assert is_efficient[aggregation.aggregate(*arguments, detrend=True).leaders].mean() > 0.9
    assert is_efficient[aggregation.aggregate(*arguments, detrend=False).leaders].mean() < 0.5


@pytest.mark.parametrize(
    "days",
    [
        "days_active(u)",
        "integral(where(u > 0, 1, 0))",
        "integral(where(u <= 0, 0, 1))",
        "integral(where(2 * u * (1 + X) > 0, 1, 0))",
        "integral(acting)",
    ],
)
def test_days_of_action_mean_the_same_however_they_are_spelt(days):
    """n days at 2 / n cost 4 / n + n / 4, which is least at n = 4; with at most 3 days it is 4 / 3."""
    model = METER | {"definitions": {"acting": "where(u > 0, 1, 0)"}}
    control, need = {"u": {"min": 0, "max": 1, "step": 1}}, "final(X) >= 2"
    charged = meter(f"integral(u^2) + {days} / 4", control, model, need=need)
    assert policyopt.solve(charged).objective == pytest.approx(2, rel=1e-5)
    limited = meter("integral(u^2)", control, model, need=need, days=f"{days} <= 3")
    assert policyopt.solve(limited).objective == pytest.approx(4 / 3, rel=1e-5)


@pytest.mark.parametrize("step", [{"step": 1}, {}])
def test_a_value_stays_just_on_the_cheap_side_of_a_threshold(step):
    """Above 0.37 a day costs 1 more, which no gain makes up for. So u is 0.37, and the cost 10 * 0.13^2."""
    result = policyopt.solve(
        meter("integral((u - 0.5)^2 + where(u > 0.37, 1, 0))", {"u": {"min": 0, "max": 1, **step}})
    )
    assert result.objective == pytest.approx(0.169, rel=1e-4)
    assert max(result.controls["u"].values) <= 0.37


def test_a_threshold_in_the_model_is_found_too():
    """Only from 0.8 on does u do anything. Three days at 0.8 then meet the need, at a cost of 3 * 0.64."""
    model = METER | {"equations": {"X": "where(u >= 0.8, 1, 0)"}}
    problem = meter("integral(u^2)", {"u": {"min": 0, "max": 1, "step": 1}}, model, need="final(X) >= 2.5")
    assert policyopt.solve(problem).objective == pytest.approx(1.92, rel=1e-4)


def test_a_comparison_that_moves_with_the_state_is_no_jump_in_the_control():
    problem = meter(
        "integral(where(u * X > 0.1, 1, 0))", {"u": {"min": 0, "max": 1}}, METER | {"compartments": {"X": 1}}
    )
    assert dwell_rules(compiled_problem(problem)) == []


def campaign_excess(seed, effort, searches=(0,)):
    """By what share the best plans of narrow beams exceed the judges' best for a campaign problem, on average."""
    simulator, grids, around = set_up(policyopt.load(generate(seed).case.tables()))
    plans = (beam.beam_search(simulator, grids, around, SolveOptions(), effort, each)[0] for each in searches)
    return np.mean([simulator.evaluate(plan).objective for plan in plans]) / stored_judgements()[seed].value - 1


def test_a_chart_by_the_infected_is_not_distracted_by_a_strain_that_dies_out(monkeypatch):
    assert campaign_excess(1021, 0.5) < 1e-3
    monkeypatch.setattr(chart, "infected_compartments", lambda dynamics: [])
    without_the_infected = campaign_excess(1021, 0.5)
    assert without_the_infected > 2e-3
    monkeypatch.setattr(chart, "_PER_E_FOLD", 0)
    assert campaign_excess(1021, 0.5) > 2 * without_the_infected


@pytest.mark.parametrize(("owner", "name", "without"), [(beam, "_FIRMNESS", (np.inf,)), (automaton, "_SPREADS", ())])
def test_a_budget_of_days_along_a_cap_needs_leniency_and_guides(monkeypatch, owner, name, without):
    excess = campaign_excess(4, 0.5, (0, 4))
    monkeypatch.setattr(owner, name, without)
    assert campaign_excess(4, 0.5, (0, 4)) > excess + 2e-3


def test_a_corridor_keeps_the_few_survivors_of_an_early_cell():
    """The share that is promising is of the widest cell. Of the first cell's own three, it would leave one."""

    def stage(sources):
        each = np.arange(len(sources))
        values = np.zeros((len(each), 1))
        return corridor.Stage(np.ones(1), 0.1, 1.0 * each[:, None], sources, values, sources, each, 0 * each, values)

    stages = [stage(np.zeros(3, int)), stage(np.arange(3).repeat(100))]
    plain = SimpleNamespace(points=lambda coordinates, scales: coordinates)
    around = corridor.Corridor(plain, stages, np.arange(300.0))
    assert around.select(0, np.arange(4.0)[:, None], 1)[0].tolist() == [0, 1, 2]


def test_recombination_joins_the_good_halves_of_two_optima():
    """The best plan is 0.123 on days 0 and 1, and 0.789 on day 7. Random values hit neither well."""
    target = "where(t < 2, 0.123, where(t > 7 and t < 8, 0.789, 0))"
    problem = meter(f"1 + integral(min(1e4 * (u - {target})^2, 1))", {"u": {"min": 0, "max": 1, "step": 1}})
    simulator, (grid,), around = set_up(problem)
    halves = [Schedule((0, 2, 10), (0.123, 0)), Schedule((0, 7, 8, 10), (0, 0.789, 0))]
    search = patterns.PatternSearch(simulator, grid, around, lambda plan, _: simulator.evaluate(plan), SolveOptions())
    optima = [simulator.evaluate(Plan({}, {"u": half})) for half in halves]
    assert search.recombine(optima[:1]).objective > 1 + 1e-9
    assert search.recombine(optima).objective == pytest.approx(1, abs=1e-12)


def test_exchanges_move_a_pulse_to_its_best_day():
    """One day of action is needed, and acting on day d costs the integral of (t - 6.5)^2 over it: 1/12 at best."""
    cost = "integral(u * (t - 6.5)^2) + days_active(u)"
    simulator, grids, _ = set_up(meter(cost, {"u": {"min": 0, "max": 1, "step": 1}}, need="final(X) >= 1"))
    start = simulator.evaluate(Plan({}, {"u": Schedule((0, 2, 3, 10), (0, 1, 0))}))
    search = patterns.PatternSearch(
        simulator, *grids, start.plan, lambda plan, _: simulator.evaluate(plan), SolveOptions()
    )
    best = search.descend([start.plan])
    assert best.objective == pytest.approx(1 + 1 / 12)


@pytest.mark.parametrize(
    ("cost", "step", "favours"),
    [
        ("u^2", {"step": 1}, False),
        ("u", {}, False),
        ("u", {"step": 1}, True),
        ("u - u^2 / 2", {}, True),
        ("u^2 + min(3 * u, 1)", {}, True),
        ("-sqrt(u + 1) * (1 + X)", {"step": 1}, False),
    ],
)
def test_a_cost_favours_extremes_where_it_is_concave_or_stepped_and_linear(cost, step, favours):
    simulator, _, around = set_up(meter(f"integral({cost})", {"u": {"min": 0, "max": 1, **step}}))
    assert controls.favours_extremes(simulator, simulator.evaluate(around)) == favours


def test_global_starts_find_a_pattern_that_no_simple_plan_leads_to(monkeypatch):
    """Acting on days 0, 2, 4, 6 and 8 alone costs 1. A plan that misses that by a whole day gets next to no reward."""
    miss = "integral((u - where(sin(pi * t) > 0, 1, 0))^2)"
    problem = meter(f"2 + integral(u * (1 - u)) - exp(-20 * {miss})", {"u": {"min": 0, "max": 1, "step": 1}})
    assert policyopt.solve(problem).objective == pytest.approx(1, rel=1e-5)
    monkeypatch.setattr(beam, "applies", lambda simulator: False)
    monkeypatch.setattr(controls, "global_starts", lambda *_, **__: iter(()))
    assert policyopt.solve(problem).objective == pytest.approx(2, rel=1e-5)


def test_infeasible_is_said_only_after_the_global_search_has_tried(monkeypatch):
    """Only the schedule that acts on every other day comes within 0.01, and all others are on a plateau."""
    miss = "integral(where(abs(u - where(sin(pi * t) > 0, 1, 0)) > 0.01, 1, 0)) <= 0.01"
    problem = meter("integral(u)", {"u": {"min": 0, "max": 1, "step": 1}}, miss=miss)
    assert policyopt.solve(problem).status == "solved"
    monkeypatch.setattr(beam, "applies", lambda simulator: False)
    monkeypatch.setattr(controls, "global_starts", lambda *_, **__: iter(()))
    assert policyopt.solve(problem).status == "infeasible"


def test_a_seasonal_model_gets_global_starts_though_its_simple_starts_agree(monkeypatch):
    """The campaign's judge, SLSQP from many starts on its own simulator, finds a plan 7% cheaper than they do."""
    beta = "0.377 * (1 + 0.334 * cos(2 * pi * t / 364))"
    model = {
        "use": "seir",
        "parameters": {"beta": beta, "gamma": 0.17, "sigma": 0.327, "N": 6e7, "I0": "0.000364 * N"},
        "flows": {"waning": "R -> S: 0.00221 * R", "imports": "S -> E: 1e-6 * S"},
    }
    problem = policyopt.Problem(
        horizon=1064,
        aftermath=180,
        model=model,
        costs={"infections": "integral(infection) / N", "economy": "integral(0.00313 * u^2)"},
        constraints={"beds": "peak(I) <= 2430000"},
        policies={"p": {"controls": {"u": {"min": 0, "max": 0.65, "step": 28}}}},
    )
    cost = policyopt.solve(problem).objective
    monkeypatch.setattr(controls, "is_forced", lambda compiled: False)
    assert policyopt.solve(problem).objective > 1.05 * cost


@pytest.mark.parametrize(("values", "expected"), [([0.3, 0.2], False), ([0.3, 0.2, 0.3, 0.2], True)])
def test_a_history_that_rises_and_falls_counts_as_seasons(values, expected):
    beta = {"times": [90 * piece for piece in range(len(values))], "values": values}
    problem = sir({"controls": {"u": {"min": 0, "max": 0.7}}}, parameters={"beta": beta}, costs={"c": "final(R)"})
    assert controls.is_forced(compiled_problem(problem)) == expected


def test_a_solve_that_cannot_reach_its_cutoff_is_given_up():
    """The least cost is 1, at u = 0.3 throughout. The quartic takes many steps to get there."""
    problem = meter("1 + integral((u - 0.3)^4 * (1 + t))", {"u": {"min": 0, "max": 1, "step": 1}})
    simulator, start = set_up(problem)[0], Plan({}, {"u": Schedule(tuple(range(11)), (0.9,) * 10)})

    def runs_and_cost(cutoff):
        seen = []
        simulator.observer = lambda *_: seen.append(1)
        cost = improve(
            simulator, start, LocalOptions(by_shooting=True, fallback=False, cutoff=cutoff)
        ).evaluation.objective
        return len(seen), cost

    (whole, least), (cut_short, _) = runs_and_cost(np.inf), runs_and_cost(0.5)
    assert least == pytest.approx(1, abs=1e-5)
    assert cut_short < whole / 2
    assert runs_and_cost(1.1)[1] < 1.1


def test_three_stepped_controls_reach_what_slsqp_finds_from_random_starts(monkeypatch):
    """The numbers are those of MEmilio's SEAIR example. Collocation leaves bang-bang starts for a poorer optimum."""
    problem = policyopt.load(KNOWN / "three_controls.toml")
    assert policyopt.solve(problem).objective == pytest.approx(-23.0294, rel=1e-5)
    monkeypatch.setattr(controls, "suits_shooting", lambda *_: False)
    assert policyopt.solve(problem).objective > -23.0
