"""`help()` explains every public name, in Google's style, and each example in it runs as shown."""

import doctest
import inspect
import re

import pytest

import policyopt
from policyopt.optimize.options import OPTIONS
from policyopt.results.result import Part

PUBLIC = {name: getattr(policyopt, name) for name in policyopt.__all__}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
ANSWERS = {name: value for name, value in CLASSES.items() if issubclass(value, Part)}


def docstring_of(value):
    """Its own docstring, never an inherited one."""
    return inspect.cleandoc(value.__doc__ or "")


def section(value, heading):
    match = re.search(rf"^{heading}:\n((?: {{4}}.*\n|\n)+)", docstring_of(value) + "\n", re.MULTILINE)
    return match[1] if match else ""


def entries(value, heading):
    return re.findall(r"^ {4}\*{0,2}(\w+): \S", section(value, heading), re.MULTILINE)


def test_every_public_name_is_a_function_or_a_class():
    assert FUNCTIONS.keys() | CLASSES.keys() == PUBLIC.keys()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_first_line_is_a_sentence(name):
    assert re.fullmatch(r"[A-Z].*\.", docstring_of(PUBLIC[name]).partition("\n")[0])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_its_arguments_result_and_errors(name):
    function = FUNCTIONS[name]
    arguments = list(inspect.signature(function).parameters)
    assert entries(function, "Args") == arguments
    assert section(function, "Returns")
    assert entries(function, "Raises") or not arguments


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_explains_every_field(name):
    documented = entries(CLASSES[name], "Attributes")
    assert documented
    if hasattr(CLASSES[name], "model_fields"):
        assert sorted(documented) == sorted(CLASSES[name].model_fields)


@pytest.mark.parametrize("name", ANSWERS)
def test_an_answer_explains_its_frames(name):
    to_frame = ANSWERS[name].to_frame
    assert entries(to_frame, "Args") == ["table"]
    assert section(to_frame, "Returns")
    assert entries(to_frame, "Raises") == ["ProblemError"]


def test_the_help_of_an_option_is_that_of_its_declaration():
    for name, option in OPTIONS.items():
        assert f"{name}: {option.help}" in " ".join(section(policyopt.solve, "Args").split())


def run_examples(name, docstring):
    examples = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    skipped = [example.source for example in examples.examples if example.options.get(doctest.SKIP)]
    # Only `serve` blocks.
    assert all(name == "serve" and source.startswith("policyopt.serve(") for source in skipped)
    report = []
    failed, attempted = doctest.DocTestRunner().run(examples, out=report.append)
    assert not failed, "".join(report)
    return attempted


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>> " in section(PUBLIC[name], "Example")
    assert run_examples(name, docstring_of(PUBLIC[name]))
    if name in CLASSES:
        for method_name, method in inspect.getmembers(CLASSES[name], inspect.isfunction):
            if method.__module__.startswith("policyopt."):
                run_examples(f"{name}.{method_name}", docstring_of(method))
