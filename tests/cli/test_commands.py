"""The command line: what it prints, what it writes, and its exit statuses, as docs/commands.md lists them."""

import json
import re
import threading
from pathlib import Path

import pytest

import policyopt
from policyopt.cli import console, main
from policyopt.results.warnings import Code

ROOT = Path(__file__).parents[2]
LOCKDOWN = str(ROOT / "tests/problems/lockdown_start.toml")
FIXED = ("simulate", LOCKDOWN, "--set", "day=14")


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and returns its exit status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.delenv("POLICYOPT_TRACEBACK", raising=False)

    def command(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(arguments)
        return ended.value.code, *capfd.readouterr()

    return command


def raising(error):
    """A function that raises this error."""

    def fail(*_, **__):
        raise error

    return fail


def test_printed_decisions_give_the_same_plan_again(run, tmp_path):
    status, text, _ = run("solve", LOCKDOWN, "--out", "out")
    assert status == 0
    # The file fixes the 50% and the 20 days. The start is this solver's answer, which the replay below confirms.
    assert re.search(r"by 50% from day 14\.\d to day 34\.\d", text)
    saved = json.loads((tmp_path / "out/result.json").read_text())
    _, again, _ = run("simulate", LOCKDOWN, "--set", re.search(r"day=\S+", text)[0], "--json")
    assert json.loads(again)["switches"] == saved["switches"]
    assert (tmp_path / "out/figure.png").read_bytes().startswith(b"\x89PNG")


def test_json_stands_alone_and_nothing_is_written(run, tmp_path):
    status, out, error = run(*FIXED, "--json", "--seed", "1")
    assert (status, json.loads(out)["status"]) == (0, "simulated")
    assert "--seed has no effect" in error
    assert not list(tmp_path.iterdir())


def test_an_option_with_no_effect_gets_a_warning(run):
    _, out, _ = run("solve", LOCKDOWN, "--policy", "none", "--trials", "5", "--set", "day=3", "--json")
    notices = [notice for notice in json.loads(out)["warnings"] if notice["code"] == Code.NO_EFFECT]
    assert [notice["data"] for notice in notices] == [{"option": "trials"}, {"name": "day"}]
    assert [notice["message"] for notice in notices] == [
        "The option trials has no effect, since the policy none has nothing left to choose.",
        "Setting day has no effect, since it is not a decision of the policy none.",
    ]


def test_a_broken_constraint_is_status_3_only_for_solve(run):
    arguments = "hospital_cap", "--policy", "none"
    status, text, _ = run("solve", *arguments)
    assert (status, text.split(":")[0]) == (3, "INFEASIBLE")
    assert run("simulate", *arguments)[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "gama=1"], r"lockdown_start.toml: --set: unknown .* gama; did you mean gamma\?"),
        (["--set", "beta"], "expected NAME=VALUE"),
        (["--set", "beta=nan"], "finite"),
        (["--set", "beta=1", "--set", "beta=2"], "twice"),
        (["--policy", "one_lockdwn"], "did you mean one_lockdown"),
        (["--tolerance", "0"], "from 1e-8 to 0.1"),
        (["--seed", "-1"], "whole number"),
        (["--jobs", "0"], "whole number"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, tmp_path, arguments, message):
    status, out, error = run("solve", LOCKDOWN, "--out", "out", *arguments)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert re.search(message, error)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("error", "status"), [(KeyError("x"), 4), (policyopt.SolverError("x"), 4), (KeyboardInterrupt(), 130)]
)
def test_no_failure_shows_a_traceback(run, monkeypatch, error, status):
    monkeypatch.setattr("policyopt.api.solve.solve", raising(error))
    ended, out, printed = run("solve", LOCKDOWN)
    assert (ended, out) == (status, "")
    assert printed.count("\n") <= 1


def test_the_traceback_can_be_asked_for(run, monkeypatch):
    monkeypatch.setattr("policyopt.api.solve.solve", raising(KeyError("x")))
    monkeypatch.setenv("POLICYOPT_TRACEBACK", "1")
    with pytest.raises(KeyError):
        run("solve", LOCKDOWN)


def test_an_unusable_folder_is_reported_before_the_work(run, tmp_path, monkeypatch):
    monkeypatch.setattr("policyopt.api.solve.solve", raising(AssertionError()))
    (tmp_path / "schedule.csv").write_text("mine")
    status, _, error = run("solve", LOCKDOWN, "--out", ".")
    assert status == 2
    assert "schedule.csv: this file is in the way" in error


def test_a_failed_run_keeps_the_earlier_result(run, tmp_path, monkeypatch):
    run(*FIXED, "--out", "out")
    failed = policyopt.load_result("out").model_copy(update={"status": "failed"})
    monkeypatch.setattr("policyopt.api.solve.solve", lambda *_, **__: failed)
    status, _, error = run("solve", LOCKDOWN, "--out", "out")
    assert (status, policyopt.load_result("out").status) == (4, "simulated")
    assert "earlier result" in error


def test_an_answer_that_cannot_be_saved_is_still_printed(run, monkeypatch):
    monkeypatch.setattr("os.fsync", raising(OSError(28, "No space left on device")))
    status, out, error = run(*FIXED, "--json", "--out", "out")
    assert (status, json.loads(out)["decisions"]) == (2, {"day": 14})
    assert "No space left" in error


def test_examples_are_listed_and_their_copies_load(run, tmp_path):
    shipped = policyopt.examples()
    assert set(run("examples")[1].split()) >= shipped.keys()
    assert run("examples", "--out", "all")[0] == 0
    assert all(policyopt.load(f"all/{name}.toml") == policyopt.load(name) for name in shipped)
    assert "did you mean hospital_cap" in run("examples", "hospital")[2]


def test_an_example_is_copied_with_the_files_that_it_uses(run, tmp_path, monkeypatch):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/mine.toml").write_text('use = "sir"')
    (tmp_path / "a.toml").write_text('horizon = 1\nmodel.use = "models/mine.toml"')
    monkeypatch.setattr("policyopt.io.shipped.examples", lambda: {"a": tmp_path / "a.toml"})
    run("examples", "a", "--out", "copy")
    assert policyopt.load("copy/a.toml") == policyopt.load("a.toml")


def test_long_work_reports_progress_without_a_terminal(monkeypatch):
    logged = threading.Event()
    monkeypatch.setattr(console, "LOG_EVERY", 0.01)
    monkeypatch.setattr(console, "say", lambda line: line.endswith("refining") and logged.set())
    with console.show_progress() as progress:
        progress("refining")
        assert logged.wait(30)


def test_version(run):
    assert run("--version")[:2] == (0, f"policyopt {policyopt.__version__}\n")
