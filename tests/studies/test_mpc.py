"""Model predictive control: a controller that learns from counts and from nothing else, alone and in each study."""

from itertools import groupby

import pytest
from outbreak import BETA, GAMMA, problem

import policyopt
from policyopt.results.warnings import Code

COSTS = {"ill": "integral(infection) / N", "economy": "0.02 * integral(u^2)", "crowding": "integral((I / N)^2)"}
CONTROLS = {"u": {"min": 0, "max": 0.7, "step": 15}}
REPLAN = {"every": 15, "observe": "new(infection)", "estimate": {"beta": [0.2, 0.6]}}


def replanning(beta=BETA, policy=None, replan=None, **keys):
    policies = {"learning": {"controls": CONTROLS, "replan": REPLAN | (replan or {}), **(policy or {})}}
    policies["knowing"] = {"controls": CONTROLS}
    return problem({"beta": beta, "gamma": GAMMA}, **{"horizon": 45, "costs": COSTS, "policies": policies, **keys})


def test_the_controller_learns_the_truth_and_ranks_just_behind_one_who_knows_it(tmp_path):
    """The first estimate is the middle of its range, and the later ones are the plant's own beta."""
    knowing, learning, nothing = policyopt.compare(replanning()).results
    assert (knowing.policy, learning.policy, nothing.policy) == ("knowing", "learning", "none")
    assert (learning.status, learning.controls["u"].times) == ("solved", [0, 15, 30, 45])
    assert [review.estimates["beta"] for review in learning.reviews] == pytest.approx([0.4, BETA, BETA], rel=0.01)
    assert learning.reviews[-1].expected == pytest.approx(learning.objective, rel=0.02)
    assert "day 0, not fitted" in policyopt.describe(learning)
    briefing = next(path for path in policyopt.save(learning, tmp_path) if path.suffix == ".html").read_text("utf-8")
    for phrase in ("What the planner believed", "Does not know beta", "the simulated truth", "not a recommendation"):
        assert phrase in briefing


def test_with_a_right_guess_and_precise_counts_the_controller_keeps_to_the_best_plan():
    """By the principle of optimality, the rest of the best plan is the best plan for the rest."""
    informed = replanning(replan={"observe": "new(1e5 * infection)", "estimate": {"beta": {"guess": BETA}}})
    best = policyopt.solve(informed, policy="knowing")
    assert policyopt.solve(informed).objective == pytest.approx(best.objective, rel=1e-3)


def test_what_was_held_and_changed_counts_at_the_next_review():
    """With right estimates it applies the open-loop optimum; with wrong ones it must still obey the dwell rules."""
    rules = {"min_hold": 12, "max_changes": 2}
    holiday = {"holiday": {"start": 5, "duration": 7, "scale": {"beta": 0.8}}}
    policy = {"controls": {"u": {"levels": [0, 0.3, 0.6], "step": 5, **rules}}, "measures": holiday}
    precise = {"every": 10, "observe": "new(1e5 * infection)", "estimate": {"beta": {"guess": BETA}}}
    informed = replanning(policy=policy, replan=precise, horizon=40)
    best = policyopt.solve(informed.replace(policies={"knowing": policy}))
    assert len(set(best.controls["u"].values)) > 1
    assert policyopt.solve(informed).controls == best.controls

    misled = policyopt.solve(replanning(policy=policy, replan=precise | {"estimate": {"beta": [0.8, 1.0]}}, horizon=40))
    lengths = [5 * len(list(steps)) for _, steps in groupby(misled.controls["u"].values)]
    assert misled.controls != best.controls
    assert min(lengths[1:-1], default=40) >= rules["min_hold"]
    assert len(lengths) - (misled.controls["u"].values[0] == 0) <= rules["max_changes"]


def test_before_any_counts_the_truth_makes_no_difference():
    """The first review decides the first two steps, and only the second has seen counts."""
    slow, fast = (policyopt.solve(replanning(beta, replan={"every": 30, "noise": 0.1})) for beta in (0.3, 0.55))
    assert slow.reviews[0] == fast.reviews[0]
    assert slow.controls["u"].values[:2] == fast.controls["u"].values[:2]
    assert slow.controls["u"].values[2] != fast.controls["u"].values[2]


