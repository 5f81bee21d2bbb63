"""The list of the kinds of answer."""

from typing import Any

from policyopt.problem.result import Result
from policyopt.report.comparison import COMPARISON
from policyopt.report.kind import Answer, Kind
from policyopt.report.result import RESULT
from policyopt.studies.compare.comparison import Comparison

_KINDS: dict[type, Kind[Any]] = {Result: RESULT, Comparison: COMPARISON}


def kind_of(of_type: type[Answer]) -> Kind[Answer]:
    for base in of_type.__mro__:
        if base in _KINDS:
            return _KINDS[base]
    raise TypeError(f"expected an answer such as solve returns, not a {of_type.__name__}")
