import threading

import policyopt
from policyopt.web import jobs
from policyopt.web.jobs import Job, Question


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


def test_the_problem_file_loads_with_the_chosen_policy_first():
    problem = policyopt.load("city_calendar")
    data = jobs.problem_file(Question("solve", problem, ("announced",)))
    assert data.startswith(b"# policyopt solve problem.toml --policy announced\n")
    again = policyopt.load(data)
    assert (again, next(iter(again.policies))) == (problem, "announced")
