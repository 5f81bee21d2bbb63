"""Loading and saving problem files, and the model files that they use."""

from datetime import date
from pathlib import Path

import pytest

from policyopt import ProblemError, examples, load, load_model, save
from policyopt.io.problem_file import files_needed

PROBLEMS = sorted((Path(__file__).parents[1] / "problems").glob("*.toml"))
MODEL = 'parameters.k = 0.1\ncompartments.X = 1\nflows.decay = "X ->: k * X"\n'


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.toml").write_text(text, encoding="utf-8")
    return folder / f"{next(iter(files))}.toml"


def using(path, more=""):
    return f'horizon = 10\nmodel.use = "{path}"\n{more}'


@pytest.mark.parametrize("path", [*PROBLEMS, *examples().values()], ids=lambda path: path.stem)
def test_a_saved_problem_loads_as_the_same_problem(tmp_path, path):
    problem = load(path).replace(start_date=date(2020, 3, 1))
    (saved,) = save(problem, tmp_path / "copy.toml")
    again = load(saved)
    assert again == problem
    assert list(again.policies) == list(problem.policies)


def test_saving_keeps_the_order_of_policies_and_measures(tmp_path):
    long, short = {"set": {"u": 0.5}, "start": 1}, {"set": {"u": 0.2}}
    policies = {"z": {"measures": {"z": long, "a": short}}, "a": {}}
    problem = load({"horizon": 10, "model": {"use": "sir"}, "policies": policies})
    again = load(*save(problem, tmp_path / "copy.toml"))
    assert list(again.policies) == list(again.policies["z"].measures) == ["z", "a"]


def test_each_use_is_relative_to_its_own_file_and_nearer_tables_win(tmp_path):
    write(tmp_path / "models", middle='use = "base.toml"\nparameters = { k = 0.2, m = 1 }', base=MODEL)
    path = write(tmp_path, problem=using("models/middle.toml", "model.parameters.m = 2"))
    assert load(path).model.parameters == {"k": 0.2, "m": 2}
    assert [file.name for file in files_needed(path)] == ["problem.toml", "middle.toml", "base.toml"]


def test_the_model_of_another_problem_can_be_used(tmp_path):
    path = write(tmp_path, problem=using("other.toml"), other=f"horizon = 99\n[model]\n{MODEL}")
    assert load(path).horizon == 10
    assert load(path).model == load_model(tmp_path / "other.toml")


def test_a_mapping_uses_paths_from_the_current_folder(tmp_path, monkeypatch):
    write(tmp_path, base=MODEL)
    monkeypatch.chdir(tmp_path)
    assert load({"horizon": 1, "model": {"use": "base.toml"}}).model.parameters == {"k": 0.1}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": using("b.toml"), "b": 'use = "a.toml"'}, "circular use: a.toml -> b.toml -> a.toml"),
        ({"a": using("a.toml")}, "a.toml: model.use: circular use"),
        ({"a": using("b.toml")}, "a.toml: model.use: there is no file"),
        ({"a": using("b.toml"), "b": MODEL + "flow = 1"}, "b.toml: flow: unknown key flow; did you mean"),
        ({"a": using("b.toml"), "b": MODEL.replace("k *", "kk *")}, "b.toml: flows.decay: unknown name kk"),
        ({"a": using("b.toml", 'model.parameters.k = "z"'), "b": MODEL}, "a.toml: model.parameters.k: "),
        ({"a": MODEL}, "this is a model, not a problem"),
        ({"a": ""}, "no keys"),
    ],
)
def test_an_error_names_the_file_at_fault(tmp_path, files, message):
    with pytest.raises(ProblemError, match=message):
        load(write(tmp_path, **files))


def test_a_bare_name_is_an_example_unless_it_is_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load("hospital_cap") == load(examples()["hospital_cap"])
    with pytest.raises(ProblemError, match="give its name alone: hospital_cap"):
        load("hospital_cap.toml")
    (tmp_path / "hospital_cap").write_text(using("sir"))
    assert load("hospital_cap").horizon == 10


def test_a_mistyped_path_gets_the_nearest_file(tmp_path):
    write(tmp_path, measles=using("sir"))
    with pytest.raises(ProblemError, match=r"did you mean .*measles\.toml"):
        load(tmp_path / "measels.toml")


def test_a_tilde_that_is_nobodys_home_is_part_of_the_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~$draft.toml").write_text('horizon = 9\nmodel.use = "sir"')
    assert load("~$draft.toml").horizon == 9
