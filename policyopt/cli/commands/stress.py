"""The command `policyopt stress`."""

from typing import Annotated, Any

from typer import Argument, Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run

Source = Annotated[str, Argument(metavar="FILE", help="A problem file, a shipped example, or a saved result.")]
Plan = Annotated[
    str | None, Option("--plan", metavar="RESULT", help="Try this saved plan. Default: the policy's best.")
]
Samples = Annotated[int | None, Option("--samples", metavar="N", help="How many samples to run. Default: 1,000.")]


@options.takes(*options.QUESTION, *options.OUTPUT, *options.SOLVING)
def stress(
    file: Source, policy: options.Policy = None, plan: Plan = None, samples: Samples = None, **shared: Any
) -> None:
    """Try one plan in many samples of what is uncertain."""
    run(policyopt.stress, policyopt.Stress, file, policy=policy, plan=plan, samples=samples, **shared)
