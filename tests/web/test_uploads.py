"""An uploaded problem reaches no file. Each route is first shown to work from a local file."""

from pathlib import Path

import pytest

import policyopt
from policyopt import ProblemError
from policyopt.io.text import is_file, read_text, without_files

SBML = """<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>
<listOfCompartments><compartment id="c" size="1" constant="true"/></listOfCompartments>
<listOfSpecies><species id="I" compartment="c" initialAmount="1" hasOnlySubstanceUnits="true"
boundaryCondition="false" constant="false"/></listOfSpecies>
<listOfRules><rateRule variable="I"><math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math></rateRule>
</listOfRules></model></sbml>"""
SIR = 'model.use = "sir"\n'
TWO_GROUPS = "model.groups.population = { a = 1, b = 2 }\n"
FIT = 'fit.estimate = ["beta"]\n'
CASES = "day,cases\n1,2\n2,4\n3,8\n"
ROUTES = {
    "model": ('model.use = "FILE"', "local.toml", 'use = "sir"'),
    "sbml": ('model.use = "FILE"', "local.xml", SBML),
    "samples": (SIR + 'uncertainty.table = "FILE"', "local.csv", "beta\n0.2\n0.3\n"),
    "contacts": (SIR + TWO_GROUPS + 'model.groups.contacts = "FILE"', "local.csv", "2,1\n1,2\n"),
    "setting": (SIR + TWO_GROUPS + 'model.groups.contacts.home = { file = "FILE" }', "local.csv", "2,1\n1,2\n"),
    "population": (
        SIR + 'model.groups = { population = "FILE", contacts.all = [[2, 1], [1, 2]] }',
        "local.csv",
        "age,people\na,1\nb,2\n",
    ),
    "fit": (SIR + FIT + 'fit.observe.I = "cases"\nfit.data = "FILE"', "local.csv", CASES),
    "fit column": (SIR + FIT + 'fit.observe.I = { file = "FILE", name = "cases" }', "local.csv", CASES),
}


def refusal(text):
    """The error with which an upload of this text is refused."""
    with pytest.raises(ProblemError) as raised:
        policyopt.load(f"horizon = 10\n{text}".encode())
    return str(raised.value)


@pytest.mark.parametrize(("text", "name", "contents"), ROUTES.values(), ids=ROUTES)
def test_a_named_file_is_refused_in_the_same_words_whether_or_not_it_exists(
    text, name, contents, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path(name).write_text(contents)
    Path("problem.toml").write_text("horizon = 10\n" + text.replace("FILE", name))
    assert policyopt.load("problem.toml").horizon == 10
    paths = (name, (tmp_path / name).as_posix(), f"missing/{name}", f"../{tmp_path.name}/{name}")
    (message,) = {refusal(text.replace("FILE", path)).replace(path, "FILE") for path in paths}
    assert "cannot name another file" in message


def test_a_bare_name_is_only_ever_a_catalogue_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("local").write_text('use = "sir"')
    for name in ("local", "hospital_cap"):
        assert "unknown catalogue model" in refusal(f'model.use = "{name}"')


def test_a_nested_model_cannot_name_a_file(tmp_path):
    (tmp_path / "local.toml").write_text('use = "sir"')
    assert "unknown catalogue model" in refusal(f'model.use.use = "{(tmp_path / "local.toml").as_posix()}"')


def test_every_reader_is_refused_without_files_and_works_again_afterwards(tmp_path):
    path = tmp_path / "local.toml"
    path.write_text('use = "sir"')
    for read in (read_text, is_file, policyopt.load_model, lambda _: policyopt.load("hospital_cap")):
        with without_files(), pytest.raises(ProblemError, match="cannot name another file"):
            read(path)
        assert read(path)


def test_an_upload_is_decoded_as_a_file_is():
    path = policyopt.examples()["hospital_cap"]
    assert policyopt.load(path.read_text(encoding="utf-8").encode("utf-16")) == policyopt.load(path)
