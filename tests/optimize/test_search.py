import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import optuna
import pytest

import policyopt

LOCKDOWN = str(Path(__file__).parents[1] / "problems/lockdown_start.toml")

# The process dies with no chance to tidy up, after storing 11 trials: in the middle of a batch.
KILLED = """
import os, sys, optuna, policyopt
tell, told = optuna.Study.tell, []
def tell_or_die(*arguments, **options):
    told.append(tell(*arguments, **options))
    if len(told) == 11:
        os._exit(9)
optuna.Study.tell = tell_or_die
policyopt.solve(sys.argv[1], trials=24, storage=sys.argv[2])
"""


def finished(path):
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{path}")
    trials = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    return [(trial.number, trial.params["day"], trial.value) for trial in trials if "scan" not in trial.user_attrs]


@pytest.fixture(scope="module")
def plain():
    return policyopt.solve(LOCKDOWN, trials=24)


def test_two_jobs_give_the_result_of_one(plain):
    assert policyopt.solve(LOCKDOWN, trials=24, jobs=2).to_dict() == plain.to_dict()


def test_a_killed_search_resumes_with_no_trial_lost_or_repeated(tmp_path, plain):
    path = tmp_path / "study.db"
    assert subprocess.run([sys.executable, "-c", KILLED, LOCKDOWN, str(path)], check=False).returncode == 9
    before = finished(path)
    assert len(before) == 11
    resumed = policyopt.solve(LOCKDOWN, trials=24, storage=path)
    after = finished(path)
    assert after[:11] == before
    assert len({day for _, day, _ in after}) == len(after) == 24
    assert resumed.objective == pytest.approx(plain.objective, rel=1e-4)
    policyopt.solve(LOCKDOWN, trials=24, storage=path)
    assert finished(path) == after


def test_a_changed_problem_gets_its_own_study_in_a_file_of_any_name(tmp_path):
    path = tmp_path / "what if? 100%41.db"
    for beta in (0.5, 0.6):
        policyopt.solve(LOCKDOWN, trials=1, storage=path, set={"beta": beta})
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
def test_an_unusable_storage_is_refused_and_left_alone(tmp_path, name, cause):
    (tmp_path / "notes.txt").write_text("what I found\n" * 100)
    (tmp_path / "one_byte").write_text("7")
    with closing(sqlite3.connect(tmp_path / "cases.db")) as database:
        database.execute("CREATE TABLE cases (day, count)")
    (tmp_path / "cut.db").write_bytes((tmp_path / "cases.db").read_bytes()[:200])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for command in (policyopt.solve, policyopt.compare):
        with pytest.raises(policyopt.ProblemError, match=f"storage: cannot keep a study.*({cause})"):
            command(LOCKDOWN, storage=tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
