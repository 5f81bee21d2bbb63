"""The contract of `Strategy`, over every implementation.

X adds up the lever for 10 days, and the cost is 1 + the integral of (u - 0.5)^2. So the best plan holds u = 0.5, or
u = 0.2 under the cap X <= 2; and X can reach 10 at most.
"""

from dataclasses import replace
from typing import NamedTuple

import pytest

import policyopt
from policyopt.optimize.local import solve as local
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.base import Strategy
from policyopt.optimize.strategies.controls import MultistartControls
from policyopt.optimize.strategies.decisions import DecisionSearch
from policyopt.optimize.strategies.mixed_integer.strategy import MixedInteger
from policyopt.optimize.strategies.nested import NestedSearch
from policyopt.optimize.strategies.sample_average import SampleAverage
from policyopt.optimize.strategies.selection import STRATEGIES, FixedPlan, optimize
from policyopt.optimize.strategies.warm_start import WarmStart, project
from policyopt.optimize.uncertainty.sampling import sampled_ensemble
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.problem import compiled_problem
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.reference.simulator import ReferenceSimulator

MODEL = {"parameters": {"u": 0, "r": 1}, "compartments": {"X": 0, "Y": 0}, "equations": {"X": "u", "Y": "r"}}
STEADY = {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}}


class Example(NamedTuple):
    policy: dict
    method: str
    uncertainty: dict | None = None
    given: Strategy | None = None


EXAMPLES = {
    FixedPlan: Example({"measures": {"act": {"set": {"u": 0.2}}}}, "nothing to choose: the plan is fixed"),
    DecisionSearch: Example(STEADY, "a scan, an Optuna search, single shooting and direct collocation"),
    MultistartControls: Example({"controls": {"u": {"min": 0, "max": 1}}}, "direct collocation from several starts"),
    MixedInteger: Example(
        {"controls": {"u": {"levels": [0, 0.2, 1], "step": 5}}},
        "relaxation and rounding and trying every allowed schedule",
    ),
    NestedSearch: Example(
        {"choose": {"top": {"options": [0.1, 1]}}, "controls": {"u": {"min": 0, "max": "top", "step": 5}}},
        "direct collocation from several starts, inside a search over top",
    ),
    SampleAverage: Example(
        STEADY, "a scan, an Optuna search and single shooting over 2 samples", uncertainty={"table": {"r": [1, 2]}}
    ),
    WarmStart: Example(
        STEADY, "direct collocation from the optima of neighbouring points", given=WarmStart([Plan({"a": 0.19})])
    ),
}

every_strategy = pytest.mark.parametrize("kind", EXAMPLES, ids=lambda kind: kind.__name__)


def simulator_for(kind, constraint="peak(X) <= 2", build=CasadiSimulator):
    example = EXAMPLES[kind]
    problem = policyopt.Problem(
        horizon=10,
        model=MODEL,
        costs={"c": "1 + integral((u - 0.5)^2)"},
        constraints={"limit": constraint},
        policies={"p": example.policy},
        uncertainty=example.uncertainty,
    )
    simulator = build(compiled_problem(problem))
    return sampled_ensemble(simulator, problem, 0) if example.uncertainty else simulator


def search(kind, simulator, **options):
    return optimize(simulator, SolveOptions(**options), EXAMPLES[kind].given)


def test_every_implementation_is_covered():
    assert set(EXAMPLES) == set(Strategy.__subclasses__()) == {WarmStart, *map(type, STRATEGIES)}


@every_strategy
def test_it_is_selected_for_its_structure(kind):
    candidates = [EXAMPLES[kind].given] if EXAMPLES[kind].given else STRATEGIES
    assert type(next(strategy for strategy in candidates if strategy.applies(simulator_for(kind)))) is kind


@every_strategy
def test_it_finds_the_optimum_within_the_bounds_and_says_what_ran(kind):
    simulator = simulator_for(kind)
    optimum = search(kind, simulator)
    best = optimum.evaluation
    assert best.feasible
    assert best.objective == pytest.approx(1 + 10 * 0.3**2, rel=1e-4)
    assert best.objective == pytest.approx(simulator.evaluate(best.plan).objective, rel=1e-8)
    assert project(simulator.compiled, best.plan) == best.plan
    assert optimum.method == EXAMPLES[kind].method


@every_strategy
def test_the_same_options_give_the_same_plan(kind):
    first, second = (search(kind, simulator_for(kind), seed=3).evaluation for _ in range(2))
    assert (first.plan, first.objective) == (second.plan, second.objective)


@every_strategy
def test_with_no_feasible_plan_it_returns_the_least_violation(kind):
    reached = 2 if kind is FixedPlan else 10
    best = search(kind, simulator_for(kind, "final(X) >= 20")).evaluation
    assert best.violation == pytest.approx(1 - reached / 20, rel=1e-4)


@pytest.mark.parametrize("kind", [FixedPlan, DecisionSearch, MixedInteger, SampleAverage, WarmStart])
def test_it_searches_with_the_simulator_that_it_is_handed(kind, monkeypatch):
    """Free controls are left out, since no local solver moves them without derivatives."""
    monkeypatch.setattr(CasadiSimulator, "__init__", None)
    best = search(kind, simulator_for(kind, build=ReferenceSimulator)).evaluation
    assert best.objective == pytest.approx(1 + 10 * 0.3**2, rel=1e-3)


def test_the_method_names_a_fallback_that_ran(monkeypatch):
    monkeypatch.setattr(local, "SOLVERS", local.SOLVERS[1:])
    simulator = simulator_for(MultistartControls)
    coarse = replace(SolveOptions(), tolerance=1e-2)
    assert optimize(simulator, coarse).method == "single shooting from several starts"
