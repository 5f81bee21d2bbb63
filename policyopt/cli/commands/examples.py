"""The command `policyopt examples`."""

import json as json_text
import os
from pathlib import Path
from typing import Annotated

from rich.table import Table
from rich.text import Text
from typer import Argument, Option

from policyopt.cli.console import say, show
from policyopt.io import shipped
from policyopt.io.folder import write_new
from policyopt.io.text import read_text, read_toml
from policyopt.problem.errors import ProblemError, unknown


def examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to show or copy.")] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Copy it here, or all of them if none is named.")
    ] = None,
    json: Annotated[bool, Option("--json", help="List names, titles and policies as JSON.")] = False,
) -> None:
    """List the shipped problems, or show or copy one."""
    chosen = shipped.examples()
    if name is not None:
        name = name.removesuffix(".toml")
        if name not in chosen:
            raise ProblemError(unknown("example", name, chosen))
        chosen = {name: chosen[name]}
    if out is not None:
        _copy(list(chosen.values()), out)
    if json:
        print(json_text.dumps({"examples": [_entry(path) for path in chosen.values()]}, indent=2))
    elif out is None and name is not None:
        print(read_text(chosen[name]), end="")
    elif out is None:
        _list(list(chosen.values()))


def _entry(path: Path) -> dict[str, object]:
    """An example's name, title and policies, read without compiling it."""
    tables = read_toml(path)
    return {"name": path.stem, "title": tables.get("title", ""), "policies": list(tables.get("policies", ()))}


def _list(paths: list[Path]) -> None:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold", no_wrap=True)
    for path in paths:
        table.add_row(Text(path.stem), Text(str(_entry(path)["title"])))
    show(table)
    print("\nRun one:           policyopt solve NAME\nCopy one to edit:  policyopt examples NAME --out DIR")


def _copy(paths: list[Path], out: Path) -> None:
    """Copy examples into a folder, with the files that they use."""
    from policyopt.io.problem_file import files_needed

    files = {os.path.relpath(file, path.parent): file.read_bytes() for path in paths for file in files_needed(path)}
    say(f"Wrote {', '.join(map(str, write_new(out, files)))}")
