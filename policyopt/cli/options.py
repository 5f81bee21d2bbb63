"""The options that commands share. Each is named as the keyword of the Python function that it is passed to."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from policyopt.optimize.options import OPTIONS
from policyopt.problem.errors import ProblemError
from policyopt.problem.spelling import flag

Command = TypeVar("Command", bound=Callable[..., None])

File = Annotated[str, Argument(metavar="FILE", help="A problem file, or the name of a shipped example.")]
Policy = Annotated[
    str | None, Option("--policy", metavar="NAME", help="One of the file's policies. Default: its first.")
]


def _option(keyword: str, type: Any, metavar: str | None, help: str, default: object = None) -> Parameter:
    """A parameter that Typer turns into the keyword's flag."""
    annotation = Annotated[type | None, Option(flag(keyword), metavar=metavar, help=help)]
    return Parameter(keyword, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


SET = _option(
    "set",
    list[str],
    "NAME=VALUE",
    "Change a parameter, an initial value, horizon or aftermath, or fix a decision. Repeatable.",
)
SCENARIO = _option("scenario", str, "NAME", "Take the values of one of the file's scenarios.")
REQUIRE = _option("require", list[str], "COMPARISON", "Add a constraint, such as 'peak(I) <= 0.05'. Repeatable.")
QUESTION = (
    SET,
    SCENARIO,
    _option("minimize", str, "EXPR", "Make this as small as possible, in place of the costs."),
    _option("maximize", str, "EXPR", "Make this as large as possible, in place of the costs."),
    REQUIRE,
)
"""The options that ask another question of the same file."""

OUTPUT = (
    _option("json", bool, None, "Print the result as JSON, alone on standard output.", default=False),
    _option("out", Path, "DIR", "Write the result, its tables and its figure here."),
)

_SOLVING = {name: _option(name, option.type, option.metavar, option.help) for name, option in OPTIONS.items()}
SOLVING = tuple(_SOLVING.values())
SEED = _SOLVING["seed"]
TOLERANCE = _SOLVING["tolerance"]

TABLE = (
    _option("first", str, "DATE", "The first date (2020-03-31) or day to use."),
    _option("last", str, "DATE", "The last date or day to use."),
    _option("where", list[str], "[COLUMN=]VALUE", "Keep the rows with this value, such as a country. Repeatable."),
    _option("sum_rows", bool, None, "Add up the rows kept for each date, such as a country's regions."),
    _option("time", str, "COLUMN", "The column of dates, weeks or day numbers."),
    _option("sheet", str, "NAME", "A workbook's sheet, by name or number."),
    _option("encoding", str, "NAME", "A legacy code page, such as cp1251."),
    _option("delimiter", str, "SIGN", "What separates cells: a character, tab or space."),
    _option("decimal", str, "SIGN", "The decimal mark: '.' or ','."),
    _option("date_order", str, "ORDER", "How to read 01/02/20: dmy, mdy or ymd."),
)
"""The options of every command that reads a table."""


def takes(*shared: Parameter) -> Callable[[Command], Command]:
    """Give a command these options after its own. It receives them in its `**shared`."""

    def add_options(command: Command) -> Command:
        signature = inspect.signature(command)
        named = [each for each in signature.parameters.values() if each.kind is not Parameter.VAR_KEYWORD]
        command.__signature__ = signature.replace(parameters=[*named, *shared])  # type: ignore[attr-defined]
        return command

    return add_options


def parse_pairs(texts: list[str] | None, keyword: str, form: str) -> dict[str, str]:
    """The text after each name of a repeatable option NAME=TEXT. `form` shows the user what is expected."""
    pairs: dict[str, str] = {}
    for pair in texts or ():
        name, _, text = (part.strip() for part in pair.partition("="))
        if not name or not text:
            raise ProblemError(f"expected {form}, not {pair!r}", flag(keyword))
        if name in pairs:
            raise ProblemError(f"{name} is given twice; keep one", flag(keyword))
        pairs[name] = text
    return pairs


def parse_values(texts: list[str] | None) -> dict[str, float | str]:
    """The values of every --set: a number where the text is one, and otherwise an expression or a date."""
    values: dict[str, float | str] = {}
    for name, text in parse_pairs(texts, "set", "NAME=VALUE, as in beta=0.3").items():
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = text
    return values
