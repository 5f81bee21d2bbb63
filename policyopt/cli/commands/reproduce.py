"""`policyopt reproduce`."""

from typing import Annotated

from typer import Argument

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer

Model = Annotated[
    str | None, Argument(metavar="MODEL", help="sis, delay, seirs, relay or sirdi. Default: all five, in minutes.")
]


def reproduce(
    model: Model = None,
    json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    trials: options.Trials = None,
    jobs: options.Jobs = None,
) -> None:
    """Redo the papers' figures and numbers, and optimise their policies."""
    from policyopt.studies.reproduce.reproduction import Reproduction

    answer(
        Reproduction,
        lambda progress: policyopt.reproduce(model, seed=seed, trials=trials, jobs=jobs, progress=progress),
        file="",
        json=json,
        out=out,
    )
