"""The options that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from policyopt.problem.errors import ProblemError

File = Annotated[str, Argument(metavar="FILE", help="A problem file, or the name of a shipped example.")]
Policy = Annotated[
    str | None, Option("--policy", metavar="NAME", help="One of the file's policies. Default: its first.")
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, an initial value, horizon or aftermath, or fix a decision. Repeatable.",
    ),
]
Scenario = Annotated[
    str | None, Option("--scenario", metavar="NAME", help="Take the values of one of the file's scenarios.")
]
Minimize = Annotated[
    str | None, Option("--minimize", metavar="EXPR", help="Make this as small as possible, in place of the costs.")
]
Maximize = Annotated[
    str | None, Option("--maximize", metavar="EXPR", help="Make this as large as possible, in place of the costs.")
]
Require = Annotated[
    list[str] | None,
    Option("--require", metavar="COMPARISON", help="Add a constraint, such as 'peak(I) <= 0.05'. Repeatable."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, alone on standard output.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write the result, its tables and its figure here.")]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="The same seed gives the same answer. Default: 0.")]
Tolerance = Annotated[
    float | None,
    Option("--tolerance", metavar="X", help="How close to the optimum to aim, as a share. Default: 1e-4."),
]
Trials = Annotated[int | None, Option("--trials", metavar="N", help="How many trials a search over decisions runs.")]
Jobs = Annotated[int | None, Option("--jobs", metavar="N", help="How many processes to use. Default: 1.")]
Storage = Annotated[
    str | None,
    Option("--storage", metavar="FILE", help="Keep finished work here, to resume after an interruption."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run the solves on this Dask cluster instead.")
]


def settings(given: list[str] | None) -> dict[str, float | str]:
    """The values of every --set."""
    values: dict[str, float | str] = {}
    for setting in given or ():
        name, _, text = (part.strip() for part in setting.partition("="))
        if not name or not text:
            raise ProblemError(f"expected NAME=VALUE, as in beta=0.3, not {setting!r}", "--set")
        if name in values:
            raise ProblemError(f"{name} is given twice; keep one", "--set")
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = text
    return values