def test_a_budget_counts_what_has_been_spent_and_keeps_its_margin():
    """The budget of 5 less its margin of a tenth is 4.5. Reviews begin today, and come every 15."""
    result = policyopt.solve(replanning(replan={"margin": 0.1}, today=15, constraints={"days": "integral(u) <= 5"}))
    assert result.constraints["days"].value == pytest.approx(4.5, rel=1e-3)
    assert [review.time for review in result.reviews] == [15, 30]


@pytest.mark.parametrize(
    ("keys", "message"),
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
def test_what_cannot_be_replanned_is_refused(keys, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        policyopt.solve(replanning(**keys))


def test_no_other_study_solves_it_with_the_true_values():
    with pytest.raises(policyopt.ProblemError, match="re-planning runs against one truth"):
        policyopt.stress(replanning(uncertainty={"parameters": {"gamma": [0.1, 0.3]}}))


def test_it_warns_of_one_run_and_of_counts_too_few_to_fit():
    """A share of a billionth of the infections is never a whole case, so the guess stays at the middle of its range."""
    result = policyopt.solve(replanning(replan={"observe": "new(1e-9 * infection)"}, horizon=30))
    assert {Code.ONE_RUN, Code.NEVER_FITTED} <= {notice.code for notice in result.warnings}
    assert [review.estimates["beta"] for review in result.reviews] == pytest.approx([0.4, 0.4])


def test_each_point_of_a_sweep_is_what_solve_gives_there():
    sweep = policyopt.sweep(replanning(horizon=30), vary={"beta": [0.4, 0.5]}, seed=3)
    assert (len(sweep.results), sweep.failures) == (2, [])
    for point in sweep.results:
        alone = policyopt.solve(replanning(horizon=30), set=point.varied, seed=3)
        assert point.to_dict() == alone.to_dict() | {"varied": point.varied}
    assert policyopt.describe(sweep)


def test_a_sweep_holds_the_schedule_that_was_applied():
    """At the stated beta, replaying that schedule is the closed-loop run itself."""
    sweep = policyopt.sweep(replanning(horizon=30), vary={"beta": [0.4, BETA]}, hold=True)
    assert sweep.held.to_dict() == policyopt.solve(replanning(horizon=30)).to_dict()
    assert [(point.controls, point.reviews) for point in sweep.results] == [(sweep.held.controls, None)] * 2
    assert sweep.results[1].objective == pytest.approx(sweep.held.objective, rel=1e-9)
    assert policyopt.describe(sweep)


def test_sensitivity_runs_the_closed_loop_again_for_each_truth_and_for_a_late_start():
    study = policyopt.sensitivity(replanning(), parameters="beta", late=15)
    (beta,) = study.parameters
    for side in (beta.lower, beta.higher):
        assert side.objective == pytest.approx(policyopt.solve(replanning(side.value)).objective, rel=1e-6)
    late = study.late_start
    assert late.reoptimized.reviews[0].time == late.start + 15
    assert policyopt.describe(study)


def test_a_late_start_between_steps_is_left_out_with_the_reason():
    """The default delay of 7 is no multiple of the step, 15, so no review can be held then."""
    study = policyopt.sensitivity(replanning(), parameters="gamma")
    (notice,) = study.warnings
    assert (notice.code, study.late_start.reoptimized) == (Code.LEFT_OUT, None)
    assert "multiples of 15" in notice.message
    assert study.late_start.shifted.status == "simulated"


def test_a_frontier_is_refused_before_anything_is_solved():
    messages = []
    with pytest.raises(policyopt.ProblemError, match=r"policies\.learning\.replan: .*only by its own estimates"):
        policyopt.frontier(
            replanning(), costs=["ill", "economy"], policy=["knowing", "learning"], progress=messages.append
        )
    assert messages == []
