"""`policyopt compare`."""

from typing import Annotated

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer

Policies = Annotated[
    list[str] | None, Option("--policy", metavar="NAME", help="A policy to compare. Repeatable. Default: all.")
]


def compare(
    file: options.File,
    policy: Policies = None,
    set: options.Set = None,
    scenario: options.Scenario = None,
    minimize: options.Minimize = None,
    maximize: options.Maximize = None,
    require: options.Require = None,
    json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    tolerance: options.Tolerance = None,
    trials: options.Trials = None,
    jobs: options.Jobs = None,
    storage: options.Storage = None,
) -> None:
    """Rank every policy at its best, with the price of its simplicity."""
    values = options.settings(set)
    answer(
        policyopt.Comparison,
        lambda progress: policyopt.compare(
            file,
            policy=policy,
            set=values,
            scenario=scenario,
            minimize=minimize,
            maximize=maximize,
            require=require,
            seed=seed,
            tolerance=tolerance,
            trials=trials,
            jobs=jobs,
            storage=storage,
            progress=progress,
        ),
        file=file,
        json=json,
        out=out,
    )
