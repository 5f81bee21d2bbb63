"""What a release offered and wrote must work in every later one.

The files in `stored/` were written by release 0.1.0, and are never regenerated. `format_1/` has an answer of every
kind. `release_0_1_0/` has the public names and flags, problem files, and a user's program.
"""

import inspect
import json
import re
import runpy
from pathlib import Path

import pytest
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app
from policyopt.results.result import Part

STORED = Path(__file__).parent / "stored"
ANSWERS = sorted(STORED.glob("format_*/*.json"))
RELEASE = STORED / "release_0_1_0"
SURFACE = json.loads((RELEASE / "surface.json").read_text(encoding="utf-8"))


def holds(new, old):
    """Whether the new JSON has all of the old, unchanged. It may have further keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("path", ANSWERS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_answer_loads_describes_and_saves_whole(path, tmp_path):
    old = json.loads(path.read_text(encoding="utf-8"))
    answer = policyopt.load_result(path)
    assert holds(answer.to_dict(), old)
    assert old.get("status", "solved") in ("solved", "simulated", "fitted", "estimated")
    assert policyopt.describe(answer)
    assert {"result.json", "figure.png", "report.html"} < {file.name for file in policyopt.save(answer, tmp_path)}
    assert holds(json.loads((tmp_path / "result.json").read_text(encoding="utf-8")), old)


def test_an_answer_of_every_kind_is_stored():
    public = [getattr(policyopt, name) for name in policyopt.__all__]
    answer_types = [value for value in public if inspect.isclass(value) and issubclass(value, Part)]
    kinds = {each.model_fields["kind"].default if "kind" in each.model_fields else None for each in answer_types}
    assert {json.loads(path.read_text(encoding="utf-8")).get("kind") for path in ANSWERS} == kinds


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_a_function_keeps_its_arguments_and_their_order(name):
    assert name in policyopt.__all__
    old = SURFACE["functions"][name]
    parameters = inspect.signature(getattr(policyopt, name)).parameters
    assert list(parameters)[: len(old["positional"])] == old["positional"]
    assert all(parameters[each].kind is not inspect.Parameter.KEYWORD_ONLY for each in old["positional"])
    assert set(old["keywords"]) <= parameters.keys()


@pytest.mark.parametrize("name", SURFACE["classes"])
def test_a_class_keeps_its_fields(name):
    assert name in policyopt.__all__
    assert set(SURFACE["classes"][name]) <= set(getattr(getattr(policyopt, name), "model_fields", ()))


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_a_command_keeps_its_flags(command):
    ending = CliRunner().invoke(app, [command, "--help"])
    assert ending.exit_code == 0
    assert set(SURFACE["commands"][command]) <= set(re.findall(r"^  (?:-h, )?(--[a-z-]+)", ending.output, re.MULTILINE))


@pytest.mark.parametrize("path", sorted(RELEASE.glob("*.toml")), ids=lambda path: path.stem)
def test_a_stored_problem_loads(path):
    assert policyopt.load(path).title


def test_an_old_program_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(RELEASE / "program.py"))
