"""Running the papers' experiments and contests, and gathering them into one answer."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.progress import Progress
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.executor import Failed, Task, run_all
from policyopt.studies.reproduce import delay, relay, seirs, sirdi, sis
from policyopt.studies.reproduce.contest import contest
from policyopt.studies.reproduce.experiment import Findings, Recipe
from policyopt.studies.reproduce.reproduction import Contest, Panel, Paper, Reproduction

RECIPES = {
    "sis": sis.RECIPE,
    "delay": delay.RECIPE,
    "seirs": seirs.RECIPE,
    "relay": relay.RECIPE,
    "sirdi": sirdi.RECIPE,
}
_BY_CATALOGUE_NAME = {
    **dict.fromkeys(("delay_sir", "delay_sirs", "delay_sir_cohort", "delay_sirs_cohort"), "delay"),
    "seirs_no_immunity": "seirs",
    "sir_births": "relay",
    "irdi": "sirdi",
}

Piece = Findings | Contest


def recipes_for(model: str | None) -> dict[str, Recipe]:
    if model is None:
        return RECIPES
    name = _BY_CATALOGUE_NAME.get(str(model), str(model))
    if name not in RECIPES:
        raise ProblemError(unknown("paper", name, RECIPES), "model")
    return {name: RECIPES[name]}


def reproduce(recipes: Mapping[str, Recipe], options: Mapping[str, int], jobs: int, progress: Progress) -> Reproduction:
    tasks = {model: dict(_tasks(model, recipe, options)) for model, recipe in recipes.items()}
    done = run_all({name: task for own in tasks.values() for name, task in own.items()}, jobs, progress)
    faults = [
        Notice(code=Code.FAILED, message=f"{name}: {fault}") for name, own in done.items() if (fault := _fault(own))
    ]
    return Reproduction(
        status="failed" if faults else "solved",
        options=dict(options),
        warnings=faults,
        papers=[_paper(model, recipe, [done[name] for name in tasks[model]]) for model, recipe in recipes.items()],
    )


def panels_of(model: str) -> list[Panel]:
    """A paper's figures alone, since a saved answer leaves them out."""
    (recipe,) = recipes_for(model).values()
    return [panel for experiment in recipe.experiments for panel in experiment().panels]


def _tasks(model: str, recipe: Recipe, options: Mapping[str, int]) -> Iterator[tuple[str, Task[Piece]]]:
    for experiment in recipe.experiments:
        yield f"{model}, {experiment.__name__.replace('_', ' ')}", partial(_run, experiment)
    for challenge in recipe.challenges:
        yield f"{model}, {challenge.title}", partial(contest, challenge, options)


def _run(experiment: Callable[[], Findings], _: Progress) -> Findings:
    return experiment()


def _fault(piece: Piece | Failed) -> str:
    if isinstance(piece, Failed):
        return piece.message
    if isinstance(piece, Contest):
        if "failed" in (piece.published.status, piece.optimised.status):
            return "a policy's figures could not be verified"
        if piece.optimised.status == "infeasible":
            return "the search found no plan that meets the constraints; raise --trials"
    return ""


def _paper(model: str, recipe: Recipe, pieces: Sequence[Piece | Failed]) -> Paper:
    findings = [piece for piece in pieces if isinstance(piece, Findings)]
    return Paper(
        model=model,
        title=recipe.title,
        source=recipe.source,
        remarks=recipe.remarks,
        rows=[row for own in findings for row in own.rows],
        panels=[panel for own in findings for panel in own.panels],
        contests=[piece for piece in pieces if isinstance(piece, Contest) and not _fault(piece)],
    )
