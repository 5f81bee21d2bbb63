"""Ctrl-C, a full disk and a forbidden folder end a real process with one line, and leave the earlier result whole.

The exit statuses are those of docs/commands.md.
"""

import json
import sqlite3
from contextlib import closing

import pytest
from capped import run_commands, run_script

from policyopt.io.folder import write_folder
from policyopt.simulation.casadi.integrator.c_compiler import compiler

# Do something once, as soon as all of some functions are running.
WHEN_INSIDE = """
def act_if_inside(_, frame):
    running = set()
    while frame:
        running.add(frame.f_code.co_name)
        frame = frame.f_back
    if running >= {%s}:
        signal.setitimer(signal.ITIMER_REAL, 0)
        %s
signal.signal(signal.SIGALRM, act_if_inside)
signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
"""
# As a terminal does, this signals the whole process group: workers and the compiler too.
CTRL_C = "os.killpg(0, signal.SIGINT)"
# `call` is CasADi's, and `_solve` that of optimize/nlp/program.py.
IN_IPOPT = "'_solve', 'call'"
SLOW_DISK = "import time\nos.fsync = lambda _: time.sleep(1)\n"
COMPILE_AT_ONCE = "from policyopt.simulation.casadi.integrator import driver\ndriver._COMPILE_AFTER = 0\n"
SMALL_DISK = "resource.setrlimit(resource.RLIMIT_FSIZE, (%d, resource.RLIM_INFINITY))\n"
# Without its capabilities, root too must obey permissions. Another user might not be able to read Python itself.
UNPRIVILEGED = """
import ctypes
assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0
"""
FIXED = "simulate one_lockdown --set day=14"


@pytest.fixture
def run(tmp_path):
    """Runs a command after some Python, over an earlier result in `out`, and checks that this is left whole."""

    def files():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    def command(setup, arguments):
        write_folder(tmp_path / "out", {"result.json": b"earlier"})
        earlier = files()
        ending = run_script(f"{setup}\nmain({arguments.split()})", tmp_path)
        assert files() == earlier
        return ending

    return command


@pytest.mark.parametrize(
    ("arguments", "inside", "setup"),
    [
        pytest.param(FIXED, "'main', '_find_and_load'", "", id="imports"),
        pytest.param("sweep one_lockdown --vary beta=0.4,0.5 --jobs 2", "'_retrieve'", "", id="starting workers"),
        pytest.param(FIXED, "'_write_through'", SLOW_DISK, id="files"),
    ],
)
def test_ctrl_c_outside_a_search_ends_at_once(run, arguments, inside, setup):
    assert run(setup + WHEN_INSIDE % (inside, CTRL_C), f"{arguments} --out out")[::2] == (130, "interrupted\n")


@pytest.mark.parametrize(
    ("arguments", "inside", "setup"),
    [
        pytest.param("solve hospital_cap", IN_IPOPT, "", id="ipopt"),
        pytest.param("solve one_lockdown", "'run_batch'", "", id="search"),
        pytest.param("solve one_lockdown", "'compile_batch', 'communicate'", COMPILE_AT_ONCE, id="compiler"),
        pytest.param("solve one_lockdown --jobs 2", "'_retrieve'", "", id="workers"),
    ],
)
def test_ctrl_c_in_a_search_prints_the_best_plan_so_far(run, arguments, inside, setup):
    if setup == COMPILE_AT_ONCE and not compiler():
        pytest.skip("there is no C compiler")
    status, out, error = run(setup + WHEN_INSIDE % (inside, CTRL_C), f"{arguments} --out out --json")
    assert (status, error) == (130, "This run was interrupted, so out still holds the earlier result.\ninterrupted\n")
    result = json.loads(out)
    assert (result["status"], result["check"]["passed"]) == ("solved", True)
    assert {"during": "search", "interrupted": True} in [warning.get("data") for warning in result["warnings"]]


def test_ctrl_c_in_a_study_prints_what_was_begun(run):
    status, out, _ = run(WHEN_INSIDE % ("'run_batch'", CTRL_C), "compare one_lockdown --out out")
    assert status == 130
    assert "The best policy found is" in out
    assert "none: it was interrupted before it began" in out


def test_a_second_ctrl_c_ends_at_once(run):
    twice = "signal.raise_signal(signal.SIGINT); signal.raise_signal(signal.SIGINT)"
    assert run(WHEN_INSIDE % (IN_IPOPT, twice), "solve hospital_cap --out out") == (130, "", "interrupted\n")


def test_a_full_disk_under_the_folder_still_shows_the_answer(run):
    status, out, error = run("import matplotlib.font_manager\n" + SMALL_DISK % 20_000, f"{FIXED} --out out")
    assert (status, error.count("\n")) == (2, 1)
    assert "out: cannot write here: File too large" in error
    assert "reduce contacts" in out


def test_a_full_disk_under_standard_output(run):
    status, _, error = run("os.dup2(os.open('printed', os.O_CREAT | os.O_WRONLY), 1)\n" + SMALL_DISK % 100, FIXED)
    assert (status, error) == (2, "error: cannot print the answer: File too large.\n")


def test_a_disk_that_fills_during_a_search_keeps_the_finished_trials(run, tmp_path):
    setup = WHEN_INSIDE % ("'run_batch'", SMALL_DISK % 1)
    status, _, error = run(setup, "solve one_lockdown --storage study.db --out out")
    assert (status, error.count("\n")) == (2, 1)
    assert "storage: cannot write the study" in error
    with closing(sqlite3.connect(tmp_path / "study.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        assert database.execute("SELECT 1 FROM trials WHERE state = 'COMPLETE'").fetchall()


def test_forbidden_folders_are_named_and_left_alone(tmp_path):
    write_folder(tmp_path / "out", {"result.json": b"earlier"})
    (tmp_path / "out").chmod(0o555)
    (tmp_path / "shut").mkdir(mode=0)
    (tmp_path / "uses.toml").write_text('horizon = 9\nmodel.use = "shut/model.toml"')
    commands = {
        "out: cannot write here: Permission denied": f"{FIXED} --out out",
        "out/new: cannot write here: Permission denied": "examples one_lockdown --out out/new",
        "cannot keep a study in out/study.db": "solve one_lockdown --storage out/study.db",
        "shut/a.toml: cannot read this file: Permission denied": "simulate shut/a.toml",
        "shut/model.toml: model.use: cannot read this file: Permission denied": "simulate uses.toml",
        "shut/a.csv: cannot read this file: Permission denied": "reproduction-index shut/a.csv",
        "shut/a: cannot read this file: Permission denied": "report shut/a --out again",
    }
    ended = run_commands({words: line.split() for words, line in commands.items()}, tmp_path, UNPRIVILEGED)
    for words, (status, out, error) in ended.items():
        assert (status, out, error.count("\n")) == (2, "", 1), error
        assert words in error
    assert (tmp_path / "out" / "result.json").read_bytes() == b"earlier"
