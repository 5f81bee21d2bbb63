"""The lower bound of `certify`, against the enumeration of every schedule and against closed forms."""

import math
from dataclasses import replace
from itertools import count, product
from random import Random

import numpy as np
import pytest

import policyopt
from policyopt.optimize.certificate import branch_and_bound, cell_bound
from policyopt.optimize.certificate.base import Budget
from policyopt.optimize.certificate.branch_and_bound import BranchAndBound
from policyopt.optimize.certificate.certify import certify
from policyopt.optimize.certificate.goals import Goals
from policyopt.optimize.certificate.lattice import Lattice, Stencil
from policyopt.optimize.certificate.reduction import ReducedModel
from policyopt.optimize.certificate.stages import Stages
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.schedules import merged
from policyopt.optimize.solve import finish
from policyopt.optimize.strategies.base import OptimizeResult, SearchEnd
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.problem import deadline
from policyopt.problem.compiled import Schedule
from policyopt.problem.problem import compiled_problem
from policyopt.results.warnings import Code
from policyopt.simulation.base import best_of
from policyopt.simulation.casadi.simulator import CasadiSimulator

SIR = {"use": "sir", "parameters": {"beta": 0.3, "gamma": 0.1, "I0": 0.001}}
LEVELS = {"levels": [0, 0.3, 0.6], "step": 28}
COSTS = {"infections": "integral(infection)", "economy": "0.01 * integral(u^2)"}


def problem_with(control=LEVELS, **keys):
    policies = {"p": {"controls": {"u": control}}}
    return policyopt.load({"horizon": 112, "model": SIR, "costs": COSTS, "policies": policies, **keys})


def every_plan(compiled):
    """Each plan that the dwell rules allow, by their own test."""
    choices = {}
    for rule in dwell_rules(compiled):
        times = tuple(rule.bounds.grid(compiled.horizon))
        schedules = (Schedule(times, values) for values in product(rule.bounds.levels, repeat=len(times) - 1))
        choices[rule.name] = [schedule for schedule in schedules if rule.allows(merged(schedule))]
    return [compiled.plan(controls=dict(zip(choices, each, strict=True))) for each in product(*choices.values())]


def enumerated(problem):
    """A simulator, and its evaluation of every plan."""
    simulator = CasadiSimulator(compiled_problem(problem))
    return simulator, [simulator.evaluate(plan) for plan in every_plan(simulator.compiled)]


def codes(result):
    return [notice.code for notice in result.warnings]


def random_problem(seed):
    """A problem of a few hundred plans, with a random choice of all that the bound is said to handle."""
    random = Random(seed)
    pick, between = random.choice, random.uniform
    step, (levels, steps) = pick([10, 14, 21]), pick([([0, 0.6], 8), ([0, 0.3, 0.7], 5), ([0.1, 0.5], 7)])
    gamma, start = between(0.08, 0.2), pick([0, 0, 0.6 * step])
    beta = gamma * between(1.8, 3.2)
    history = {"times": [0, 2.3 * step], "values": [beta, 1.3 * beta]}
    beta = pick([beta, history, f"{beta} * (1 + 0.3 * cos(t / 20))", f"where(t < {3.5 * step}, 1, 0.8) * {beta}"])
    model = {"use": "sir", "parameters": {"beta": beta, "gamma": gamma, "I0": 10 ** between(-3, -2)}}
    model["flows"] = pick(
        [{}, {"waning": "R -> S: R / 90"}, {"imports": "S -> I: 1e-4 * S"}, {"jab": "S -> R: S / 300"}]
    )
    health = ["integral(infection)", "-final(S)", "4 * peak(I)", "integral(0.05 * I + max(I - 0.05, 0))", "-lowest(S)"]
    economy = [f"{between(0.002, 0.02)} * integral(u^2)", "0.002 * days_active(u)", "0.003 * integral(sqrt(u))"]
    costs = {"health": pick(health), "economy": pick(economy), "changes": f"{pick([0, 0.02])} * changes(u)"}
    cap = between(0.03, 0.2)
    limits = [f"peak(I) <= {cap}", f"peak(where(t >= 30, I, 0)) <= {cap}", f"days_active(u) <= {4 * step}"]
    limits += ["changes(u) <= 3", "final(S) >= 0.3", "peak(I) * final(R) <= 0.12"]
    control = {"levels": levels, "step": step, "start": start}
    control |= pick([{}, {"min_hold": 2 * step}, {"max_changes": 3}, {"min_hold": 1.5 * step, "max_changes": 2}])
    constraints = dict(zip("ab", random.sample(limits, pick([0, 1, 2])), strict=False))
    run = {"horizon": (steps - pick([0, 0.5])) * step, "aftermath": pick([0, 150])}
    return problem_with(control, model=model, costs=costs, constraints=constraints, **run)


