"""A search that is cut short gives a checked plan that its policy allows, and says that it was cut short.

No test depends on real time: the clock is a fake, or the limit is over before the work begins.
"""

from itertools import count, groupby, pairwise

import numpy as np
import pytest
from outbreak import BETA, GAMMA
from outbreak import problem as outbreak

import policyopt
from policyopt.optimize.incumbent import Incumbent
from policyopt.optimize.nlp.program import Program
from policyopt.problem import deadline
from policyopt.problem.compiled import Schedule
from policyopt.problem.deadline import Deadline, Interrupt, limited, time_is_up, under
from policyopt.problem.problem import compiled_problem
from policyopt.problem.progress import silent
from policyopt.results.warnings import Code
from policyopt.simulation.base import COARSE
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.executor import run_all

AT_ONCE = 1e-12
LEVELS = {"levels": [0, 1], "step": 1, "min_hold": 2, "max_changes": 3}
POLICIES = {
    "smooth": {"controls": {"u": {"min": 0, "max": 1}}},
    "steps": {"controls": {"u": {"min": 0, "max": 1, "step": 0.125}}},
    "levels": {"controls": {"u": LEVELS}},
    "steady": {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}},
    "nested": {"choose": {"top": {"options": [0.5, 1]}}, "controls": {"u": {"min": 0, "max": "top", "step": 2}}},
}
# X is the integral of u. The best free plan is u = t / 10, at a cost of 0; any constant costs 10 / 12 or more.
RAMP = policyopt.Problem(
    horizon=10,
    model={"parameters": {"u": 0, "r": 1}, "compartments": {"X": 0}, "equations": {"X": "r * u"}},
    costs={"miss": "integral((u - r * t / 10)^2)"},
    policies=POLICIES,
)
BEST_CONSTANT = 10 / 12
UNCERTAIN = RAMP.replace(uncertainty={"parameters": {"r": [0.9, 1.1]}, "samples": 5, "fresh_samples": 20})


@pytest.fixture
def ticks(monkeypatch):
    """A clock that goes on by one second whenever it is read, which is about once for each run of a plan."""
    monkeypatch.setattr(deadline, "monotonic", count().__next__)


class Clock:
    """A clock that moves only when a test moves it."""

    now = 0.0


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(deadline, "monotonic", lambda: clock.now)
    return clock


def cut_short(answer):
    return [notice.data["during"] for notice in answer.warnings if notice.code == Code.TIME_LIMIT]


def assert_allowed(result):
    """The rules of POLICIES, written out afresh."""
    if result.policy == "steady":
        assert 0 <= result.decisions["a"] <= 1
        return
    times, values = result.controls["u"].times, result.controls["u"].values
    assert result.decisions.get("top", 1) in (0.5, 1)
    assert 0 <= min(values) <= max(values) <= result.decisions.get("top", 1)
    if step := POLICIES[result.policy]["controls"]["u"].get("step"):
        assert times == list(np.arange(0, 10 + step, step))
    if result.policy == "levels":
        stretches = [(value, len(list(steps))) for value, steps in groupby([0, 0, *values, 0, 0])]
        assert set(values) <= {0, 1}
        assert min(length for _, length in stretches) >= 2
        assert sum(a != b for a, b in pairwise([0, *values])) <= 3


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("limit", [AT_ONCE, 30, 80])
def test_a_search_cut_short_anywhere_gives_an_allowed_and_checked_plan(ticks, policy, limit):
    result = policyopt.solve(RAMP, policy=policy, time_limit=limit, require="final(X) >= 4")
    assert (result.status, result.check.passed, cut_short(result)) == ("solved", True, ["search"])
    assert (result.searches, result.constraints["required"].shadow_price) == (None, None)
    assert "The search was cut short" in policyopt.describe(result)
    assert_allowed(result)


@pytest.mark.parametrize("policy", ["smooth", "levels", "steady"])
def test_a_limit_that_is_not_reached_changes_nothing(ticks, policy):
    keywords = {"policy": policy, "require": "final(X) <= 4", "tolerance": 1e-2}
    assert policyopt.solve(RAMP, **keywords, time_limit=1e9).to_json() == policyopt.solve(RAMP, **keywords).to_json()


def test_a_fixed_plan_is_never_cut_short(ticks):
    result = policyopt.solve(RAMP, policy="none", time_limit=AT_ONCE)
    assert [notice.code for notice in result.warnings] == [Code.NO_EFFECT]


