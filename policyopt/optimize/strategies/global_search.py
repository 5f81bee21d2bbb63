"""The global search over decisions: an even scan in batches, then Optuna where the scan looked best."""

import math
import sqlite3
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Space
from policyopt.problem.arrays import Array
from policyopt.problem.errors import ProblemError
from policyopt.problem.paths import user_path
from policyopt.simulation.base import FEASIBLE_WITHIN, Evaluation, objective_scale

if TYPE_CHECKING:
    import optuna

Decisions = dict[str, float]
Evaluate = Callable[[Sequence[Decisions]], list[Evaluation]]

_BATCH = 8
"""Trials are asked for this many at a time and told in order, so that the number of workers changes nothing."""

_SEEDS = 24
"""The study begins with this many of the scan's best points."""

_MOST_FOR_TPE = 4
_HOPELESS = 1e30
_SQLITE = b"SQLite format 3\0"


def every_choice(space: Space, most: int) -> list[Decisions] | None:
    """All the combinations, if every decision is discrete and they are few."""
    ranges = space.ranges.values()
    counts = [len(allowed.options) or int(allowed.high - allowed.low) + 1 for allowed in ranges]
    if any(allowed.continuous for allowed in ranges) or math.prod(counts) > most:
        return None
    axes = [allowed.options or np.arange(allowed.low, allowed.high + 1).tolist() for allowed in ranges]
    return [dict(zip(space.ranges, values, strict=True)) for values in product(*axes)]


def spread(dimensions: int, count: int, random: np.random.Generator) -> Array:
    """A Latin hypercube in which some points are moved onto the faces, where optima often lie."""
    points = (random.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T + random.random()) / count
    return np.asarray(np.clip(1.1 * points - 0.05, 1e-6, 1 - 1e-6))


def search(
    evaluate: Evaluate, space: Space, scan: int, trials: int, settings: SolveOptions, name: str
) -> list[Evaluation]:
    """Every outcome met, best first. `name` must tell this search from any other in the same storage."""
    choices = every_choice(space, scan + trials)
    complete = choices is not None
    if choices is None:
        points = spread(len(space), scan, np.random.default_rng(settings.seed))
        choices = [space.decisions(point) for point in points]
    settings.progress(f"scanning {len(choices)} plans")
    evaluations = sorted(evaluate(choices), key=lambda evaluation: evaluation.rank)
    if complete and settings.storage is None:
        return evaluations
    with quiet_optuna():
        study = _Study(space, settings, name, evaluations if complete else evaluations[:_SEEDS])
        evaluations += evaluate(study.earlier_best())
        while not complete and (done := study.finished) < trials:
            settings.progress(f"searching: trial {done} of {trials}")
            evaluations += study.run_batch(evaluate, min(_BATCH - done % _BATCH, trials - done))
    return sorted(evaluations, key=lambda evaluation: evaluation.rank)


@contextmanager
def quiet_optuna() -> Iterator[None]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            warnings.filterwarnings("ignore", "Constraints have been set")
            yield
    except Exception as error:
        if cause := _database_fault(error):
            raise ProblemError(
                f"cannot write the study: {cause}; mend that, and repeat the command to resume", "storage"
            ) from None
        raise
    finally:
        optuna.logging.set_verbosity(verbosity)


def _database_fault(error: BaseException | None) -> BaseException | None:
    """SQLite's own error, which SQLAlchemy and then Optuna wrap in theirs."""
    while error is not None and not isinstance(error, sqlite3.Error):
        error = error.__cause__
    return error


def check_storage(place: str | Path | None) -> None:
    """Refuse a place that cannot keep a study, before any work is done."""
    if place is not None:
        with quiet_optuna():
            open_storage(place)


def open_storage(place: str | Path | None) -> "optuna.storages.RDBStorage | None":
    import optuna

    if place is None:
        return None
    try:
        return optuna.storages.RDBStorage(str(place) if "://" in str(place) else _file_url(Path(place)))
    except Exception as error:  # SQLAlchemy, its drivers and Alembic share no base class
        cause = getattr(error, "orig", error)
        raise ProblemError(f"cannot keep a study in {place}: {cause}", "storage") from None


