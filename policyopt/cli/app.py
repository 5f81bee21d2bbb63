"""The command line, made of the files in `commands/`."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

import policyopt
from policyopt.cli import commands

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name in dict.fromkeys(("solve", "simulate", *(module.name for module in iter_modules(commands.__path__)))):
    app.command()(getattr(import_module(f"{commands.__name__}.{name}"), name))


def _show_version(requested: bool) -> None:
    if requested:
        print(f"policyopt {policyopt.__version__}")
        raise typer.Exit


@app.callback()
def _policyopt(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the best policy against an epidemic, and check it with a separate simulator.

    Try: policyopt solve hospital_cap --out out

    It exits with 0 on an answer, 2 on bad input, 3 if every plan found breaks a constraint, and 4 on a failure
    to solve or to verify.
    """
