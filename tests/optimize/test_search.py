"""The Optuna search in several processes and in a storage, against the same search run in one go."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import optuna
import pytest

import policyopt

PROBLEM = """
horizon = 10
model = { parameters = { u = 0 }, compartments = { I = 1 }, equations = { I = "-u * I" } }
costs.distance = "1 + (final(I) - 0.5)^2"
policies.late = { choose.day = [0, 10], measures.m = { start = "day", set.u = 0.1 } }
"""

# The process dies with no chance to tidy up, after storing 5 trials: in the middle of a batch.
KILLED = """
import os, sys, optuna, policyopt
tell, told = optuna.Study.tell, []
def tell_or_die(*arguments, **options):
    told.append(tell(*arguments, **options))
    if len(told) == 5:
        os._exit(9)
optuna.Study.tell = tell_or_die
policyopt.solve(sys.argv[1], trials=12, storage=sys.argv[2])
"""


def finished_trials(path):
    """The number, decision and score of each finished trial, without the scan's points."""
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{path}")
    trials = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    return [(trial.number, trial.params["day"], trial.value) for trial in trials if "scan" not in trial.user_attrs]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "late.toml"
    path.write_text(PROBLEM)
    return str(path)


@pytest.fixture(scope="module")
def uninterrupted(file):
    return policyopt.solve(file, trials=12)


def test_two_jobs_give_the_result_of_one(file, uninterrupted):
    assert policyopt.solve(file, trials=12, jobs=2).to_dict() == uninterrupted.to_dict()


def test_a_killed_search_resumes_with_no_trial_lost_or_repeated(file, tmp_path, uninterrupted):
    path = tmp_path / "study.db"
    assert subprocess.run([sys.executable, "-c", KILLED, file, str(path)], check=False).returncode == 9
    before = finished_trials(path)
    assert len(before) == 5
    resumed = policyopt.solve(file, trials=12, storage=path)
    after = finished_trials(path)
    assert after[:5] == before
    assert len({day for _, day, _ in after}) == len(after) == 12
    assert resumed.objective == pytest.approx(uninterrupted.objective, rel=1e-4)
    policyopt.solve(file, trials=12, storage=path)
    assert finished_trials(path) == after


def test_a_changed_problem_gets_another_study_in_a_file_of_any_name(file, tmp_path):
    path = tmp_path / "what if? 100%41.db"
    for cases in (1, 1.1):
        policyopt.solve(file, trials=1, storage=path, set={"I": cases})
    assert list(tmp_path.iterdir()) == [path]
    assert len(optuna.get_all_study_names(f"sqlite:///{path.rename(tmp_path / 'study.db')}")) == 2


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("notes.txt", "not a database"),
        ("one_byte", "not a database"),
        ("cases.db", "other than Optuna studies"),
        ("cut.db", "malformed|not a database"),
        ("missing/study.db", "no folder"),
        (".", "is a folder"),
    ],
)
def test_an_unusable_storage_is_refused_and_left_alone(file, tmp_path, name, cause):
    (tmp_path / "notes.txt").write_text("what I found\n" * 100)
    (tmp_path / "one_byte").write_text("7")
    with closing(sqlite3.connect(tmp_path / "cases.db")) as database:
        database.execute("CREATE TABLE cases (day, count)")
    (tmp_path / "cut.db").write_bytes((tmp_path / "cases.db").read_bytes()[:200])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for command in (policyopt.solve, policyopt.compare):
        with pytest.raises(policyopt.ProblemError, match=f"storage: cannot keep a study.*({cause})"):
            command(file, storage=tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
