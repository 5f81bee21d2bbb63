"""Running the papers' experiments and contests, and gathering them into one answer."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from policyopt.optimize.options import OPTIONS, SolveOptions
from policyopt.optimize.replay import versions, with_trajectories
from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.progress import Progress
from policyopt.results.result import Notice, search_was_cut_short
from policyopt.results.warnings import Code
from policyopt.studies.checkpoint import Checkpoint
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

Output = Findings | Contest
"""What one task gives: an experiment its findings, or a challenge its contest."""


def recipes_for(model: str | None) -> dict[str, Recipe]:
    """The recipe of the paper with this name or this catalogue model, or those of all the papers."""
    if model is None:
        return RECIPES
    name = _BY_CATALOGUE_NAME.get(str(model), str(model))
    if name not in RECIPES:
        raise ProblemError(unknown("paper", name, RECIPES), "model")
    return {name: RECIPES[name]}


def reproduce(recipes: Mapping[str, Recipe], given: Mapping[str, Any], progress: Progress) -> Reproduction:
    """Run every experiment and contest of some papers. `given` holds the options of a solve that the user gave."""
    options = SolveOptions(**given)
    search_options = {name: value for name, value in given.items() if OPTIONS[name].changes_answer}
    by_paper = {model: _tasks(model, recipe, search_options) for model, recipe in recipes.items()}
    tasks = {name: task for paper_tasks in by_paper.values() for name, task in paper_tasks.items()}
    checkpoint = None
    if options.storage is not None:
        checkpoint = _ContestCheckpoint(options.storage, search_options)
    experiments = [name for name, task in tasks.items() if isinstance(task, partial) and task.func is _run_experiment]
    outputs = run_all(
        tasks, options.jobs, progress, scheduler=options.scheduler, checkpoint=checkpoint, searchless=experiments
    )
    warnings = [
        Notice(code=Code.FAILED, message=f"{name}: {fault}", data={"part": name, "cause": fault})
        for name, output in outputs.items()
        if (fault := _fault(output))
    ]
    papers = [_paper(model, recipe, [outputs[name] for name in by_paper[model]]) for model, recipe in recipes.items()]
    return Reproduction(
        status="failed" if warnings else "solved", options=search_options, warnings=warnings, papers=papers
    )


def panels_of(model: str) -> list[Panel]:
    """A paper's figures alone, since a saved answer leaves them out."""
    (recipe,) = recipes_for(model).values()
    return [panel for experiment in recipe.experiments for panel in experiment().panels]


class _ContestCheckpoint(Checkpoint[Any]):
    """Stores each finished contest. An experiment is run again, since it optimises nothing and holds figures."""

    def __init__(self, storage: str | Path, search_options: Mapping[str, Any]) -> None:
        # The problems are shipped ones, so the version stands for them.
        key = json.dumps(["reproduce", search_options, versions()], sort_keys=True)
        super().__init__(storage, key, Contest.to_json, _load_contest)

    def write(self, task: str, answer: Output) -> None:
        if isinstance(answer, Contest):
            super().write(task, answer)


def _load_contest(text: str) -> Contest:
    """A contest from its JSON, with its trajectories replayed."""
    stored = Contest.model_validate_json(text)
    results = {"published": with_trajectories(stored.published), "optimised": with_trajectories(stored.optimised)}
    return stored.model_copy(update=results)


def _tasks(model: str, recipe: Recipe, search_options: Mapping[str, Any]) -> dict[str, Task[Output]]:
    """A task for each of a paper's experiments and challenges, by the name that the user is shown."""
    tasks: dict[str, Task[Output]] = {}
    for experiment in recipe.experiments:
        tasks[f"{model}, {experiment.__name__.replace('_', ' ')}"] = partial(_run_experiment, experiment)
    for challenge in recipe.challenges:
        tasks[f"{model}, {challenge.title}"] = partial(contest, challenge, search_options)
    return tasks


def _run_experiment(experiment: Callable[[], Findings], _: Progress) -> Findings:
    return experiment()


def _fault(output: Output | Failed) -> str:
    """Why a task's output cannot be used. Empty if it can."""
    if isinstance(output, Failed):
        return output.message
    if isinstance(output, Contest):
        if "failed" in (output.published.status, output.optimised.status):
            return "a policy's figures could not be verified"
        if output.optimised.status == "infeasible":
            remedy = "it was cut short" if search_was_cut_short(output.optimised.warnings) else "raise --trials"
            return "the search found no plan that meets the constraints; " + remedy
    return ""


def _paper(model: str, recipe: Recipe, outputs: Sequence[Output | Failed]) -> Paper:
    """One paper's part of the answer, without what failed."""
    experiments = [output for output in outputs if isinstance(output, Findings)]
    return Paper(
        model=model,
        title=recipe.title,
        source=recipe.source,
        remarks=recipe.remarks,
        rows=[row for findings in experiments for row in findings.rows],
        panels=[panel for findings in experiments for panel in findings.panels],
        contests=[output for output in outputs if isinstance(output, Contest) and not _fault(output)],
    )
