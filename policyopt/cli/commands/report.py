"""The command `policyopt report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import policyopt
from policyopt.cli.console import say

Saved = Annotated[Path, Argument(metavar="SAVED", help="A folder that --out wrote, or a file that --json printed.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="Write here. It may be the saved folder itself.")]


def report(saved: Saved, out: Out) -> None:
    """Write report.html and the other files again from a saved result, without solving."""
    written = policyopt.save(policyopt.load_result(saved), out)
    say(f"Wrote {', '.join(path.name for path in written)} in {out}")
