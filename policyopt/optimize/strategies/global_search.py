"""The global search over decisions: a Latin hypercube scan, then Optuna where the scan looked best.

Optuna samples by TPE (Bergstra and others, 2011) or, in many dimensions, by CMA-ES (Hansen and Ostermeier, 2001).
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from policyopt.io.study_storage import open_storage, quiet_optuna
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Decisions, Space
from policyopt.problem.latin_hypercube import latin_hypercube
from policyopt.simulation.base import FEASIBLE_WITHIN, Evaluation, objective_scale

if TYPE_CHECKING:
    import optuna

Evaluate = Callable[[Sequence[Decisions]], list[Evaluation]]

_BATCH = 8
"""Trials are asked for this many at a time and told in order, so that the number of workers changes nothing."""

EXHAUSTIVE = "trying every combination"
"""The name of the method where the choices are so few that all are tried."""
_ON_FACES = 0.05
"""The share of a scan that is moved onto each face of the box, where optima often lie."""
_SEED_TRIALS = 24
"""The study begins with this many of the scan's best points."""

_MAX_TPE_DIMENSIONS = 4
_HOPELESS = 1e30
"""The score of a plan that cannot be run."""


def _combinations(space: Space) -> float:
    """How many choices there are."""
    ranges = space.ranges.values()
    if any(bounds.continuous for bounds in ranges):
        return math.inf
    return math.prod(len(bounds.options) or int(bounds.high - bounds.low) + 1 for bounds in ranges)


def covers(space: Space, evaluations: Sequence[Evaluation]) -> bool:
    """Whether every choice is among those evaluated."""
    tried = {tuple(evaluation.plan.decisions[name] for name in space.ranges) for evaluation in evaluations}
    return len(tried) >= _combinations(space)


def _all_choices(space: Space, most: int) -> list[Decisions] | None:
    """All the combinations, if every decision is discrete and they are few."""
    if _combinations(space) > most:
        return None
    ranges = space.ranges.values()
    axes = [bounds.options or np.arange(bounds.low, bounds.high + 1).tolist() for bounds in ranges]
    return [dict(zip(space.ranges, values, strict=True)) for values in product(*axes)]


def global_search(
    evaluate: Evaluate, space: Space, scan: int, trials: int, options: SolveOptions, name: str
) -> list[Evaluation]:
    """Every evaluation made, best first. `name` must tell this search from any other in the same storage."""
    choices = _all_choices(space, scan + trials)
    exhaustive = choices is not None
    if choices is None:
        random = np.random.default_rng(options.seed)
        points = latin_hypercube(len(space), scan, random) + (random.random() - 0.5) / scan
        stretched = (1 + 2 * _ON_FACES) * points - _ON_FACES
        choices = [space.decisions(point) for point in np.clip(stretched, 1e-6, 1 - 1e-6)]
    options.methods_run.extend([EXHAUSTIVE] if exhaustive else ["a scan", "an Optuna search"])
    options.progress(f"scanning {len(choices)} plans")
    evaluations = sorted(evaluate(choices), key=lambda evaluation: evaluation.rank)
    if exhaustive and options.storage is None:
        return evaluations
    with quiet_optuna():
        study = _Study(space, options, name, evaluations if exhaustive else evaluations[:_SEED_TRIALS])
        evaluations += evaluate(study.earlier)
        while not exhaustive and study.finished < trials:
            done = study.finished
            options.progress(f"searching: trial {done} of {trials}")
            evaluations += study.run_batch(evaluate, min(_BATCH - done % _BATCH, trials - done))
    return sorted(evaluations, key=lambda evaluation: evaluation.rank)


def _decisions(trial: "optuna.trial.BaseTrial") -> Decisions:
    return {name: float(value) for name, value in trial.params.items()}


class _Study:
    """An Optuna study, asked in batches. Only this process touches it, since SQLite locks under several writers."""

    def __init__(self, space: Space, options: SolveOptions, name: str, seeds: Sequence[Evaluation]) -> None:
        import optuna

        self._space, self._seed = space, options.seed
        has_categories = any(bounds.options for bounds in space.ranges.values())
        self._uses_cma_es = len(space) > _MAX_TPE_DIMENSIONS and not has_categories
        # Optuna's CMA-ES ignores constraints, so there a broken one must show in the value.
        self._penalty = 10 * objective_scale(seeds[0]) if self._uses_cma_es and seeds[0].ran else 0.0
        self._distributions = {name: self._distribution(name) for name in space.ranges}
        storage = open_storage(options.storage)
        self._study = study = optuna.create_study(storage=storage, study_name=name, load_if_exists=True)
        for cut_short in study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.RUNNING]):
            study.tell(cut_short.number, state=optuna.trial.TrialState.FAIL)
        stored = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
        # A study holds only the scores of an earlier run's trials, so the search evaluates their decisions again.
        self.earlier = [_decisions(trial) for trial in stored if "scan" not in trial.user_attrs]
        self.finished = len(self.earlier)
        for evaluation in seeds[len(stored) - self.finished :]:
            value, violation = self._scores(evaluation)
            trial = optuna.trial.create_trial(
                value=value,
                params=self._parameters(evaluation.plan.decisions),
                distributions=self._distributions,
                user_attrs={"scan": True},
                constraints={"violation": violation},
            )
            study.add_trial(trial)

    def run_batch(self, evaluate: Evaluate, count: int) -> list[Evaluation]:
        """Ask for this many trials, evaluate them, and tell their scores in order."""
        self._study.sampler = self._sampler()
        trials = [self._study.ask(self._distributions) for _ in range(count)]
        evaluations = evaluate([_decisions(trial) for trial in trials])
        for trial, evaluation in zip(trials, evaluations, strict=True):
            value, violation = self._scores(evaluation)
            trial.set_constraint("violation", violation)
            self._study.tell(trial, value)
        self.finished += count
        return evaluations

    def _sampler(self) -> "optuna.samplers.BaseSampler":
        """A sampler seeded by its place in the search, so that a resumed study neither repeats trials nor differs."""
        from optuna.samplers import CmaEsSampler, TPESampler

        seed = int(np.random.SeedSequence([self._seed, self.finished]).generate_state(1)[0])
        if not self._uses_cma_es:
            return TPESampler(seed=seed, multivariate=True, n_startup_trials=4)
        first = self._study.get_trials(deepcopy=False)[:_SEED_TRIALS]
        scanned = [trial for trial in first if "scan" in trial.user_attrs]
        # A warm start takes a determinant, which underflows in many dimensions.
        around = scanned if len(scanned) == _SEED_TRIALS and len(self._space) <= 100 else None
        return CmaEsSampler(source_trials=around, seed=seed, popsize=2 * _BATCH, warn_independent_sampling=False)

    def _scores(self, evaluation: Evaluation) -> tuple[float, float]:
        """The value and the constraint that Optuna is told."""
        if not evaluation.ran:
            return _HOPELESS, _HOPELESS
        penalty = 0.0 if evaluation.feasible else self._penalty * math.log1p(evaluation.violation)
        return evaluation.objective + penalty, min(evaluation.violation, _HOPELESS) - FEASIBLE_WITHIN

    def _parameters(self, decisions: Decisions) -> dict[str, Any]:
        ranges = self._space.ranges
        return {name: round(decisions[name]) if ranges[name].integer else decisions[name] for name in ranges}

    def _distribution(self, name: str) -> "optuna.distributions.BaseDistribution":
        from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

        low, high, log, integer, choices = self._space.ranges[name]
        if choices:
            return CategoricalDistribution(choices)
        return IntDistribution(round(low), round(high), log=log) if integer else FloatDistribution(low, high, log=log)
