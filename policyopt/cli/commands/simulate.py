"""`policyopt simulate`."""

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer
from policyopt.cli.console import say


def simulate(
    file: options.File,
    policy: options.Policy = None,
    set: options.Set = None,
    scenario: options.Scenario = None,
    require: options.Require = None,
    json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    tolerance: options.Tolerance = None,
) -> None:
    """Show what a fixed plan does. Fix any decisions with --set."""
    values = options.settings(set)
    for option, given in (("--seed", seed), ("--tolerance", tolerance)):
        if given is not None:
            say(f"warning: {option} has no effect, since simulate optimises nothing")
    answer(
        policyopt.Result,
        lambda progress: policyopt.simulate(
            file, policy=policy, set=values, scenario=scenario, require=require, progress=progress
        ),
        file=file,
        json=json,
        out=out,
    )
