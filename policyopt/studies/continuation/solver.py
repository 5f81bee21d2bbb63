"""Many related solves: some from scratch, and the rest along chains that start from those.

Every task is fixed by the question alone, so the answers do not depend on how many workers there are.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pydantic import TypeAdapter

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.replay import versions, with_trajectories
from policyopt.optimize.solve import finish
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.optimize.strategies.warm_start import MAX_OTHER_OPTIMA, can_warm_start
from policyopt.optimize.verify import simulate_plan
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.results.result import Part, Result, plan_of
from policyopt.studies.checkpoint import Checkpoint
from policyopt.studies.continuation.branches import followed
from policyopt.studies.executor import Failed, Task, attempt, run_all
from policyopt.studies.solve import solve_policy


class Stop(NamedTuple):
    """One question. With `held`, that plan is replayed and nothing is optimised."""

    problem: Problem
    policy: str
    held: Plan | None = None

    @property
    def compiled(self) -> CompiledProblem:
        return compiled_problem(self.problem, self.policy)

    @property
    def warm(self) -> bool:
        try:
            return self.held is None and self.problem.uncertainty is None and can_warm_start(self.compiled)
        except ProblemError:
            return False  # solving it from scratch records why


class Spot(Part):
    """What is known at a stop: its result and its other local optima, or why there is none."""

    result: Result | None = None
    rivals: list[Plan] = []
    failure: str | None = None

    @property
    def plans(self) -> list[Plan]:
        return [plan_of(self.result), *self.rivals] if self.result else []

    @property
    def rank(self) -> tuple[bool, float]:
        if self.result is None or self.result.status != "solved":
            return True, self.result is None
        return False, self.result.objective


Spots = dict[str, Spot]
_SPOTS = TypeAdapter(Spots)


class Solver:
    """Keeps every spot found, so that later chains can set out from them."""

    def __init__(self, settings: SolveOptions) -> None:
        self._settings = settings
        self._each = SolveOptions(settings.seed, settings.tolerance, settings.trials)
        self._stops: dict[str, Stop] = {}
        self.spots: Spots = {}

    def solve(
        self, stops: Mapping[str, Stop], chains: Sequence[Sequence[str]] = (), cold: Collection[str] = ()
    ) -> None:
        """A stop is solved from scratch if it is in `cold`, is in no chain, or cannot start from a neighbour."""
        self._stops |= stops
        linked = {name for chain in chains for name in chain}
        alone = [name for name, stop in stops.items() if name in cold or name not in linked or not stop.warm]
        self._run({name: ([name], partial(_alone, name, stops[name], self._each)) for name in alone})
        tasks: dict[str, tuple[Sequence[str], Task[Spots]]] = {}
        for chain in chains:
            own = {name: self._stops[name] for name in chain if self._stops[name].warm}
            known = {name: self.spots[name] for name in own if name in self.spots}
            if len(own) > 1 or len(known) < len(own):
                tasks[f"from {chain[0]} to {chain[-1]}"] = list(own), partial(_along, own, known, self._each)
        self._run(tasks)

    def _run(self, tasks: Mapping[str, tuple[Sequence[str], Task[Spots]]]) -> None:
        settings, journal = self._settings, None
        if settings.storage is not None and tasks:
            journal = Checkpoint(settings.storage, self._question(tasks), _dumped, _loaded)
        work = {name: task for name, (_, task) in tasks.items()}
        answers = run_all(work, settings.jobs, settings.progress, scheduler=settings.scheduler, checkpoint=journal)
        for task, answer in answers.items():
            if isinstance(answer, Failed):
                answer = dict.fromkeys(tasks[task][0], Spot(failure=answer.message))
            for name, spot in answer.items():
                self.spots[name] = min(self.spots.get(name, spot), spot, key=lambda own: own.rank)

    def _question(self, tasks: Mapping[str, tuple[Sequence[str], Task[Spots]]]) -> str:
        stops = [(name, own.problem.to_dict(), own.policy, repr(own.held)) for name, own in self._stops.items()]
        each, covered = self._each, {name: list(names) for name, (names, _) in tasks.items()}
        return json.dumps([stops, covered, each.seed, each.tolerance, each.trials, versions()])


def _dumped(spots: Spots) -> str:
    return _SPOTS.dump_json(spots).decode()


def _loaded(text: str) -> Spots:
    return {
        name: spot.model_copy(update={"result": spot.result and with_trajectories(spot.result)})
        for name, spot in _SPOTS.validate_json(text).items()
    }


def _alone(name: str, stop: Stop, settings: SolveOptions, progress: Progress) -> Spots:
    settings = replace(settings, progress=progress)
    if stop.held is not None:
        return {name: Spot(result=simulate_plan(stop.problem, stop.compiled, stop.held))}
    return {name: _spot(*solve_policy(stop.problem, stop.policy, settings))}


def _spot(result: Result, rivals: Sequence[Plan]) -> Spot:
    return Spot(result=result, rivals=list(rivals[:MAX_OTHER_OPTIMA]))


def _along(stops: Mapping[str, Stop], known: Spots, settings: SolveOptions, progress: Progress) -> Spots:
    """The new spots of a chain, and any known one that it improved."""
    cases, plans = (
        {name: stop.compiled for name, stop in stops.items()},
        {name: own.plans for name, own in known.items()},
    )
    return {
        name: _finished(name, stops[name], found, settings, progress)
        for name, found in followed(cases, plans, settings, progress).items()
    }


def _finished(name: str, stop: Stop, found: OptimizeResult | None, settings: SolveOptions, progress: Progress) -> Spot:
    """A stop that its neighbours could not settle is solved from scratch."""

    def check(optimum: OptimizeResult, _: Progress) -> Spot:
        # Rival schedules are only roughly solved on their way along a chain, so their costs are not worth quoting.
        quoted = replace(optimum, other_optima=[]) if stop.compiled.free_controls else optimum
        return _spot(
            finish(stop.problem, stop.policy, quoted, settings), [other.plan for other in optimum.other_optima]
        )

    progress(f"checking {name}")
    spot = attempt(partial(check, found)) if found else None
    if isinstance(spot, Spot) and spot.result and spot.result.status != "failed":
        return spot
    again = attempt(partial(_alone, name, stop, settings))
    return Spot(failure=again.message) if isinstance(again, Failed) else again[name]
