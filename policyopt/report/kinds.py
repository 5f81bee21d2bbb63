"""Finding how to show an answer. One whose `kind` is "sweep" is shown by `KIND` in `report/sweep/`."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from policyopt.problem.errors import ProblemError, shown
from policyopt.report.kind import Answer, Kind
from policyopt.results.result import Part, Result


def kind_named(name: str) -> Kind[Any]:
    """The Kind of the answers whose `kind` field is `name`."""
    package = f"policyopt.report.{name}"
    kind = getattr(import_module(package), "KIND", None) if name.isidentifier() and find_spec(package) else None
    if not isinstance(kind, Kind):
        raise ProblemError(f"this version cannot read a saved {shown(name)}; upgrade policyopt", "kind")
    return kind


def kind_of(of_type: type[Answer]) -> Kind[Answer]:
    """The Kind of a class of answer."""
    if issubclass(of_type, Part) and "kind" in of_type.model_fields:
        return kind_named(of_type.model_fields["kind"].default)
    if issubclass(of_type, Result):
        return kind_named("result")
    raise TypeError(f"expected an answer such as solve returns, not a {of_type.__name__}")
