"""Checkpoints: resuming a study, also one that policyopt 0.1.0 stored, and the key under which it is kept."""

import json
import sqlite3
from contextlib import closing
from functools import partial

import pytest
from stored.checkpoints_0_1_0.record import FOLDER, STUDIES, decay

import policyopt
from policyopt.optimize import replay
from policyopt.problem.progress import silent
from policyopt.studies.checkpoint import Checkpoint
from policyopt.studies.continuation import driver
from policyopt.studies.executor import run_all

FIXED = {"controls": {"u": {"times": [0, 0.5, 1], "values": [0.25, 0.5]}}}
# No key of these depends on what a solver finds. The second holds a plan.
PINNED = {
    "sweep": STUDIES["sweep"],
    "sensitivity": partial(policyopt.sensitivity, decay(FIXED), parameters="k", late=0.25),
}


def restore(name, folder):
    """The database of a study that 0.1.0 stored."""
    path = folder / "study.db"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((FOLDER / f"{name}.sql").read_text(encoding="utf-8"))
    return path


def query(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return [row[0] for row in database.execute(statement)]


def study_names(path):
    return query(path, "SELECT study_name FROM studies ORDER BY study_id")


def stored_answers(path):
    """For each task, its solutions by the name of the point."""
    texts = query(path, "SELECT value_json FROM trial_user_attributes WHERE key = 'answer' ORDER BY trial_id")
    return [json.loads(json.loads(text)) for text in texts]


def results_in(answer):
    if answer.kind == "sensitivity":
        return [answer.result, answer.late_start.shifted, answer.late_start.reoptimized]
    return answer.results


@pytest.fixture
def tasks_run(monkeypatch):
    """The kind of each task that a continuation runs from here on."""
    kinds = []

    def record_and_run(kind, function, *arguments):
        kinds.append(kind)
        return function(*arguments)

    for kind in ("cold", "segment"):
        name = f"_solve_{kind}"
        monkeypatch.setattr(driver, name, partial(record_and_run, kind, getattr(driver, name)))
    return kinds


@pytest.fixture
def upgrade(monkeypatch):
    """A function after which policyopt and every library report another version."""

    def move_on():
        monkeypatch.setattr(replay, "version", lambda _: "99.0")
        replay.versions.cache_clear()

    yield move_on
    replay.versions.cache_clear()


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


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_stored_by_0_1_0_resumes_after_an_upgrade_with_nothing_solved_again(name, tmp_path, tasks_run, upgrade):
    path = restore(name, tmp_path)
    names, answers = study_names(path), stored_answers(path)
    upgrade()
    results = results_in(STUDIES[name](storage=path))
    assert tasks_run == []
    assert (study_names(path), stored_answers(path)) == (names, answers)
    objectives = {solution["result"]["objective"] for answer in answers for solution in answer.values()}
    for result in results:
        assert result.objective in objectives
        assert result.versions["policyopt"] == "0.1.0"
        assert result.trajectory is not None


def test_a_study_that_0_1_0_left_unfinished_is_completed_and_then_resumes_whole(tmp_path, tasks_run, upgrade):
    """The sweep's three tasks are its two ends and the segment between them. Only the first is kept."""
    path = restore("sweep", tmp_path)
    for table in ("trial_user_attributes", "trial_values", "trials"):
        query(path, f"DELETE FROM {table} WHERE trial_id > 1")
    upgrade()
    completed = STUDIES["sweep"](storage=path)
    assert tasks_run == ["cold", "segment"]
    assert [point.versions["policyopt"] for point in completed.results] == ["0.1.0", "99.0", "99.0"]
    assert STUDIES["sweep"](storage=path).to_json() == completed.to_json()
    assert tasks_run == ["cold", "segment"]


@pytest.mark.parametrize("change", [{"seed": 1}, {"tolerance": 1e-3}, {"trials": 3}, {"set": {"horizon": 2}}])
def test_another_question_does_not_resume_the_old_one(change, tmp_path, tasks_run):
    STUDIES["sweep"](storage=restore("sweep", tmp_path), **change)
    assert tasks_run == ["cold", "cold", "segment"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sweep", ["checkpoint-0bc183e76d20", "checkpoint-5270619a2646"]),
        ("sensitivity", ["checkpoint-05c8099423b9", "checkpoint-5b6f6b23cd3a"]),
    ],
)
def test_the_key_and_the_stored_words_never_change_and_outlast_an_upgrade(name, expected, tmp_path, tasks_run, upgrade):
    """The names are pinned as they were first written. If one changes, every user's stored study is orphaned."""
    path = tmp_path / "study.db"
    study = PINNED[name]
    first = study(storage=path)
    assert study_names(path) == expected
    for answer in stored_answers(path):
        assert all(solution.keys() == {"result", "rivals"} for solution in answer.values())
    tasks_run.clear()
    upgrade()
    assert study(storage=path).to_json() == first.to_json()
    assert tasks_run == []


def test_the_order_of_the_users_names_is_part_of_the_key(tmp_path):
    """Order can bear on an answer: a search, for one, draws its decisions in the order in which they are stated."""
    measures = {"low": {"set": {"u": 0.2}}, "high": {"start": 0.5, "scale": {"u": 2}}}
    path = tmp_path / "study.db"
    for ordered in (measures, dict(reversed(measures.items()))):
        policyopt.sweep(decay({"measures": ordered}), vary={"k": [1]}, storage=path)
    assert len(study_names(path)) == 2
