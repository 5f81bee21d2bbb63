"""Solves and studies on a real Dask cluster on this machine."""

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
from policyopt.studies.compare.study import compare
from policyopt.studies.executor import Failed, run_all, run_remotely
from policyopt.studies.solve import solve_anywhere
from policyopt.studies.stress.study import stress

distributed = pytest.importorskip("distributed")

COSTS = {"infections": "integral(infection)", "economy": "0.02 * integral(u^2)"}
CONSTANT = {"choose": {"u0": [0, 0.6]}, "measures": {"all": {"set": {"u": "u0"}}}}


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
    problem = sir(free(step=100), costs=COSTS)
    uncertain = problem.replace(uncertainty={"table": {"beta": [0.2, 0.3, 0.4]}})
    for study in (
        partial(policyopt.sweep, problem, vary={"beta": [0.25, 0.3, 0.35]}),
        partial(policyopt.stress, uncertain, policy="none"),
    ):
        assert study(scheduler=scheduler).to_json() == study().to_json()


def test_an_address_with_no_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("policyopt.studies.executor._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ProblemError, match="cannot reach a Dask scheduler"):
            run_all({"a": lambda progress: 1}, 1, silent, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_one_solve_on_a_cluster_gives_the_local_result(scheduler):
    problem = sir(free(step=100), costs=COSTS)
    remote = solve_anywhere(problem, None, SolveOptions(scheduler=scheduler))
    assert remote.to_json() == policyopt.solve(problem).to_json()


def test_an_error_on_a_cluster_arrives_as_itself_and_spells_options_as_the_caller_does(scheduler):
    def refuse(progress):
        raise ProblemError("too few", option("trials"))

    with spelled_as_flags(), pytest.raises(ProblemError) as error:
        run_remotely(refuse, scheduler)
    assert (error.value.key, error.value.cause) == ("--trials", "too few")


def test_a_comparison_runs_wholly_on_the_cluster_and_gives_the_local_result(scheduler, monkeypatch):
    problem = sir(CONSTANT, costs=COSTS, parameters={"I0": 0.01}, horizon=40)
    local = compare(problem, ["only"], SolveOptions(tolerance=1e-2))
    assert local.free_forms
    monkeypatch.setattr("policyopt.optimize.solve.optimize", None)  # in this process only
    assert compare(problem, ["only"], SolveOptions(tolerance=1e-2, scheduler=scheduler)).to_json() == local.to_json()


def test_a_search_on_a_cluster_cannot_be_kept_in_a_file(scheduler, tmp_path):
    problem = sir(CONSTANT, costs=COSTS, horizon=40)
    uncertain = problem.replace(uncertainty={"table": {"beta": [0.2, 0.3, 0.4]}})
    options = SolveOptions(scheduler=scheduler, storage=tmp_path / "search.db")
    for study in (
        partial(solve_anywhere, problem, None),
        partial(compare, problem, ["only"]),
        partial(stress, uncertain, None, None, None),
    ):
        with pytest.raises(ProblemError, match=r"^storage: a search on a cluster cannot be kept in a file"):
            study(options)
    assert not options.storage.exists()


def test_a_sweep_on_a_cluster_keeps_its_checkpoint_in_a_file(scheduler, tmp_path, monkeypatch):
    problem = sir(free(step=100), costs=COSTS)
    sweep = partial(policyopt.sweep, problem, vary={"beta": [0.25, 0.3]}, storage=tmp_path / "points.db")
    remote = sweep(scheduler=scheduler)
    monkeypatch.setattr("policyopt.optimize.solve.optimize", None)
    assert sweep().to_json() == remote.to_json()
