"""The contract of `LocalSolver`, over every implementation; and the order in which they are tried.

X adds up the levers, so each optimum can be worked out by hand.
"""

from dataclasses import replace

import pytest
from epidemics import known

import policyopt
from policyopt.optimize.local.base import LocalOptions, LocalSolver
from policyopt.optimize.local.collocation.solver import Collocation
from policyopt.optimize.local.shooting import Shooting
from policyopt.optimize.local.solve import SOLVERS, improve
from policyopt.problem.compiled.plan import Schedule
from policyopt.problem.problem import compiled_problem
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.ensemble import EnsembleSpec, ensemble_of
from policyopt.simulation.reference.simulator import ReferenceSimulator

MODEL = {"parameters": {"u": 0, "v": 0, "r": 1}, "compartments": {"X": 0}, "equations": {"X": "r * (u + v)"}}
STEADY = {"choose": {"a": [0, 1], "b": [0, 1]}, "measures": {"act": {"set": {"u": "a", "v": "b"}}}}
DISTANCE = "1 + integral((u - 0.7)^2 + (v - 0.5)^2)"
OPTIONS = LocalOptions(1e-6)

every_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.name)


def meter(cost=DISTANCE, constraint=None, policy=STEADY):
    constraints = {"limit": constraint} if constraint else {}
    return policyopt.Problem(horizon=1, model=MODEL, costs={"c": cost}, constraints=constraints, policies={"p": policy})


def solve(solver, problem, decisions, options=OPTIONS, controls=None):
    simulator = CasadiSimulator(compiled_problem(problem))
    start = simulator.evaluate(simulator.compiled.plan(decisions, controls), trace=True)
    assert solver.supports(simulator, start, options)
    best, converged = solver.solve(simulator, start, options)
    assert best.rank <= start.rank
    assert best.objective == pytest.approx(simulator.evaluate(best.plan).objective, rel=1e-8)
    assert all(0 <= value <= 1 for value in best.plan.decisions.values())
    return best, converged


def test_every_implementation_is_in_the_list():
    assert {type(solver) for solver in SOLVERS} == set(LocalSolver.__subclasses__())


@every_solver
def test_it_finds_an_interior_optimum(solver):
    best, converged = solve(solver, meter(), {"a": 0.1, "b": 0.9})
    assert converged
    assert best.plan.decisions == pytest.approx({"a": 0.7, "b": 0.5}, abs=1e-3)


@every_solver
def test_it_stops_at_a_bound(solver):
    best, _ = solve(solver, meter("1 + integral((u - 1.5)^2 + (v - 0.5)^2)"), {"a": 0.5, "b": 0.4})
    assert best.objective == pytest.approx(1.25, rel=1e-5)


@every_solver
def test_it_stops_at_a_path_constraint(solver):
    """The optimum is the projection of (0.7, 0.5) on a + b = 0.8."""
    best, _ = solve(solver, meter(constraint="peak(X) <= 0.8"), {"a": 0.3, "b": 0.2})
    assert best.feasible
    assert best.objective == pytest.approx(1 + 2 * 0.2**2, rel=1e-4)


@every_solver
def test_it_leaves_an_optimum_no_worse(solver):
    assert solve(solver, meter(), {"a": 0.7, "b": 0.5})[0].objective == pytest.approx(1, rel=1e-9)


@every_solver
def test_it_minimises_the_violation_when_asked(solver):
    """X can reach 2 at most, which is half of the limit."""
    best, _ = solve(solver, meter(constraint="final(X) >= 4"), {"a": 0.5, "b": 0.5}, replace(OPTIONS, feasibility=True))
    assert best.violation == pytest.approx(0.5, rel=1e-4)


@every_solver
def test_it_leaves_fixed_pieces_and_times_alone(solver):
    policy = {
        "choose": {"a": [0, 1]},
        "measures": {"act": {"set": {"u": "a"}}},
        "controls": {"v": {"min": 0, "max": 1}},
    }
    schedule, options = Schedule((0.0, 0.4, 1.0), (0.1, 0.2)), replace(OPTIONS, fixed_pieces={"v": [0]})
    best, _ = solve(solver, meter(policy=policy), {"a": 0.2}, options, {"v": schedule})
    assert (best.plan.controls["v"].times, best.plan.controls["v"].values[0]) == (schedule.times, 0.1)
    assert best.plan.decisions["a"] == pytest.approx(0.7, abs=1e-3)


@every_solver
def test_it_declines_a_start_that_did_not_run(solver):
    simulator = CasadiSimulator(compiled_problem(meter("integral(log(u))")))
    assert not solver.supports(simulator, simulator.evaluate(simulator.compiled.plan(), trace=True), OPTIONS)


def two_rates(simulator):
    return ensemble_of(simulator, EnsembleSpec(meter(), "mean", 0.9, 1.0, [{"r": 1.0}, {"r": 2.0}], 2))


@pytest.mark.parametrize(
    ("build", "method"),
    [
        (CasadiSimulator, "direct collocation"),
        (lambda compiled: two_rates(CasadiSimulator(compiled)), "single shooting"),
        (ReferenceSimulator, "Nelder-Mead"),
    ],
)
def test_each_simulator_gets_the_first_solver_that_supports_it(build, method):
    simulator, options = build(compiled_problem(meter())), LocalOptions(1e-6)
    best, converged = improve(simulator, simulator.compiled.plan({"a": 0.6, "b": 0.6}), options)
    assert (converged, options.methods_run) == (True, [method])
    assert best.objective == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(("sampled", "total"), [(False, 0.4), (True, 0.2)])
def test_a_start_far_outside_the_constraints_goes_through_the_feasibility_phase(sampled, total):
    """The optimum is the projection of (0.7, 0.5) on a + b = 0.4 / r, at the largest r."""
    simulator = CasadiSimulator(compiled_problem(meter(constraint="peak(X) <= 0.4")))
    simulator = two_rates(simulator) if sampled else simulator
    best, _ = improve(simulator, simulator.compiled.plan({"a": 1, "b": 1}), LocalOptions(1e-6))
    assert best.feasible
    assert best.objective == pytest.approx(1 + (1.2 - total) ** 2 / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "policy", "start"),
    [("relay", "thresholds", {"on": 450, "ratio": 0.1}), ("lockdown_start", None, {"day": 20})],
)
def test_collocation_and_shooting_reach_the_same_optimum_of_an_epidemic(name, policy, start):
    simulator = CasadiSimulator(compiled_problem(known(name), policy))
    evaluation = simulator.evaluate(simulator.compiled.plan(start), trace=True)
    collocated, shot = (solver.solve(simulator, evaluation, OPTIONS) for solver in (Collocation(), Shooting()))
    assert collocated.converged
    assert collocated.evaluation.objective < evaluation.objective
    assert collocated.evaluation.objective == pytest.approx(shot.evaluation.objective, rel=1e-6)