@pytest.mark.parametrize("seed", range(10))
def test_the_cells_and_the_tree_find_the_optimum_of_enumeration(seed, monkeypatch):
    """No schedule is carried on without cells, and every bound on the way must hold too."""
    monkeypatch.setattr(branch_and_bound, "_FIRST_WIDTH", 0)
    monkeypatch.setattr(branch_and_bound, "_DIVE_WIDTH", 1)
    simulator, evaluations = enumerated(random_problem(seed))
    best, bounds = best_of(*evaluations), []
    options = SolveOptions(progress=lambda _: bounds.append(tree.lower_bound))
    tree = BranchAndBound(simulator, Random(seed).choice(evaluations), options)
    tree.run()
    assert tree.is_closed
    if best.feasible:
        assert max(*bounds, tree.lower_bound) <= best.objective
        assert tree.best.objective == pytest.approx(best.objective, rel=1e-5)
        assert tree.lower_bound == pytest.approx(best.objective, abs=1e-4 * best.objective_size)
    else:
        assert tree.lower_bound == math.inf


@pytest.mark.parametrize("seed", range(12, 16))
def test_the_cells_never_overstate_what_any_feasible_plan_still_costs(seed):
    """Pruning can hide a bound that is too high away from the optimum, so here there is no threshold."""
    simulator, evaluations = enumerated(random_problem(seed).replace(constraints={"beds": "peak(I) <= 0.3"}))
    tree = BranchAndBound(simulator, evaluations[0], SolveOptions())
    widths = tree._first_widths()
    tree.best = replace(tree.best, objective=math.inf)
    for share in (0.5, 0.25):
        tree._bound(Lattice(share * widths))
    nodes, bounds = tree._open, []
    while nodes.stage < len(tree._stages.modes):
        bounds.append(nodes.bound)
        nodes = tree._children(nodes)
    # A node's bound is the highest along its schedule.
    costs = {str(evaluation.plan): evaluation.objective for evaluation in evaluations if evaluation.feasible}
    found = {str(tree._stages.plan(each)): bound for each, bound in zip(nodes.schedules.T, nodes.bounds, strict=True)}
    assert costs
    assert all(found[plan] <= cost + 1e-6 for plan, cost in costs.items())


@pytest.mark.parametrize(
    "controls",
    [
        {"u": {"levels": [0, 0.3, 0.6], "step": 20, "min_hold": 40}},
        {"u": {"levels": [0, 0.6], "step": 14, "min_hold": 30, "max_changes": 2, "start": 5}},
        {"u": {"levels": [0.2, 0.6], "step": 20, "max_changes": 2}},
        {"u": {"levels": [0, 0.6], "step": 40}, "gamma": {"levels": [0.1, 0.2], "step": 25, "min_hold": 50}},
    ],
)
def test_the_automaton_allows_the_plans_that_the_dwell_rules_allow(controls):
    simulator, evaluations = enumerated(problem_with(policies={"p": {"controls": controls}}))
    stages = Stages(simulator, Goals(simulator, evaluations[0]), Budget(math.inf))
    paths = [((), 0)]
    for modes in stages.modes:
        paths = [((*path, index), mode.targets[state]) for path, state in paths for index, mode in enumerate(modes)]
        paths = [(path, state) for path, state in paths if state >= 0]
    assert sorted(str(stages.plan(path)) for path, _ in paths) == sorted(str(each.plan) for each in evaluations)


DEATHS = {"compartments": {"D": 0}, "flows": {"death": "I -> D: 0.01 * I + 0.1 * max(I - 0.05, 0)"}}
EQUATIONS = {
    "parameters": {"u": 0},
    "compartments": {"S": 990, "I": 10, "R": 0},
    "definitions": {"infection": "0.3 * (1 - u) * S * I / (S + I + R)"},
    "equations": {"S": "R / 90 - infection", "I": "infection - I / 10", "R": "I / 10 - R / 90"},
}


