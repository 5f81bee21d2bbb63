"""A planner that learns from counts, and from nothing else."""

from itertools import groupby

import pytest
from outbreak import BETA, GAMMA, problem

import policyopt

COSTS = {"ill": "integral(infection) / N", "economy": "0.02 * integral(u^2)", "crowding": "integral((I / N)^2)"}
CONTROLS = {"u": {"min": 0, "max": 0.7, "step": 15}}
REPLAN = {"every": 15, "observe": "new(infection)", "estimate": {"beta": [0.2, 0.6]}}


def replanning(beta=BETA, policy=None, replan=None, **keys):
    policies = {"learning": {"controls": CONTROLS, "replan": REPLAN | (replan or {}), **(policy or {})}}
    policies["knowing"] = {"controls": CONTROLS}
    return problem({"beta": beta, "gamma": GAMMA}, **{"horizon": 45, "costs": COSTS, "policies": policies, **keys})


def test_the_planner_learns_the_truth_and_ranks_just_behind_one_who_knows_it(tmp_path):
    knowing, learning, nothing = policyopt.compare(replanning()).results
    assert (knowing.policy, learning.policy, nothing.policy) == ("knowing", "learning", "none")
    assert (learning.status, learning.controls["u"].times) == ("solved", [0, 15, 30, 45])
    assert [own.estimates["beta"] for own in learning.reviews] == pytest.approx([0.4, BETA, BETA], rel=0.01)
    assert learning.reviews[-1].expected == pytest.approx(learning.objective, rel=0.02)
    assert "day 0, not fitted" in policyopt.describe(learning)
    briefing = next(path for path in policyopt.save(learning, tmp_path) if path.suffix == ".html").read_text("utf-8")
    for said in ("What the planner believed", "Does not know beta", "the simulated truth", "not a recommendation"):
        assert said in briefing


def test_with_a_right_guess_and_precise_counts_the_planner_keeps_to_the_best_plan():
    informed = replanning(replan={"observe": "new(1e5 * infection)", "estimate": {"beta": {"guess": BETA}}})
    best = policyopt.solve(informed, policy="knowing")
    assert policyopt.solve(informed).objective == pytest.approx(best.objective, rel=1e-3)


def test_what_was_held_and_changed_counts_at_the_next_review():
    rules = {"min_hold": 12, "max_changes": 2}
    holiday = {"holiday": {"start": 5, "duration": 7, "scale": {"beta": 0.8}}}
    policy = {"controls": {"u": {"levels": [0, 0.3, 0.6], "step": 5, **rules}}, "measures": holiday}
    precise = {"every": 10, "observe": "new(1e5 * infection)", "estimate": {"beta": {"guess": BETA}}}
    stated = replanning(policy=policy, replan=precise, horizon=40)
    best = policyopt.solve(stated.replace(policies={"knowing": policy}))
    assert len(set(best.controls["u"].values)) > 1
    assert policyopt.solve(stated).controls == best.controls

    misled = policyopt.solve(replanning(policy=policy, replan=precise | {"estimate": {"beta": [0.8, 1.0]}}, horizon=40))
    lengths = [5 * len(list(steps)) for _, steps in groupby(misled.controls["u"].values)]
    assert misled.controls != best.controls
    assert min(lengths[1:-1], default=40) >= rules["min_hold"]
    assert len(lengths) - (misled.controls["u"].values[0] == 0) <= rules["max_changes"]


def test_before_any_counts_the_truth_makes_no_difference():
    slow, fast = (policyopt.solve(replanning(beta, replan={"every": 30, "noise": 0.1})) for beta in (0.3, 0.55))
    assert slow.reviews[0] == fast.reviews[0]
    assert slow.controls["u"].values[:2] == fast.controls["u"].values[:2]
    assert slow.controls["u"].values[2] != fast.controls["u"].values[2]


def test_a_budget_counts_what_has_been_spent_and_keeps_its_margin():
    result = policyopt.solve(replanning(replan={"margin": 0.1}, today=15, constraints={"days": "integral(u) <= 5"}))
    assert result.constraints["days"].value == pytest.approx(4.5, rel=1e-3)
    assert [own.time for own in result.reviews] == [15, 30]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"policy": {"choose": {"d": [0, 9]}, "measures": {"m": {"start": "d", "set": {"u": 1}}}}}, "only free"),
        ({"policy": {"measures": {"m": {"when": "I >= 9", "set": {"u": 1}}}}}, "watches the epidemic"),
        ({"policy": {"measures": {"m": {"set": {"u": "u + 0.1"}}}}}, "which the planner moves"),
        ({"replan": {"estimate": ["beta"]}}, "may not see the true value"),
        ({"replan": {"estimate": {"beta": {"guess": "beta"}}}}, "could let the truth in"),
        ({"replan": {"every": 10}}, "multiples of 15"),
        ({"costs": {"fuss": "changes(u)"}}, "cannot be carried"),
        ({"uncertainty": {"parameters": {"gamma": [0.1, 0.3]}}}, "one truth"),
    ],
)
def test_what_cannot_be_replanned_is_refused(keys, said):
    with pytest.raises(policyopt.ProblemError, match=said):
        policyopt.solve(replanning(**keys))


def test_no_other_study_solves_it_with_the_true_values():
    with pytest.raises(policyopt.ProblemError, match="re-planning runs against one truth"):
        policyopt.stress(replanning(uncertainty={"parameters": {"gamma": [0.1, 0.3]}}))