def _file_url(given: Path) -> str:
    """SQLite would write over a tiny file, and Optuna would add its tables to anyone's database."""
    path = user_path(given).resolve()
    if path.is_dir():
        raise ValueError("it is a folder; name a file in it, such as study.db")
    if not path.parent.is_dir():
        raise ValueError(f"there is no folder {path.parent}; make it first")
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if file.read(len(_SQLITE)) != _SQLITE:
                raise ValueError("this file is not a database; choose a new name")
        with closing(sqlite3.connect(path)) as database:
            tables = database.execute("SELECT 1 FROM sqlite_master").fetchall()
            columns = [column[1] for column in database.execute("PRAGMA table_info(studies)")]
        if tables and "study_name" not in columns:
            raise ValueError("this database holds something other than Optuna studies; choose a new name")
    # As a URI, a name may hold any character.
    return (
        f"sqlite:///file:{quote(quote(path.as_posix()))}?uri=true"
        if set("?%") & set(str(path))
        else f"sqlite:///{path}"
    )


class _Study:
    """Only this process touches the study, since SQLite locks under several writers."""

    def __init__(self, space: Space, settings: SolveOptions, name: str, seeds: Sequence[Evaluation]) -> None:
        import optuna

        self._space, self._seed = space, settings.seed
        self._evolves = len(space) > _MOST_FOR_TPE and not any(allowed.options for allowed in space.ranges.values())
        # Optuna's CMA-ES ignores constraints, so there a broken one must show in the value.
        self._penalty = 10 * objective_scale(seeds[0]) if self._evolves and seeds[0].ran else 0.0
        self._distributions = {name: self._distribution(name) for name in space.ranges}
        self._study = study = optuna.create_study(
            storage=open_storage(settings.storage), study_name=name, load_if_exists=True
        )
        for cut_short in study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.RUNNING]):
            study.tell(cut_short.number, state=optuna.trial.TrialState.FAIL)
        stored = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
        self._earlier = [trial for trial in stored if "scan" not in trial.user_attrs]
        self.finished = len(self._earlier)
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

    def earlier_best(self) -> list[Decisions]:
        """Trials finished before an interruption. A study holds only their scores, so they are evaluated again."""
        return [{name: float(value) for name, value in trial.params.items()} for trial in self._earlier]

    def run_batch(self, evaluate: Evaluate, count: int) -> list[Evaluation]:
        self._study.sampler = self._sampler()
        trials = [self._study.ask(self._distributions) for _ in range(count)]
        evaluations = evaluate([{name: float(value) for name, value in trial.params.items()} for trial in trials])
        for trial, evaluation in zip(trials, evaluations, strict=True):
            value, violation = self._scores(evaluation)
            trial.set_constraint("violation", violation)
            self._study.tell(trial, value)
        self.finished += count
        return evaluations

    def _sampler(self) -> "optuna.samplers.BaseSampler":
        """Seeded by its place in the search, so that a resumed study neither repeats trials nor differs."""
        from optuna.samplers import CmaEsSampler, TPESampler

        seed = int(np.random.SeedSequence([self._seed, self.finished]).generate_state(1)[0])
        if not self._evolves:
            return TPESampler(seed=seed, multivariate=True, n_startup_trials=4)
        scanned = [trial for trial in self._study.get_trials(deepcopy=False)[:_SEEDS] if "scan" in trial.user_attrs]
        # A warm start takes a determinant, which underflows in many dimensions.
        around = scanned if len(scanned) == _SEEDS and len(self._space) <= 100 else None
        return CmaEsSampler(source_trials=around, seed=seed, popsize=2 * _BATCH, warn_independent_sampling=False)

    def _scores(self, evaluation: Evaluation) -> tuple[float, float]:
        if not evaluation.ran:
            return _HOPELESS, _HOPELESS
        penalty = 0.0 if evaluation.feasible else self._penalty * math.log1p(evaluation.violation)
        return evaluation.objective + penalty, min(evaluation.violation, _HOPELESS) - FEASIBLE_WITHIN

    def _parameters(self, decisions: Decisions) -> dict[str, Any]:
        ranges = self._space.ranges
        return {name: round(decisions[name]) if ranges[name].integer else decisions[name] for name in ranges}

    def _distribution(self, name: str) -> "optuna.distributions.BaseDistribution":
        from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

        low, high, log, integer, options = self._space.ranges[name]
        if options:
            return CategoricalDistribution(options)
        return IntDistribution(round(low), round(high), log=log) if integer else FloatDistribution(low, high, log=log)
