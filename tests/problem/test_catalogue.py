"""Every catalogue model and ready problem loads, is described, and is in the documentation."""

import re
import tomllib
from pathlib import Path

import pytest

from policyopt.io.problem_file import load
from policyopt.problem.catalogue import model_names
from policyopt.problem.compiled.infected import infected_compartments, transmission_flows
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.model import Model

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", model_names())
def test_a_model_is_described_and_has_levers_that_work(name):
    model = Model(use=name)
    assert model.title
    assert model.actions
    assert model.descriptions.keys() >= model.parameters.keys() | model.compartments.keys()
    controls = {lever: {"min": 0, "max": 1} for lever in model.actions}
    dynamics = compiled_problem(Problem(horizon=9, model=model, policies={"p": {"controls": controls}})).dynamics
    assert infected_compartments(dynamics) == [name for name in "EI" if name in model.compartments]
    assert transmission_flows(dynamics) == ["infection"]


@pytest.mark.parametrize("path", sorted((ROOT / "problems").glob("*.toml")), ids=lambda path: path.stem)
def test_a_ready_problem_loads_and_has_a_title(path):
    assert load(path).title


def test_the_reference_page_is_complete_and_its_example_loads():
    page = (ROOT / "docs" / "problem-file.md").read_text(encoding="utf-8")
    assert [name for name in model_names() if f"`{name}`" not in page] == []
    example = re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]
    assert list(Problem(**tomllib.loads(example)).policies) == ["weekly", "one_lockdown"]