@pytest.mark.parametrize(
    ("keys", "essential"),
    [
        ({}, ["I", "S"]),
        ({"model": SIR | {"flows": {"waning": "R -> S: R / 90"}}}, ["I", "S"]),
        ({"model": SIR | DEATHS, "costs": {"dead": "final(D) + 1e-4 * integral(u)"}}, ["I", "S"]),
        ({"model": EQUATIONS}, ["I", "S"]),
        ({"model": {"use": "sis"}}, ["I"]),
        ({"costs": {"off": "integral((u - t / 200)^2)"}}, []),
    ],
    ids=["sir", "sirs", "tally", "equations", "sis", "no state"],
)
def test_tallies_and_conserved_states_are_dropped(keys, essential, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_FIRST_WIDTH", 0)
    simulator, evaluations = enumerated(problem_with(**keys))
    goals = Goals(simulator, evaluations[0])
    assert ReducedModel(simulator, goals, Stages(simulator, goals, Budget(math.inf))).names == essential
    best, tree = best_of(*evaluations), BranchAndBound(simulator, evaluations[0], SolveOptions())
    tree.run()
    assert best.objective * (1 - 1e-4) <= tree.lower_bound <= best.objective


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: (x - 0.13) ** 2 + (y + 0.4) ** 2,
        lambda x, y: -np.abs(x + y - 0.2),
        lambda x, y: np.sin(x) * np.exp(y),
    ],
    ids=["bowl", "ridge", "wave"],
)
def test_the_range_of_a_cell_holds_the_values_between_its_corners(function):
    lattice, points = Lattice(np.array([0.3, 0.4])), np.random.default_rng(0).uniform(-2, 2, (2, 20_000))
    cells, of_point = np.unique(lattice.keys(points), return_inverse=True)
    stencil = Stencil(lattice, cells)
    low, high = stencil.range(function(*stencil.points))
    assert (low[of_point] <= function(*points)).all()
    assert (function(*points) <= high[of_point]).all()


def test_cells_that_miss_a_narrow_dip_in_the_cost_are_not_believed(monkeypatch):
    """X = 1 - exp(-u t / 50) passes hundreds of dips, between which the corners of wide cells see nothing."""
    monkeypatch.setattr(branch_and_bound, "_FIRST_WIDTH", 0)
    model = {"parameters": {"u": 0}, "compartments": {"X": 0}, "equations": {"X": "u * (1 - X) / 50"}}
    simulator, evaluations = enumerated(problem_with(model=model, costs={"c": "final(2 - cos(900 * X)^400)"}))
    tree = BranchAndBound(simulator, evaluations[0], SolveOptions())
    with pytest.raises(cell_bound.UnresolvedError):
        tree._bound(Lattice(np.array([0.02])))


LONG = {"horizon": 252, "aftermath": 100, "constraints": {"beds": "peak(I) <= 0.06"}}


def bound_of_two_passes(problem, slopes=True):
    """The bound at the start, from two fixed lattices."""
    simulator = CasadiSimulator(compiled_problem(problem))
    idle = simulator.evaluate(simulator.compiled.plan(controls={"u": Schedule((0, 112), (0.0,))}))
    tree = BranchAndBound(simulator, idle, SolveOptions())
    tree._flow.model.follows_state &= slopes
    for share in (1, 0.5):
        tree._bound(Lattice(share * np.array([0.3, 0.03])))
    return tree.lower_bound


def test_the_potential_tightens_the_bound():
    problem = problem_with(aftermath=200)
    best = best_of(*enumerated(problem)[1]).objective
    assert 0 < best - bound_of_two_passes(problem) < 0.7 * (best - bound_of_two_passes(problem, slopes=False))


def test_the_multipliers_bring_a_budget_into_the_bound(monkeypatch):
    problem = problem_with(costs={"c": "integral(infection)"}, constraints={"days": "days_active(u) <= 56"})
    best, priced = best_of(*enumerated(problem)[1]).objective, bound_of_two_passes(problem)
    monkeypatch.setattr("policyopt.optimize.certificate.goals._MULTIPLIERS", ())
    assert 0 < best - priced < 0.9 * (best - bound_of_two_passes(problem))


