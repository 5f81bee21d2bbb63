"""The executor, in this process and in worker processes."""

import os

import pytest

from policyopt import ProblemError
from policyopt.problem.spelling import option, spelled_as_flags
from policyopt.studies.executor import Failed, run_all


def fail(error):
    raise error


@pytest.mark.parametrize("jobs", [1, 2])
def test_failures_are_recorded_and_the_order_is_kept(jobs):
    tasks = {"a": lambda _: 1 / 0, "b": lambda _: 2, "c": lambda _: fail(ProblemError("too big", "beta"))}
    messages = []
    assert list(run_all(tasks, jobs, messages.append).items()) == [
        ("a", Failed("unexpected ZeroDivisionError: division by zero")),
        ("b", 2),
        ("c", Failed("beta: too big")),
    ]
    assert "3 of 3" in messages[-1]


def test_a_dying_process_fails_only_its_own_task():
    answers = run_all({"a": lambda _: os._exit(1), "b": lambda _: 2, "c": lambda _: 3}, 2, lambda _: None)
    assert "died" in answers["a"].message
    assert (answers["b"], answers["c"]) == (2, 3)


def test_ctrl_c_is_no_failure_to_go_on_from():
    with pytest.raises(KeyboardInterrupt):
        run_all({"a": lambda _: fail(KeyboardInterrupt()), "b": lambda _: 2}, 1, lambda _: None)


@pytest.mark.parametrize(("flags", "spelling"), [(True, "--sum-rows"), (False, "sum_rows")])
def test_worker_processes_spell_options_as_the_caller_does(flags, spelling):
    with spelled_as_flags(flags):
        answers = run_all(dict.fromkeys("ab", lambda _: option("sum_rows")), 2, lambda _: None)
    assert answers == {"a": spelling, "b": spelling}
