import math

import pytest

import policyopt

MEASURE = {"all": {"set": {"u": "u0"}}}


def decay(**costs):
    """X falls at the rate u for one unit of time, so exp(-u) of it is left."""
    model = {"parameters": {"u": 0}, "compartments": {"X": 1}, "flows": {"out": "X -> : u * X"}}
    policies = {
        "any": {"choose": {"u0": [0.1, 1]}, "measures": MEASURE},
        "few": {"choose": {"u0": {"options": [0.2, 0.5, 0.9]}}, "measures": MEASURE},
        "wasteful": {"controls": {"u": {"times": [0, 0.25], "values": [2]}}},
        "free": {"controls": {"u": {"min": 0.1, "max": 1, "step": 0.25}}},
    }
    return policyopt.load({"horizon": 1, "model": model, "costs": costs, "policies": policies})


def test_a_front_that_no_weights_could_trace(tmp_path):
    """Concave throughout, so any weighted sum is least at one of its ends."""
    front = policyopt.frontier(decay(effort="-exp(-2 * integral(u))", left="final(X)"), points=6)
    assert (front.first, front.second, len(front.results)) == ("left", "effort", 6)
    for point in front.results:
        assert point.check.passed
        assert point.second == pytest.approx(-(point.first**2), rel=1e-6)
    assert [front.results[end].first for end in (0, -1)] == pytest.approx([math.exp(-1), math.exp(-0.1)], rel=2e-3)
    for point, cheaper in zip(front.results, front.results[1:], strict=False):
        assert point.marginal_cost == pytest.approx(2 * point.first, rel=1e-3)
        assert point.incremental_cost == pytest.approx(point.first + cheaper.first, rel=1e-5)
    policyopt.save(front, tmp_path)
    assert policyopt.load_result(tmp_path).to_json() == front.to_json()


def test_several_kinds_of_policy_on_one_front():
    front = policyopt.frontier(
        decay(), costs=["final(X)", "integral(u^2)"], policy=["free", "few", "wasteful"], points=5
    )
    fronts = front.fronts()
    for point in fronts["free"]:
        assert point.second == pytest.approx(math.log(point.first) ** 2, rel=1e-3)
    assert [(own.decisions["u0"], own.marginal_cost) for own in fronts["few"]] == [(u, None) for u in (0.9, 0.5, 0.2)]
    assert [own.beaten_by for own in fronts["wasteful"]] == ["free"]
    assert "beaten by free" in policyopt.describe(front)


def test_costs_that_do_not_conflict_and_constraints_that_cannot_be_met():
    problem = decay(left="final(X)", also="integral(X)")
    assert [own.decisions["u0"] for own in policyopt.frontier(problem).results] == [1]
    assert policyopt.frontier(problem, require="left <= 0.1").status == "infeasible"


@pytest.mark.parametrize(
    ("asked", "message"),
    [({}, "has 1 costs, not two"), ({"costs": ["left"]}, "twice"), ({"costs": ["left", "X"]}, "--cost: X can change")],
)
def test_it_needs_two_costs(asked, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        policyopt.frontier(decay(left="final(X)"), **asked)
