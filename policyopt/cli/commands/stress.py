"""`policyopt stress`."""

from typing import Annotated

from typer import Argument, Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer

Source = Annotated[str, Argument(metavar="FILE", help="A problem file, a shipped example, or a saved result.")]
Plan = Annotated[
    str | None, Option("--plan", metavar="RESULT", help="Try this saved plan. Default: the policy's best.")
]
Samples = Annotated[int | None, Option("--samples", metavar="N", help="How many samples to run. Default: 1,000.")]


def stress(
    file: Source,
    policy: options.Policy = None,
    plan: Plan = None,
    samples: Samples = None,
    set: options.Set = None,
    scenario: options.Scenario = None,
    minimize: options.Minimize = None,
    maximize: options.Maximize = None,
    require: options.Require = None,
    json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Try one plan in many samples of what is uncertain."""
    from policyopt.studies.stress.answer import Stress

    values = options.settings(set)
    answer(
        Stress,
        lambda progress: policyopt.stress(
            file,
            policy=policy,
            plan=plan,
            set=values,
            scenario=scenario,
            minimize=minimize,
            maximize=maximize,
            require=require,
            samples=samples,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        ),
        file=file,
        json=json,
        out=out,
    )
