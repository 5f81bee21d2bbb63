"""No policy loses to one that it contains. The expected cost is always that of the contained policy: an invariant."""

import pytest

import policyopt
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import finish
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.optimize.strategies.decisions import DecisionSearch
from policyopt.problem.compiled import Schedule
from policyopt.problem.problem import compiled_problem
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.compare.containment import _copy_of
from policyopt.studies.compare.study import _share_plans

# X is driven up, and u holds it down.
MODEL = {"parameters": {"u": 0, "r": 1}, "compartments": {"X": 0}, "equations": {"X": "r - 3 * u"}}
COSTS = {"c": "1 + integral(X^2)"}
TWO = {
    "measures": {
        "early": {"start": 1, "duration": 2, "set": {"u": 0.5}},
        "late": {"start": 4, "duration": 5, "set": {"u": 0.5}},
    }
}
RELAY = {"measures": {"rule": {"when": "X >= 1.5", "until": "X <= 0.5", "lag": 0.2, "set": {"u": 0.5}}}}
CYCLE = {"measures": {"cycle": {"start": 1, "every": 3, "duration": 2, "set": {"u": 0.5}}}}
ONCE = {"measures": {"once": {"start": 1, "duration": 7, "set": {"u": 0.5}}}}
STEPS = {"controls": {"u": {"times": [0, 2, 4, 10], "values": [0, 1, 0.25]}}}


def dated(count, start="d{n}", length=(0, 8), strength=0.5):
    choose = {key: bounds for n in range(count) for key, bounds in ((f"d{n}", [0, 10]), (f"L{n}", list(length)))}
    choose |= {f"s{n}": [0, 1] for n in range(count) if strength is None}
    measures = {
        f"m{n}": {"start": start.format(n=n), "duration": f"L{n}", "set": {"u": strength or f"s{n}"}}
        for n in range(count)
    }
    return {"choose": choose, "measures": measures}


def waits():
    policy = dated(3)
    policy["measures"]["m1"]["start"] = "d0 + L0 + d1"
    policy["measures"]["m2"]["start"] = "d0 + L0 + d1 + L1 + d2"
    return policy


def tiers():
    measures = {
        f"t{n}": {"when": f"X >= on{n}", "until": f"X <= r{n} * on{n}", "lag": 0.2, "set": {"u": u}, "priority": n}
        for n, u in enumerate((0.1, 0.5, 0.9))
    }
    return {
        "choose": {key: bounds for n in range(3) for key, bounds in ((f"on{n}", [0.1, 20]), (f"r{n}", [0.1, 0.9]))},
        "measures": measures,
    }


def cyclic():
    choose = {"day": [0, 10], "days": [0, 8], "n": {"min": 1, "max": 5, "integer": True}}
    return {
        "choose": choose,
        "measures": {"m": {"start": "day", "every": 9, "duration": "days", "rounds": "n", "set": {"u": 0.5}}},
    }


def control(**keys):
    return {"controls": {"u": keys}}


def idle_result(problem, policy):
    """A poor result: the decisions at their upper bounds, and the controls at 0."""
    compiled = compiled_problem(problem, policy)
    decisions = {name: bounds.high for name, bounds in compiled.decisions.items()}
    plan = compiled.plan(decisions, dict.fromkeys(compiled.free_controls, Schedule((0.0, 10.0), (0.0,))))
    return finish(problem, policy, OptimizeResult(CasadiSimulator(compiled).evaluate(plan), ""), SolveOptions())


def problem_of(small, large, **keys):
    return policyopt.Problem(horizon=10, model=MODEL, costs=COSTS, policies={"small": small, "large": large}, **keys)


CONTAINED = {
    "two lockdowns in four": (TWO, dated(4)),
    "in lockdowns of a least length": (TWO, dated(3, length=(1, 8))),
    "in lockdowns dated by their waits": (TWO, waits()),
    "a cycle's rounds in lockdowns": (CYCLE, dated(3)),
    "one lockdown in a cycle": (ONCE, cyclic()),
    "a control's stretches in free strengths": (STEPS, dated(3, strength=None)),
    "a relay in three tiers": (RELAY, tiers()),
    "lockdowns in a free control": (TWO, control(min=0, max=1)),
    "a relay in levels": (RELAY, control(levels=[0, 0.5], min_hold=0.1)),
    "a coarse step in a fine one": (STEPS, control(min=0, max=1, step=1)),
    "a step among options": (TWO, control(levels=[0, 0.5], step="h") | {"choose": {"h": {"options": [1, 5]}}}),
}


@pytest.mark.parametrize(("small", "large"), CONTAINED.values(), ids=CONTAINED)
def test_a_contained_plan_is_copied_exactly(small, large):
    problem = problem_of(small, large)
    source = policyopt.simulate(problem, policy="small")
    assert _copy_of(source, idle_result(problem, "large")).objective <= source.objective * (1 + 1e-6)


def test_a_copy_obeys_the_dwell_rules():
    """The source pauses for one day only, and changes four times."""
    for keys in ({"min_hold": 2}, {"max_changes": 3}):
        problem = problem_of(TWO, control(levels=[0, 0.5], step=1, **keys))
        assert _copy_of(policyopt.simulate(problem, policy="small"), idle_result(problem, "large")) is None


def test_compare_mends_a_search_that_went_wrong(monkeypatch):
    search = DecisionSearch.search

    def stuck_unless_given_a_start(self, simulator, options, optimize):
        if self.starts:
            return search(self, simulator, options, optimize)
        return OptimizeResult(simulator.evaluate(simulator.compiled.plan()), "")

    monkeypatch.setattr(DecisionSearch, "search", stuck_unless_given_a_start)
    best = policyopt.compare(problem_of(ONCE, dated(2)), tolerance=1e-2).results[0]
    assert best.policy == "large"
    assert best.method.endswith("from the best plan of the policy small")


def test_jobs_and_storage_change_nothing(tmp_path):
    policies = {"small": TWO, "fine": control(min=0, max=1, step=1), "levels": control(levels=[0, 0.5], step=1)}
    problem = policyopt.Problem(horizon=10, model=MODEL, costs=COSTS, policies=policies)
    answers = {name: idle_result(problem, name) for name in policies}
    alone = _share_plans(answers, SolveOptions(), SolveOptions())
    options = SolveOptions(storage=tmp_path / "study.db")
    shared = _share_plans(answers, SolveOptions(jobs=2, storage=options.storage), options)
    assert alone["fine"].objective < alone["levels"].objective == pytest.approx(answers["small"].objective)
    assert [result.to_dict() for result in shared.values()] == [result.to_dict() for result in alone.values()]


def test_under_uncertainty_a_copy_has_the_risk_of_its_source():
    problem = problem_of(TWO, dated(3), uncertainty={"table": {"r": [0.9, 1.1]}})
    answers = {name: idle_result(problem, name) for name in problem.policies}
    shared = _share_plans(answers, SolveOptions(), SolveOptions())
    assert shared["large"].risk.value == pytest.approx(answers["small"].risk.value, rel=1e-6)
