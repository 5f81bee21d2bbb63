"""Pareto fronts between two costs."""

import math

import pytest

import policyopt
from policyopt.problem.spelling import spelled_as_flags
from policyopt.results.warnings import Code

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
    """With left = exp(-u), the effort is -left^2, whose slope and chords follow; u runs from 0.1 to 1.

    The front is concave throughout, so any weighted sum is least at one of its ends.
    """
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
    """For a given integral of u, that of u^2 is least at a constant u = -log(left). A burst spends more."""
    front = policyopt.frontier(
        decay(), costs=["final(X)", "integral(u^2)"], policy=["free", "few", "wasteful"], points=5
    )
    fronts = front.fronts()
    for point in fronts["free"]:
        assert point.second == pytest.approx(math.log(point.first) ** 2, rel=1e-3)
    assert [(point.decisions["u0"], point.marginal_cost) for point in fronts["few"]] == [
        (u, None) for u in (0.9, 0.5, 0.2)
    ]
    assert [point.beaten_by for point in fronts["wasteful"]] == ["free"]
    assert "beaten by free" in policyopt.describe(front)


def test_costs_that_do_not_conflict_and_constraints_that_cannot_be_met():
    """Both costs fall as u rises, and at the highest u there is still exp(-1) left, which is above 0.1."""
    problem = decay(left="final(X)", also="integral(X)")
    assert [point.decisions["u0"] for point in policyopt.frontier(problem).results] == [1]
    front = policyopt.frontier(problem, require="left <= 0.1")
    assert front.status == "infeasible"
    assert [(notice.code, notice.data) for notice in front.warnings] == [(Code.NO_FRONT, {"policy": "any"})]


def test_under_uncertainty_it_says_that_the_front_is_at_the_nominal_values():
    uncertainty = {"compartments": {"X": [0.9, 1.1]}, "fresh_samples": 20}
    problem = decay(left="final(X)", effort="integral(u^2)").replace(uncertainty=uncertainty)
    front = policyopt.frontier(problem, policy="wasteful")
    assert [notice.code for notice in front.warnings] == [Code.NOMINAL]


def test_progress_names_the_stage_and_the_point_but_no_task():
    messages = []
    policyopt.frontier(decay(left="final(X)", effort="integral(u^2)"), points=4, progress=messages.append)
    stages = dict.fromkeys(message.partition(': the policy "any" with ')[0] for message in messages)
    assert list(stages) == ["finding the ends of the front", "tracing the front", "filling its gaps"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "has 1 costs, not two"), ({"costs": ["left"]}, "twice"), ({"costs": ["left", "X"]}, "--cost: X can change")],
)
def test_it_needs_two_costs(options, message):
    with spelled_as_flags(), pytest.raises(policyopt.ProblemError, match=message):
        policyopt.frontier(decay(left="final(X)"), **options)


def test_in_python_an_error_names_the_keyword():
    with pytest.raises(policyopt.ProblemError, match=r"^costs: .*a list of two"):
        policyopt.frontier(decay(left="final(X)"), costs=["left"])