def test_a_kink_is_integrated_to_the_tolerance_wherever_it_falls_in_a_step():
    """X = x + t passes 30 at t = 30 - x, so over the first 28 days max(X - 30, 0) integrates to (x - 2)^2 / 2."""
    model = {"parameters": {"u": 0}, "compartments": {"X": 0}, "equations": {"X": "1 + u"}}
    simulator, evaluations = enumerated(problem_with(model=model, costs={"c": "integral(max(X - 30, 0))"}))
    tree, starts = BranchAndBound(simulator, evaluations[0], SolveOptions()), np.linspace(2, 30, 500)
    image = tree._flow(tree._stages.modes[0][0], starts[None], 1e-7)
    assert image.sums[0] == pytest.approx((starts - 2) ** 2 / 2 / tree._goals.scale, abs=2e-7)


def test_a_state_that_only_the_highest_level_takes_below_zero_is_not_taken_for_positive():
    """At u = 0.6, X = -t / 1000, and its integral over 112 days is -6.272."""
    model = {"parameters": {"u": 0}, "compartments": {"X": 0}, "equations": {"X": "0.599 - u"}}
    simulator, evaluations = enumerated(problem_with(model=model, costs={"c": "integral(X)"}))
    bounds = []
    tree = BranchAndBound(simulator, evaluations[-2], SolveOptions(progress=lambda _: bounds.append(tree.lower_bound)))
    tree.run()
    assert max(*bounds, tree.lower_bound) <= -6.272
    assert tree.best.objective == pytest.approx(-6.272)


def test_a_spent_budget_leaves_a_weaker_bound_that_holds(monkeypatch):
    """The bound is below the cost of any feasible plan, such as the one that the whole budget finds."""
    simulator = CasadiSimulator(compiled_problem(problem_with(LEVELS | {"step": 14}, **LONG)))
    strongest = simulator.evaluate(simulator.compiled.plan(controls={"u": Schedule((0, 252), (0.6,))}))
    whole = BranchAndBound(simulator, strongest, SolveOptions())
    whole.run()
    monkeypatch.setattr(branch_and_bound, "WORK", 3e8)
    short = certify(simulator.compiled, OptimizeResult(whole.best, "a guess"), SolveOptions(), sampled=False)
    assert whole.is_closed
    assert not short.is_global
    assert 0 < short.lower_bound < whole.lower_bound <= whole.best.objective


@pytest.mark.parametrize(("seconds", "has_bound"), [(5, False), (600, True)])
def test_the_deadline_ends_the_work_with_the_bound_so_far(seconds, has_bound, monkeypatch):
    """The clock goes on by a second whenever it is read."""
    monkeypatch.setattr(deadline, "monotonic", count().__next__)
    simulator = CasadiSimulator(compiled_problem(problem_with(LEVELS | {"step": 14}, **LONG)))
    strongest = simulator.evaluate(simulator.compiled.plan(controls={"u": Schedule((0, 252), (0.6,))}))
    with deadline.limited(seconds=seconds):
        optimum = certify(simulator.compiled, OptimizeResult(strongest, "a guess"), SolveOptions(), sampled=False)
    assert codes(optimum) == ([] if has_bound else [Code.NO_BOUND]) + [Code.TIME_LIMIT]
    assert (optimum.lower_bound is not None, optimum.is_global) == (has_bound, False)


def test_a_cheaper_plan_becomes_the_answer_and_ends_the_doubt():
    problem = problem_with()
    _, evaluations = enumerated(problem)
    poor = OptimizeResult(evaluations[0], "a guess", searches=[SearchEnd("a guess", evaluations[0])])
    assert Code.LOCAL_OPTIMA in codes(finish(problem, None, poor, SolveOptions()))
    result = finish(problem, None, poor, SolveOptions(certify=True))
    assert result.objective == pytest.approx(best_of(*evaluations).objective, rel=1e-6)
    assert result.method == "a guess, then branch and bound"
    assert Code.LOCAL_OPTIMA not in codes(result)


def test_the_report_and_the_briefing_give_the_bound(tmp_path):
    """With X' = u, the greatest final(X) is 0.6 * 112 = 67.2."""
    model = {"parameters": {"u": 0}, "compartments": {"X": 0}, "equations": {"X": "u"}}
    problem = problem_with(model=model, costs={})
    result = policyopt.solve(problem, maximize="final(X)", certify=True)
    assert -67.2 * (1 + 1e-4) <= result.lower_bound <= -67.2
    policyopt.save(result, tmp_path)
    page = (tmp_path / "report.html").read_text()
    for text in (" ".join(policyopt.describe(result).split()), page):
        assert "can bring final(X) above 67.20" in text
        assert "cannot be ruled out" not in text
    assert "lower_bound" not in policyopt.solve(problem, maximize="final(X)", certify=False).to_dict()