def test_infeasible_says_that_the_search_was_cut_short(ticks):
    """No constant of 0, 0.5 or 1 meets both constraints, though 0.9 does."""
    keywords = {"policy": "steady", "require": ["final(X) >= 8.99", "final(X) <= 9.01"], "time_limit": AT_ONCE}
    for answer in (policyopt.solve(RAMP, **keywords), policyopt.compare(RAMP, **keywords)):
        assert answer.status == "infeasible"
        assert "The search was cut short" in " ".join(policyopt.describe(answer).split("\n\n")[0].split())


def stop_in_ipopt(monkeypatch, iterations):
    """Make the time run out after so many iterations of the first IPOPT solve. Returns a list of its solutions."""
    solutions, minimise = [], Program.minimise

    def timed(*arguments):
        readings = count()
        monkeypatch.setattr(deadline, "monotonic", lambda: 0 if next(readings) < iterations else 1e3)
        solutions.append(minimise(*arguments))
        return solutions[-1]

    monkeypatch.setattr(Program, "minimise", timed)
    return solutions


def test_ipopt_stops_and_the_point_that_it_had_reached_is_kept(clock, monkeypatch):
    solutions = stop_in_ipopt(monkeypatch, 3)
    result = policyopt.solve(RAMP, policy="smooth", time_limit=10)
    assert [solution.converged for solution in solutions] == [False]
    assert result.objective < BEST_CONSTANT / 10  # the guesses are constants and windows, of which none is so good


def test_a_relaxed_plan_is_rounded_to_the_levels(clock, monkeypatch):
    """Rounding the ramp switches on halfway, for twice the integral of (t / 10)^2 up to 5. A constant costs 10 / 3."""
    stop_in_ipopt(monkeypatch, 4)
    result = policyopt.solve(RAMP, policy="levels", time_limit=10)
    assert result.controls["u"].values == [0] * 5 + [1] * 5
    assert result.objective == pytest.approx(10 / 12)


def test_shadow_prices_that_come_too_late_are_left_out_with_a_warning(clock):
    def late(message):
        clock.now = 20 if message == "checking the answer" else clock.now

    result = policyopt.solve(RAMP, policy="steady", require="final(X) <= 4", time_limit=10, progress=late)
    assert result.decisions["a"] == pytest.approx(0.4, rel=1e-4)
    assert (cut_short(result), result.constraints["required"].shadow_price) == (["shadow_prices"], None)


def watched(policy, **keys):
    """A simulator, its incumbent, and the messages of that."""
    simulator, messages = CasadiSimulator(compiled_problem(RAMP.replace(**keys), policy)), []
    incumbent = Incumbent(simulator, messages.append)
    simulator.observer = incumbent.observe
    return simulator, incumbent, messages


@pytest.mark.parametrize(
    ("times", "values"),
    [
        pytest.param((0, 5, 10), (0.2, 0.8), id="level"),
        pytest.param((0, 5.5, 10), (0, 1), id="step"),
        pytest.param((0, 3, 4, 6, 10), (0, 1, 0, 1), id="hold"),
        pytest.param((0, 2, 4, 6, 8, 10), (1, 0, 1, 0, 1), id="changes"),
    ],
)
def test_a_plan_that_is_not_allowed_is_never_the_best_so_far(times, values):
    simulator, _, messages = watched("levels")
    simulator.evaluate(simulator.compiled.plan({}, {"u": Schedule(times, values)}))
    assert messages == []
    simulator.evaluate(simulator.compiled.plan({}, {"u": Schedule((0, 5, 10), (0, 1))}), COARSE)
    assert messages == ["searching; best cost so far 0.83333"]


@pytest.mark.parametrize("constraints", [{}, {"most": "final(X) <= 4.5"}], ids=["safe plan", "no safe plan"])
def test_a_plan_that_nearly_meets_a_constraint_is_mended(constraints):
    """The least a with 10 a >= 4 is 0.4. The next best plan known is the constant 0.5, if that is feasible."""
    constraints = {"least": "final(X) >= 4", **constraints}
    simulator, incumbent, _ = watched("steady", costs={"effort": "a"}, constraints=constraints)
    simulator.evaluate(simulator.compiled.plan({"a": 0.399}))
    best = incumbent.best([], 1e-4)
    assert best.feasible
    assert best.objective == pytest.approx(0.4, abs=0.002)


def test_progress_shows_the_best_value_of_what_is_maximised():
    messages = []
    policyopt.solve(RAMP, policy="steady", maximize="final(X)", require="final(X) <= 4", progress=messages.append)
    values = [float(message.rpartition(" ")[2]) for message in messages if "best value so far" in message]
    assert values == sorted(values)
    assert values[-1] == pytest.approx(4, rel=1e-3)


