"""`policyopt sweep`."""

from typing import Annotated

from typer import Option

import policyopt
from policyopt.cli import options
from policyopt.cli.answer import answer
from policyopt.problem.errors import ProblemError

Vary = Annotated[
    list[str] | None,
    Option(
        "--vary",
        metavar="NAME=VALUES",
        help="LOW:HIGH:COUNT, or a list A,B,C. Twice gives a heat map. Default: the file's scenarios.",
    ),
]
Hold = Annotated[bool, Option("--hold", help="Keep the best plan of the problem as stated, and only replay it.")]


def sweep(
    file: options.File,
    vary: Vary = None,
    hold: Hold = False,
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
    """Solve across a range of values, or across the file's scenarios."""
    from policyopt.studies.sweep.answer import Sweep

    values = options.settings(set)
    answer(
        Sweep,
        lambda progress: policyopt.sweep(
            file,
            vary=_axes(vary),
            hold=hold,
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


def _axes(given: list[str] | None) -> dict[str, str]:
    axes: dict[str, str] = {}
    for text in given or ():
        name, _, values = (part.strip() for part in text.partition("="))
        if not name or not values:
            raise ProblemError(
                f"expected NAME=LOW:HIGH:COUNT or NAME=A,B,C, as in beta=0.2:0.4:5, not {text!r}", "--vary"
            )
        if name in axes:
            raise ProblemError(f"{name} is given twice; keep one", "--vary")
        axes[name] = values
    return axes
