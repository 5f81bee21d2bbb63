"""The list of commands."""

from typing import Annotated

import typer

import policyopt
from policyopt.cli.compare import compare
from policyopt.cli.examples import examples
from policyopt.cli.simulate import simulate
from policyopt.cli.solve import solve

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (solve, simulate, compare, examples):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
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

    Exit status: 0 an answer; 2 bad input; 3 no policy found that meets the constraints; 4 a solver or the
    check failed.
    """
