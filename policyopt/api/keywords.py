"""The arguments that several public functions share: their place in a signature, and their entries in a docstring."""

import inspect
import math
import re
import textwrap
from collections.abc import Callable
from functools import wraps
from inspect import Parameter
from typing import Any, TypeVar, cast

from policyopt.api.no_effect import with_warnings
from policyopt.optimize.cut_short import study_notice
from policyopt.optimize.options import OPTIONS, SolveKeywords, check_options
from policyopt.problem.deadline import limited
from policyopt.results.result import Result

Function = TypeVar("Function", bound=Callable[..., Any])

_HELP = {
    "problem": "A `Problem`, the path of a problem file, or the name of a shipped example.",
    "policy": 'One of the problem\'s policies, or "none" for doing nothing. Default: its first.',
    "set": "A number, expression or date for each name to change: a parameter, a compartment (for its initial value), "
    "`horizon`, `aftermath`, `today`, or a decision, which is then fixed.",
    "scenario": "One of the problem's scenarios, whose values are taken. `set` overrides them.",
    "minimize": "An expression to make as small as possible in place of the costs, which are then reported as outputs.",
    "maximize": "An expression to make as large as possible in place of the costs. The `objective` is its negative.",
    "require": 'A further constraint, such as "peak(I) <= 0.05", or a list of them.',
    "progress": "Called with a short sentence whenever the work moves on.",
    **{name: declaration.help for name, declaration in OPTIONS.items()},
    # Reading a table
    "first": "The first date or day to use.",
    "last": "The last date or day to use.",
    "where": 'Keeps the rows with these values, as in {"country": "Italy"}, "country=Italy" or "Italy".',
    "sum_rows": "Whether to add up the rows kept for each date, such as a country's regions.",
    "time": "The column of dates, weeks or day numbers. By default it is worked out from the table.",
    "sheet": "A workbook's sheet, by name or number.",
    "encoding": 'A legacy code page, such as "cp1251".',
    "delimiter": 'What separates cells: a character, "tab" or "space".',
    "decimal": 'The decimal mark: "." or ",".',
    "date_order": 'How to read 01/02/20: "dmy", "mdy" or "ymd".',
}

_ARGS_SECTION = re.compile(r"^Args:\n((?: {4}.*\n)*)", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}\*?(\w+): .*\n(?: {8}.*\n)*", re.MULTILINE)
_DOCSTRING_WIDTH = 116


def with_shared_help(function: Function) -> Function:
    """Complete a docstring's `Args:` with an entry for each shared argument that it does not explain itself."""
    docstring = inspect.cleandoc(function.__doc__ or "")
    section = _ARGS_SECTION.search(docstring)
    if section is None:  # `python -OO` drops docstrings
        return function
    written = {entry[1]: entry[0] for entry in _ENTRY.finditer(section[1])}
    entries = [written.get(name) or _shared_entry(name) for name in inspect.signature(function).parameters]
    function.__doc__ = docstring[: section.start(1)] + "".join(entries) + docstring[section.end(1) :]
    return function


def _shared_entry(name: str) -> str:
    entry = f"{name}: {_HELP[name]}"
    return textwrap.fill(entry, _DOCSTRING_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8) + "\n"


def takes_solve_options(function: Function) -> Function:
    """Spell out a function's `**options: Unpack[SolveKeywords]` in its signature and its docstring.

    The function receives only the options that have a value, each checked. Any other keyword is a TypeError. The
    whole call runs under its `time_limit`, and the answer of a study that this cuts short gets a warning.
    """
    declared = inspect.signature(function)
    named = [parameter for parameter in declared.parameters.values() if parameter.kind is not Parameter.VAR_KEYWORD]
    options = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=SolveKeywords.__annotations__[name])
        for name in OPTIONS
    ]
    signature = declared.replace(parameters=[*named, *options])

    @wraps(function)
    def with_checked_options(*arguments: object, **keywords: object) -> object:
        for name in keywords:
            if name not in signature.parameters:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
        others = {name: value for name, value in keywords.items() if name not in OPTIONS}
        checked = check_options(keywords)
        with limited(seconds=checked.get("time_limit", math.inf)) as deadline:
            answer = function(*arguments, **others, **checked)
        if deadline.reached and not isinstance(answer, Result):  # a result has the warning of its own search
            return with_warnings(answer, [study_notice()])
        return answer

    with_checked_options.__signature__ = signature  # type: ignore[attr-defined]
    return with_shared_help(cast(Function, with_checked_options))
