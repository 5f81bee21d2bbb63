"""The command `policyopt serve`."""

from typing import Annotated

from typer import Argument, Option

import policyopt


def serve(
    file: Annotated[
        str | None, Argument(metavar="[FILE]", help="A problem file, or a shipped problem's name, to open with.")
    ] = None,
    host: Annotated[
        str, Option("--host", metavar="ADDRESS", help="Listen here. Any but the default may let others in.")
    ] = "127.0.0.1",
    port: Annotated[int, Option("--port", metavar="N", help="Listen on this port; 0 takes any free one.")] = 8501,
) -> None:
    """Explore problems on a page in the browser, with no file to edit."""
    policyopt.serve(file, host=host, port=port)
