"""`policyopt sensitivity`."""

from typing import Annotated

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer

Parameters = Annotated[
    list[str] | None, Option("--parameter", metavar="NAME", help="A parameter to change. Repeatable. Default: all.")
]
Change = Annotated[
    float | None, Option("--change", metavar="SHARE", help="How far to lower and raise each. Default: 0.1.")
]
Late = Annotated[float | None, Option("--late", metavar="TIME", help="How late the late start is. Default: a week.")]


def sensitivity(
    file: options.File,
    parameter: Parameters = None,
    change: Change = None,
    late: Late = None,
    policy: options.Policy = None,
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
    scheduler: options.Scheduler = None,
    storage: options.Storage = None,
) -> None:
    """Show what the best cost depends on: parameters, limits and a late start."""
    from policyopt.studies.sensitivity.answer import Sensitivity

    values = options.settings(set)
    answer(
        Sensitivity,
        lambda progress: policyopt.sensitivity(
            file,
            parameters=parameter,
            change=change,
            late=late,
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
            scheduler=scheduler,
            storage=storage,
            progress=progress,
        ),
        file=file,
        json=json,
        out=out,
    )
