"""The command `policyopt fit`."""

from typing import Annotated, Any

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import run

Data = Annotated[str | None, Option("--data", metavar="TABLE", help="A CSV, TSV or xlsx table over time.")]
Observe = Annotated[
    list[str] | None,
    Option(
        "--observe",
        metavar="EXPR=COLUMN",
        help="What a column holds: I=in_bed for a current number, 'new(infection)=cases' for each period's counts, "
        "'total(infection)=cases' for a running total. Repeatable.",
    ),
]
Estimate = Annotated[
    list[str] | None,
    Option(
        "--estimate",
        metavar="NAME[=MIN:MAX]",
        help="A parameter, an initial value, a value of a history, or a past policy's decision. Repeatable.",
    ),
]
Loss = Annotated[str | None, Option("--loss", metavar="NAME", help="squares (default), poisson or negative-binomial.")]
InForce = Annotated[str | None, Option("--policy", metavar="NAME", help="The policy that was in force. Default: none.")]
DatesMark = Annotated[
    str | None,
    Option("--dates-mark", metavar="END", help="Whether a date is the end (default) or start of the period counted."),
]
Starts = Annotated[int | None, Option("--starts", metavar="N", help="How many starts the search makes. Default: 6.")]
Samples = Annotated[
    int | None, Option("--samples", metavar="N", help="Joint samples for the fitted problem, or 0. Default: 400.")
]


@options.takes(options.SET, options.SCENARIO, *options.TABLE, *options.OUTPUT, options.SEED)
def fit(
    file: options.File,
    data: Data = None,
    observe: Observe = None,
    estimate: Estimate = None,
    loss: Loss = None,
    policy: InForce = None,
    dates_mark: DatesMark = None,
    starts: Starts = None,
    samples: Samples = None,
    **shared: Any,
) -> None:
    """Estimate a model's numbers from data, and make the problem ready to plan from today."""
    run(
        policyopt.fit,
        policyopt.Fitted,
        file,
        data=data,
        observe=observe or None,
        estimate=estimate or None,
        loss=loss,
        policy=policy,
        dates_mark=dates_mark,
        starts=starts,
        samples=samples,
        **shared,
    )
