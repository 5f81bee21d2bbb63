"""Every command that solves takes every option of a solve, and gives the same result for the same policy."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app
from policyopt.optimize.options import OPTIONS, SolveKeywords, SolveOptions
from policyopt.problem.spelling import flag, spelled_as_flags
from policyopt.results.warnings import Code

SOLVING = ["solve", "compare", "sweep", "frontier", "sensitivity", "stress", "reproduce"]
VALUES = {
    "seed": 3,
    "tolerance": 1e-3,
    "certify": True,
    "trials": 8,
    "time_limit": 60.0,
    "jobs": 2,
    "scheduler": "inproc://none",
    "storage": "study.db",
}
"""A valid value of each option, unlike its default. The tests that use them all run nothing."""

PROBLEM = policyopt.Problem(
    horizon=40,
    model={"use": "sir", "parameters": {"beta": 0.5, "gamma": 0.25, "I0": 0.01}},
    costs={"infections": "integral(infection)", "economy": "0.2 * integral(u^2)"},
    constraints={"beds": "peak(I) <= 0.1"},
    policies={
        "steps": {"controls": {"u": {"min": 0, "max": 0.7, "step": 10}}},
        "constant": {"choose": {"strength": [0, 0.7]}, "measures": {"all": {"set": {"u": "strength"}}}},
    },
    scenarios={"mild": {"beta": 0.4}},
)
UNCERTAIN = PROBLEM.replace(uncertainty={"parameters": {"beta": [0.48, 0.52]}, "samples": 20, "fresh_samples": 50})


def call(command, problem=UNCERTAIN, **keywords):
    return getattr(policyopt, command)("sis" if command == "reproduce" else problem, **keywords)


def unused(answer):
    """The facts of each `no_effect` warning: the option, or the name that was set."""
    return [next(iter(notice.data.values())) for notice in answer.warnings if notice.code == Code.NO_EFFECT]


def test_type_checkers_and_these_tests_know_every_option():
    assert list(SolveKeywords.__annotations__) == list(VALUES) == list(OPTIONS)
    assert SolveOptions.__annotations__.keys() - OPTIONS.keys() == {"progress", "methods_run", "local_only"}


def test_the_help_of_an_option_gives_its_real_default():
    for name, option in OPTIONS.items():
        default = re.search(r"Default: (.*)\.$", option.help)
        assert getattr(SolveOptions(), name) == (option.type(default[1]) if default else None)


@pytest.mark.parametrize("command", SOLVING)
def test_python_shows_every_option_and_takes_no_other(command):
    parameters = inspect.signature(getattr(policyopt, command)).parameters
    assert {parameters[name].kind for name in OPTIONS} == {inspect.Parameter.KEYWORD_ONLY}
    for keyword in ("seeds", "methods_run", "options"):
        with pytest.raises(TypeError, match=rf"{command}\(\) got an unexpected keyword argument '{keyword}'"):
            call(command, **{keyword: None})


class Reached(Exception):
    """Ends a command where its study would begin."""


@pytest.mark.parametrize("command", SOLVING)
def test_every_flag_reaches_the_study(command, monkeypatch, tmp_path):
    def study(*arguments, **_):
        raise Reached(*arguments)

    target = "solve.solve_anywhere" if command == "solve" else f"{command}.study.{command}"
    monkeypatch.setattr(f"policyopt.studies.{target}", study)
    (file,) = policyopt.save(UNCERTAIN, tmp_path / "problem.toml")
    flags = [flag(name) if value is True else f"{flag(name)}={value}" for name, value in VALUES.items()]
    ending = CliRunner().invoke(app, [command, "sis" if command == "reproduce" else str(file), *flags])
    assert isinstance(ending.exception, Reached), ending.output
    if command == "reproduce":
        assert VALUES in ending.exception.args
    else:
        (options,) = (argument for argument in ending.exception.args if isinstance(argument, SolveOptions))
        assert {name: getattr(options, name) for name in OPTIONS} == VALUES


@pytest.mark.parametrize("command", SOLVING)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("seed", -1),
        ("tolerance", 0),
        ("trials", 1.5),
        ("time_limit", 0),
        ("certify", "yes"),
        ("jobs", "2"),
        ("storage", 5),
    ],
)
def test_a_bad_value_is_refused_by_name(command, name, value):
    with pytest.raises(policyopt.ProblemError, match="expected") as raised:
        call(command, **{name: value})
    assert raised.value.key == name


def test_mypy_checks_a_callers_options(tmp_path):
    program = tmp_path / "caller.py"
    calls = ["seed=1, storage=None", "seed='1'", "seeds=1"]
    program.write_text("import policyopt\n" + "".join(f"policyopt.sweep('a', {each}).axes\n" for each in calls))
    command = [sys.executable, "-m", "mypy", str(program)]
    report = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=False)
    # The second and third calls are wrong, and stand on lines 3 and 4.
    assert re.findall(r"caller\.py:(\d+): error", report.stdout) == ["3", "4"], report.stdout + report.stderr


def outline(result):
    prices = {name: constraint.shadow_price for name, constraint in result.constraints.items()}
    return result.decisions, result.controls, result.objective, prices, result.method, result.seed, result.tolerance


@pytest.mark.parametrize("policy", PROBLEM.policies)
@pytest.mark.parametrize("problem", [PROBLEM, UNCERTAIN], ids=["certain", "uncertain"])
def test_every_command_gives_the_result_of_solve(problem, policy):
    keywords = {"policy": policy, "seed": 3, "tolerance": 1e-3, "trials": 8}
    expected = policyopt.solve(problem, **keywords)
    assert (expected.status, expected.seed, expected.tolerance) == ("solved", 3, 1e-3)
    results = {
        "compare": policyopt.compare(problem, **keywords).result(policy),
        # The problem's own value, so that the one point is the same problem.
        "sweep": policyopt.sweep(problem, vary={"gamma": [0.25]}, **keywords).results[0],
        "sensitivity": policyopt.sensitivity(problem, parameters="gamma", **keywords).result,
    }
    if problem.uncertainty:
        results["stress"] = policyopt.stress(problem, **keywords).result
    else:
        # Doing nothing peaks at 0.16 and restrictions are dear, so the cap binds, and raising it saves.
        assert expected.constraints["beds"].shadow_price < 0
    assert {name: outline(result) for name, result in results.items()} == dict.fromkeys(results, outline(expected))


@pytest.fixture
def local_options(tmp_path):
    return {"seed": 3, "tolerance": 1e-3, "trials": 8, "jobs": 1, "storage": tmp_path / "study.db"}


# What is expected follows from what each option steers: `Option.affects`.
@pytest.mark.parametrize(
    ("command", "problem", "keywords", "expected"),
    [
        ("solve", PROBLEM, {"policy": "constant"}, []),
        ("solve", PROBLEM, {"policy": "steps", "set": {"strength": 0.1}}, ["trials", "jobs", "storage", "strength"]),
        ("solve", PROBLEM, {"policy": "none"}, ["seed", "tolerance", "trials", "jobs", "storage"]),
        ("solve", UNCERTAIN, {"policy": "none"}, ["tolerance", "trials", "jobs", "storage"]),
        ("compare", PROBLEM, {"policy": "steps", "set": {"strength": 0.1}}, ["trials", "storage", "strength"]),
        ("sweep", PROBLEM, {"policy": "steps", "vary": {"beta": [0.5]}, "set": {"beta": 1}}, ["beta", "trials"]),
        ("sweep", PROBLEM, {"policy": "constant", "vary": {"strength": [0.5]}}, ["seed", "tolerance", "trials"]),
        ("sweep", PROBLEM, {"policy": "constant", "vary": {"strength": [0.5]}, "hold": True}, []),
        ("frontier", PROBLEM, {"policy": "steps", "points": 2}, ["trials"]),
        ("sensitivity", PROBLEM, {"policy": "steps", "parameters": "beta"}, ["trials"]),
        ("stress", UNCERTAIN, {"policy": "none"}, ["tolerance", "trials", "storage"]),
    ],
)
def test_an_option_that_cannot_matter_gets_a_warning(command, problem, keywords, expected, local_options):
    answer = call(command, problem, **keywords, **local_options)
    assert unused(answer) == expected
    assert policyopt.describe(answer).count("has no effect") == len(expected)


def test_a_given_plan_is_not_optimised(local_options):
    plan = policyopt.simulate(PROBLEM, policy="constant", set={"strength": 0.4})
    assert unused(policyopt.stress(UNCERTAIN, plan=plan, **local_options)) == ["tolerance", "trials", "storage"]


def test_a_map_needs_a_switching_rule():
    assert unused(policyopt.analyze(PROBLEM, policy="none", map=2)) == ["map"]


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        yield cluster.scheduler_address


def test_a_cluster_gives_the_same_result_and_takes_the_place_of_jobs(scheduler):
    result = policyopt.solve(PROBLEM, policy="constant", scheduler=scheduler, jobs=2)
    assert outline(result) == outline(policyopt.solve(PROBLEM, policy="constant"))
    assert unused(result) == ["jobs"]


@pytest.mark.parametrize("command", ["solve", "compare", "stress"])
def test_a_search_on_a_cluster_cannot_be_kept_in_a_file(command, scheduler, tmp_path):
    with pytest.raises(policyopt.ProblemError, match="leave out storage or scheduler"):
        call(command, policy="constant", scheduler=scheduler, storage=tmp_path / "study.db")


def test_a_reproduction_runs_on_a_cluster_and_resumes(scheduler, tmp_path, monkeypatch):
    keywords = {"tolerance": 1e-3, "trials": 8, "storage": tmp_path / "study.db"}
    first = policyopt.reproduce("sis", scheduler=scheduler, **keywords)
    assert (first.status, first.options) == ("solved", {"tolerance": 1e-3, "trials": 8})
    assert first.papers[0].contests[0].optimised.tolerance == 1e-3
    monkeypatch.setattr("policyopt.studies.reproduce.contest.solve_policy", None)
    again = policyopt.reproduce("sis", **keywords)
    assert again.to_dict() == first.to_dict()
    assert again.papers[0].contests[0].optimised.trajectory is not None
    # Another seed is another question, so it needs the solver that was taken away.
    assert [notice.code for notice in policyopt.reproduce("sis", seed=1, **keywords).warnings] == [Code.FAILED]


def plan():
    return policyopt.simulate(UNCERTAIN, policy="none")


MISTAKES = [
    ("set", lambda: policyopt.solve(PROBLEM, set={"gama": 1})),
    ("set", lambda: policyopt.simulate(PROBLEM, policy="constant")),
    ("scenario", lambda: policyopt.solve(PROBLEM, scenario="wild")),
    ("minimize", lambda: policyopt.solve(PROBLEM, minimize="peak(")),
    ("maximize", lambda: policyopt.solve(PROBLEM, minimize="peak(I)", maximize="final(S)")),
    ("require", lambda: policyopt.compare(PROBLEM, require="peak(I)")),
    ("policy", lambda: policyopt.solve(PROBLEM, require="strength <= 1")),
    ("vary", lambda: policyopt.sweep(PROBLEM, vary={"beta": "1:2"})),
    ("vary", lambda: policyopt.sweep(PROBLEM, scenario="mild")),
    ("minimize", lambda: policyopt.sensitivity(PROBLEM.replace(costs={}))),
    ("plan", lambda: policyopt.stress(PROBLEM)),
    ("plan", lambda: policyopt.stress(plan(), plan=plan())),
    ("policy", lambda: policyopt.stress(plan(), policy="steps")),
    ("port", lambda: policyopt.serve(port=-1)),
    ("host", lambda: policyopt.serve(host="not an address")),
]


@pytest.mark.parametrize(("keyword", "mistake"), MISTAKES, ids=[keyword for keyword, _ in MISTAKES])
def test_an_error_names_the_keyword_in_python_and_the_flag_on_the_command_line(keyword, mistake):
    with pytest.raises(policyopt.ProblemError, match=rf"\b{keyword}\b") as raised:
        mistake()
    assert "--" not in str(raised.value)
    with spelled_as_flags(), pytest.raises(policyopt.ProblemError, match=f"--{keyword}"):
        mistake()
