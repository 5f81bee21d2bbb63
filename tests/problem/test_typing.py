"""Constructors declare their arguments to type checkers apart from their fields; the two must agree."""

import ast
import inspect

import pytest

from policyopt.problem.problem import Problem
from policyopt.problem.schema.model import History, Model, Transfer
from policyopt.problem.schema.policy import Control, Decision, Isolation, Measure, Policy


@pytest.mark.parametrize("record", [History, Model, Transfer, Control, Decision, Isolation, Measure, Policy, Problem])
def test_declared_arguments_are_the_fields(record):
    parts = ast.walk(ast.parse(inspect.getsource(record)))
    (declared,) = (part.args for part in parts if isinstance(part, ast.FunctionDef) and part.name == "__init__")
    pairs = zip(declared.kwonlyargs, declared.kw_defaults, strict=True)
    required = {argument.arg: default is None for argument, default in pairs}
    assert required == {name: field.is_required() for name, field in record.model_fields.items()}