def test_the_time_is_shared_and_what_is_left_goes_to_a_second_try(clock):
    given = []

    def task(name, needs):
        def work(_):
            given.append((name, left := deadline.current_deadline().seconds_left))
            clock.now += min(needs, left)
            return "cut" if time_is_up() else "done"

        return work

    tasks = {"slow": task("slow", 40), "quick": task("quick", 10), "last": task("last", 5), "none": task("none", 0)}
    with limited(seconds=105) as whole:
        assert set(run_all(tasks, 1, silent, searchless=["none"]).values()) == {"done"}
    # A third of 105; half of 70; all of 60; and then all that is left.
    assert given == [("slow", 35), ("quick", 35), ("last", 60), ("none", 55), ("slow", 55)]
    assert not whole.reached


@pytest.mark.parametrize("jobs", [1, 2])
def test_every_policy_of_a_comparison_gets_an_answer(jobs):
    comparison = policyopt.compare(RAMP, time_limit=AT_ONCE, jobs=jobs)
    assert (comparison.failures, cut_short(comparison)) == ([], ["search"])
    for policy in POLICIES:
        assert (comparison.result(policy).status, cut_short(comparison.result(policy))) == ("solved", ["search"])
        assert_allowed(comparison.result(policy))
    assert {standing.price_of_simplicity.excess for standing in comparison.standings} == {None}


@pytest.mark.parametrize("limit", [AT_ONCE, 400])
def test_a_sweep_answers_at_every_point_and_stores_only_what_is_finished(ticks, tmp_path, limit):
    keywords = {"policy": "steady", "vary": {"r": [0.6, 0.7, 0.8, 0.9]}}
    short = policyopt.sweep(RAMP, **keywords, storage=tmp_path / "study.db", time_limit=limit)
    assert ([point.status for point in short.results], cut_short(short)) == (["solved"] * 4, ["search"])
    resumed = policyopt.sweep(RAMP, **keywords, storage=tmp_path / "study.db")
    assert [cut_short(answer) for answer in (resumed, *resumed.results)] == [[]] * 5
    # The best constant is the ramp's mean.
    assert [point.decisions["a"] for point in resumed.results] == pytest.approx([0.3, 0.35, 0.4, 0.45], rel=1e-3)


@pytest.mark.parametrize(
    ("study", "problem", "keywords"),
    [
        (policyopt.frontier, RAMP, {"costs": ["miss", "final(X)"], "points": 4}),
        (policyopt.sensitivity, RAMP, {"parameters": "r", "late": 2}),
        (policyopt.stress, UNCERTAIN, {}),
        (policyopt.solve, UNCERTAIN, {"require": "final(X) >= 4"}),
    ],
)
@pytest.mark.parametrize("limit", [AT_ONCE, 150])
def test_other_commands_answer_and_say_that_they_were_cut_short(ticks, study, problem, keywords, limit):
    answer = study(problem, policy="steps", time_limit=limit, **keywords)
    assert cut_short(answer) == ["search"]
    assert not getattr(answer, "failures", None)
    assert "The time limit cut" in policyopt.describe(answer)


def test_a_cluster_is_given_the_limit():
    distributed = pytest.importorskip("distributed")
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        for study in (policyopt.solve, policyopt.compare):
            answer = study(RAMP, policy="steady", scheduler=cluster.scheduler_address, time_limit=AT_ONCE)
            assert cut_short(answer) == ["search"]


def test_worker_processes_learn_of_ctrl_c():
    interrupt = Interrupt()
    interrupt.request()
    with under(Deadline(interrupt=interrupt)):
        answers = run_all(dict.fromkeys("ab", lambda _: "begun"), 2, silent)
    interrupt.close()
    assert {answer.message for answer in answers.values()} == {"it was interrupted before it began"}


@pytest.mark.parametrize("control", [{"min": 0, "max": 0.7}, {"levels": [0, 0.7], "min_hold": 30}])
def test_a_planner_that_is_out_of_time_follows_its_last_plan(clock, control):
    """Its first review is finished, and its guess is right, so that is the plan of one who knows."""
    controls = {"u": {**control, "step": 15}}
    replan = {"every": 15, "observe": "new(infection)", "estimate": {"beta": {"guess": BETA}}}
    costs = {"ill": "integral(infection) / N", "economy": "0.02 * integral(u^2)"}
    policies = {"learning": {"controls": controls, "replan": replan}, "knowing": {"controls": controls}}
    problem = outbreak({"beta": BETA, "gamma": GAMMA}, horizon=45, costs=costs, policies=policies)

    def late(message):
        clock.now = 20 if "review 2" in message else clock.now

    result = policyopt.solve(problem, time_limit=10, progress=late)
    assert (len(result.reviews), cut_short(result)) == (2, ["search"])
    assert result.objective == pytest.approx(policyopt.solve(problem, policy="knowing").objective, rel=1e-3)
