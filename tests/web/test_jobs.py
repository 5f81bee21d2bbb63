"""The page's worker thread. The expected texts are the page's wording around each test's own input."""

import threading

import pytest

import policyopt
from policyopt.web import jobs
from policyopt.web.jobs import Job, Question
from policyopt.web.wording import capital, message_of


def test_jobs_run_one_at_a_time_and_a_stopped_one_gives_way(monkeypatch):
    began, go_on, events = threading.Event(), threading.Event(), []

    def solve(problem, policy, seed, progress):
        events.append(policy)
        began.set()
        go_on.wait(60)
        progress("still going")
        raise ZeroDivisionError("a fault")

    monkeypatch.setattr(policyopt, "solve", solve)
    first, second = (Job(Question("solve", policyopt.load("hospital_cap"), (name,))) for name in "ab")
    assert began.wait(60)
    assert events == ["a"]
    assert "waiting for another" in second.progress()
    first.stop()
    go_on.set()
    assert "stopped" in first.future.result().message
    assert second.future.result().message == "Something unexpected went wrong (ZeroDivisionError: a fault)"


def test_an_error_in_an_argument_that_the_page_supplies_is_shown_without_its_keyword():
    problem = policyopt.load("hospital_cap")
    costs = ("peak(nothing)", "peak(I)")
    with pytest.raises(policyopt.ProblemError) as raised:
        policyopt.frontier(problem, policy="free", costs=costs)
    message = Job(Question("frontier", problem, ("free",), costs=costs, points=2)).future.result().message
    assert raised.value.key
    assert message == capital(raised.value.cause)


def test_an_error_in_the_problem_keeps_its_key():
    assert message_of(policyopt.ProblemError("too long", "horizon"), ["policy", "seed"]) == "horizon: too long"


def test_the_problem_file_loads_with_the_chosen_policy_first():
    problem = policyopt.load("city_calendar")
    data = jobs.problem_file(Question("solve", problem, ("announced",)))
    assert data.startswith(b"# policyopt solve problem.toml --policy announced\n")
    again = policyopt.load(data)
    assert (again, next(iter(again.policies))) == (problem, "announced")