def test_it_says_when_no_plan_is_feasible():
    """Even at u = 0.6 the reproduction number is 1.2, so I rises from 0.001 for the whole run."""
    result = policyopt.solve(problem_with(constraints={"beds": "peak(I) <= 0.002"}), certify=True)
    assert (result.status, result.lower_bound) == ("infeasible", None)
    assert Code.PROVED_INFEASIBLE in codes(result)


REPLAN = {"every": 28, "observe": "new(infection)", "estimate": {"beta": [0.2, 0.6]}}
MEASURE = {"controls": {"u": LEVELS}, "measures": {"care": {"start": 9, "scale": {"gamma": 2}}}}


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"control": {"min": 0, "max": 0.6, "step": 28}}, "both levels and a step"),
        ({"control": {"levels": [0, 0.6]}}, "both levels and a step"),
        ({"model": {"use": "seir"}}, "S, E and I vary independently"),
        ({"model": {"use": "delay_sir"}}, "delays"),
        ({"model": SIR | {"transfers": {"visitors": {"at": 9, "to": "I", "amount": 0.01}}}}, "transfers"),
        ({"costs": {"c": "integral(where(I > 0.05, 1, 0))"}}, "switches on the state"),
        ({"costs": {"c": "integral(I)^2"}}, "weighted sum"),
        ({"costs": {"c": "where(integral(I) > 1, 1, 0)"}}, "weighted sum"),
        ({"costs": {"c": "-peak(I)"}}, "weighted sum"),
        ({"costs": {"c": "peak_time(I)"}}, "weighted sum"),
        ({"stop_when": "I > 0.2"}, "stop_when"),
        ({"policies": {"p": MEASURE}}, "measures"),
        ({"policies": {"p": {"controls": {"u": LEVELS}, "replan": REPLAN}}}, "re-plans"),
        ({"policies": {"p": {"choose": {"a": [0, 1]}, "measures": {"m": {"set": {"u": "a"}}}}}}, "chooses a"),
    ],
)
def test_where_there_is_no_bound_a_warning_says_why(keys, reason):
    compiled = compiled_problem(problem_with(**keys))
    idle = compiled.plan(controls=dict.fromkeys(compiled.free_controls, Schedule((0, 112), (0.0,))))
    optimum = OptimizeResult(CasadiSimulator(compiled).evaluate(idle), "a guess")
    certified = certify(compiled, optimum, SolveOptions(), sampled=False)
    (notice,) = certified.warnings
    assert (notice.code, certified.lower_bound) == (Code.NO_BOUND, None)
    assert reason in notice.message


def test_every_study_gives_the_bound_of_solve(tmp_path):
    problem = problem_with({"levels": [0, 0.6], "step": 56})
    expected = policyopt.solve(problem, certify=True)
    uncertain = problem.replace(uncertainty={"table": {"beta": [0.29, 0.31]}, "optimize": "nominal"})
    stored = {"vary": {"gamma": [0.11, 0.1, 0.09]}, "storage": tmp_path / "study.db"}
    assert policyopt.sweep(problem, **stored).results[1].lower_bound is None
    sweep, comparison = policyopt.sweep(problem, **stored, certify=True), policyopt.compare(problem, certify=True)
    sensitivity = policyopt.sensitivity(problem, parameters="gamma", certify=True)
    stress = policyopt.stress(uncertain, certify=True)
    for result in (sweep.results[1], comparison.result("p"), sensitivity.result, stress.result):
        assert result.lower_bound == pytest.approx(expected.lower_bound)
    frontier = policyopt.frontier(problem, points=3, certify=True)
    assert all(point.lower_bound <= point.objective for point in frontier.results)
    for answer in (sweep, comparison, sensitivity, stress, frontier):
        assert "Lower bound" in policyopt.describe(answer)


def test_a_plan_that_is_chosen_under_uncertainty_has_no_bound():
    problem = problem_with({"levels": [0, 0.6], "step": 56}, uncertainty={"table": {"beta": [0.29, 0.31]}})
    result = policyopt.solve(problem, certify=True)
    assert result.lower_bound is None
    assert Code.NO_BOUND in codes(result)
