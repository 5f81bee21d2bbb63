"""`policyopt solve`."""

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer


def solve(
    file: options.File,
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
    storage: options.Storage = None,
) -> None:
    """Find the best plan of one policy, and check it."""
    values = options.settings(set)
    answer(
        policyopt.Result,
        lambda progress: policyopt.solve(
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
