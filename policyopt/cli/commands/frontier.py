"""`policyopt frontier`."""

from typing import Annotated

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer

Costs = Annotated[
    list[str] | None,
    Option(
        "--cost", metavar="EXPR", help="Give it twice: what to avert, then what that costs. Default: the file's two."
    ),
]
Points = Annotated[int | None, Option("--points", metavar="N", help="How many plans to seek a policy. Default: 12.")]
Policies = Annotated[
    list[str] | None, Option("--policy", metavar="NAME", help="A policy to trace. Repeatable. Default: the first.")
]


def frontier(
    file: options.File,
    cost: Costs = None,
    points: Points = None,
    policy: Policies = None,
    set: options.Set = None,
    scenario: options.Scenario = None,
    require: options.Require = None,
    json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    tolerance: options.Tolerance = None,
    trials: options.Trials = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    storage: options.Storage = None,
) -> None:
    """Show the trade-off between two costs: the Pareto front."""
    from policyopt.studies.frontier.answer import Frontier

    values = options.settings(set)
    answer(
        Frontier,
        lambda progress: policyopt.frontier(
            file,
            costs=cost,
            points=points,
            policy=policy,
            set=values,
            scenario=scenario,
            require=require,
            seed=seed,
            tolerance=tolerance,
            trials=trials,
            jobs=jobs,
            scheduler=scheduler,
            storage=storage,
            progress=progress,
        ),
        file=file,
        json=json,
        out=out,
    )
