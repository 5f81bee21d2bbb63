"""Many solves on a real Dask cluster on this machine, and resuming them."""

import os
import socket
from functools import partial

import pytest
from epidemics import free, sir

import policyopt
from policyopt import ProblemError
from policyopt.optimize.options import SolveOptions
from policyopt.problem.progress import silent
from policyopt.problem.spelling import option, spelled_as_flags
from policyopt.studies.checkpoint import Checkpoint
from policyopt.studies.executor import Failed, run_all, run_remotely
from policyopt.studies.solve import solve_anywhere

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster.scheduler_address


def test_a_worker_killed_midway_loses_nothing_and_a_failure_is_recorded(scheduler, tmp_path):
    def square(number, progress):
        if number == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(1)
        if number == 5:
            raise ProblemError("five is refused")
        return number**2

    answers = run_all({str(n): partial(square, n) for n in range(8)}, 1, silent, scheduler=scheduler)
    assert (tmp_path / "killed").exists()
    assert list(answers.values()) == [0, 1, 4, 9, 16, Failed("five is refused"), 36, 49]


def test_a_sweep_and_a_stress_test_give_the_same_results_on_a_cluster(scheduler):
    problem = sir(free(step=100), costs={"infections": "integral(infection)", "economy": "0.02 * integral(u^2)"})
    uncertain = problem.replace(uncertainty={"table": {"beta": [0.2, 0.3, 0.4]}})
    for ask in (
        partial(policyopt.sweep, problem, vary={"beta": [0.25, 0.3, 0.35]}),
        partial(policyopt.stress, uncertain, policy="none"),
    ):
        assert ask(scheduler=scheduler).to_json() == ask().to_json()


def test_an_address_with_no_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("policyopt.studies.executor._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ProblemError, match="cannot reach a Dask scheduler"):
            run_all({"a": lambda progress: 1}, 1, silent, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_an_interrupted_run_resumes_where_it_was(tmp_path):
    calls = []

    def task(number, progress):
        calls.append(number)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return number

    def run(question):
        checkpoint = Checkpoint(tmp_path / "study.db", question, str, int)
        return run_all({str(n): partial(task, n) for n in range(4)}, 1, silent, checkpoint=checkpoint)

    with pytest.raises(KeyboardInterrupt):
        run("one question")
    assert list(run("one question").values()) == [0, 1, 2, 3]
    assert calls == [0, 1, 2, 2, 3]
    run("another question")
    assert calls[5:] == [0, 1, 2, 3]


def test_one_solve_on_a_cluster_gives_the_local_result(scheduler):
    problem = sir(free(step=100), costs={"infections": "integral(infection)", "economy": "0.02 * integral(u^2)"})
    remote = solve_anywhere(problem, None, SolveOptions(scheduler=scheduler))
    assert remote.to_json() == policyopt.solve(problem).to_json()


def test_an_error_on_a_cluster_arrives_as_itself_and_spells_options_as_the_caller_does(scheduler):
    def refuse(progress):
        raise ProblemError("too few", option("trials"))

    with spelled_as_flags(), pytest.raises(ProblemError) as error:
        run_remotely(refuse, scheduler)
    assert (error.value.key, error.value.cause) == ("--trials", "too few")
