"""`reproduce`."""

from policyopt.api.shared import checked_options, interruptible
from policyopt.problem.progress import Progress, silent
from policyopt.studies.reproduce.reproduction import Reproduction


def reproduce(
    model: str | None = None,
    *,
    seed: int | None = None,
    trials: int | None = None,
    jobs: int | None = None,
    progress: Progress = silent,
) -> Reproduction:
    """A paper's figures and numbers computed afresh, and its policy beside an optimised one. By default, all five.

    `model` is "sis", "delay", "seirs", "relay" or "sirdi", or the catalogue name of a paper's model. `seed` and
    `trials` steer the searches. `save` writes the figures. A part that fails raises no error: look at `status`.
    """
    options = checked_options(seed=seed, trials=trials, jobs=jobs)
    workers = options.pop("jobs", 1)
    from policyopt.studies.reproduce import study

    with interruptible(progress) as report:
        return study.reproduce(study.recipes_for(model), options, workers, report)
