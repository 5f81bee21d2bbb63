"""The public function `reproduce`."""

from typing import Unpack

from policyopt.api.keywords import takes_solve_options
from policyopt.api.no_effect import MANY_SOLVES, unused_options, with_warnings, work_of
from policyopt.api.shared import interruptible
from policyopt.optimize.options import SolveKeywords
from policyopt.problem.progress import Progress, silent
from policyopt.studies.reproduce.reproduction import Reproduction


@takes_solve_options
def reproduce(
    model: str | None = None, *, progress: Progress = silent, **options: Unpack[SolveKeywords]
) -> Reproduction:
    """Compute a paper's figures and numbers afresh, and set its policy beside an optimised one.

    Args:
        model: "sis", "delay", "seirs", "relay" or "sirdi", or the catalogue name of a paper's model. Default: all
            five, which takes minutes.

    Returns:
        Each paper's numbers beside the computed ones. `save` writes the figures. A part that fails raises no error:
        look at `status`.

    Raises:
        ProblemError: If there is no such paper, or an option cannot be used.

    Example:
        >>> import policyopt
        >>> (paper,) = policyopt.reproduce("sirdi", trials=8).papers
        >>> paper.model, paper.contests[0].saving > 0
        ('sirdi', True)
    """
    from policyopt.studies.reproduce import study

    recipes = study.recipes_for(model)
    work = MANY_SOLVES
    for recipe in recipes.values():
        for challenge in recipe.challenges:
            work |= work_of(challenge.problem(), challenge.optimised)
    unused = unused_options(options, work, "no policy that is optimised has decisions to search")
    with interruptible(progress) as report:
        return with_warnings(study.reproduce(recipes, options, report), unused)
