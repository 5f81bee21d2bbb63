"""Samples of what is uncertain. Each use has a random stream of its own, so that no two uses share a sample."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import combinations

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.errors import ProblemError
from policyopt.problem.latin_hypercube import latin_hypercube
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.uncertainty import Uncertainty
from policyopt.simulation.base import Simulator
from policyopt.simulation.ensemble import Ensemble, EnsembleSpec, ensemble_of
from policyopt.simulation.sample_models import Sample, SampleModel, sample_text

SPLIT_FROM = 40
"""A table of fewer rows is taken for the whole distribution: halving it would leave too little of either half."""

_DESIGNS = 200
"""Of this many Latin hypercubes, the one with the least chance correlation is used."""

_CVAR_AS_CHANCE = 0.4
"""The mean of a normal or exponential tail is about the value that this share of the tail exceeds."""


class Use(IntEnum):
    """What samples are for: the first ensemble, tuning, or the reported risk."""

    OPTIMISING = 0
    TUNING = 1
    REPORTING = 2


@dataclass(frozen=True)
class SampleSet:
    """Samples, and what their sampling error depends on."""

    samples: list[Sample]
    independent: int
    """Fewer than the samples where a table's rows had to be used again."""
    whole: bool
    """Whether they are the distribution itself, and so have no sampling error."""
    from_table: bool
    """Whether they come from a table that is itself a random sample, whose chance gaps no strata can fill."""


def has_short_table(uncertainty: Uncertainty) -> bool:
    """Whether there is a table that stands for the whole distribution."""
    return any(len(column) < SPLIT_FROM for column in uncertainty.table.values())


def draw_samples(problem: Problem, use: Use, count: int, seed: int, *, split: bool = True) -> SampleSet:
    """Draw samples: independent ones for reporting, and otherwise a Latin hypercube.

    With `split`, half of a table's rows are for reporting alone, and always the same half.
    """
    uncertainty, model = problem.uncertainty, compiled_problem(problem, "none").dynamics
    assert uncertainty is not None
    distributions, short = uncertainty.distributions(), has_short_table(uncertainty)
    rows = _rows(uncertainty, use, split)
    if rows is not None and not distributions:
        count = len(rows) if short else min(count, len(rows))
    keys = list(distributions) if rows is None else [*distributions, "table"]
    shares = dict(zip(keys, _shares(keys, use, count, seed), strict=True))
    columns = {
        sample_name(key): distribution.quantiles(shares[key], model, f"uncertainty.{key}")
        for key, distribution in distributions.items()
    }
    if rows is not None:
        # Ranks, so that every row is used once before any is used twice.
        places = shares["table"].argsort().argsort() + 0.5
        if use == Use.REPORTING:
            rows = np.random.default_rng([seed, use]).permutation(rows)
        picked = rows[(places * len(rows) / count).astype(int)]
        columns |= {name: np.array(column)[picked] for name, column in uncertainty.table.items()}
    samples = [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]
    if rows is None or short:
        return SampleSet(samples, count, whole=short and not distributions, from_table=False)
    return SampleSet(samples, min(count, len(rows)), whole=False, from_table=True)


def sample_name(key: str) -> str:
    """The name within a sample of the distribution with this key."""
    return key if key.startswith("timing.") else key.split(".", 1)[1]


def _rows(uncertainty: Uncertainty, use: Use, split: bool) -> Array | None:
    """The table's rows for this use, sorted by the first column so that strata of rows are strata of something."""
    if not uncertainty.table:
        return None
    first = np.array(next(iter(uncertainty.table.values())))
    rows = np.arange(len(first))
    if split and not has_short_table(uncertainty):
        rows = np.random.default_rng(0).permutation(rows)[1 if use == Use.REPORTING else 0 :: 2]
    return rows[np.argsort(first[rows], kind="stable")]


def _shares(keys: list[str], use: Use, count: int, seed: int) -> list[Array]:
    """Quantile levels for each key. Each has its own stream, so that fixing one name leaves the others' samples."""
    streams = [np.random.default_rng([seed, use, zlib.crc32(key.encode())]) for key in keys]
    if use == Use.REPORTING:
        return [stream.random(count) for stream in streams]
    tries = _DESIGNS if use == Use.OPTIMISING and 1 < len(keys) <= 20 else 1
    designs = ([latin_hypercube(1, count, stream)[:, 0] for stream in streams] for _ in range(tries))
    return min(designs, key=lambda columns: sum(((a - 0.5) @ (b - 0.5)) ** 2 for a, b in combinations(columns, 2)))


def sampled_ensemble(simulator: Simulator, problem: Problem, seed: int, count: int | None = None) -> Ensemble:
    """The ensemble to optimise over. By default it has 30 to 100 samples: enough for five in the tail of a CVaR."""
    uncertainty, compiled = problem.uncertainty, simulator.compiled
    assert uncertainty is not None
    for_the_tail = round(5 / (1 - uncertainty.tail_level)) if uncertainty.optimize == "cvar" else 0
    count = count or uncertainty.samples or min(max(for_the_tail, 30), 100)
    samples = draw_samples(problem, Use.OPTIMISING, count, seed).samples
    costed = len(samples)
    if uncertainty.optimize == "nominal":
        nominal = compiled.constants | compiled.dynamics.initial_values()
        samples, costed = [{name: nominal.get(name, 0.0) for name in samples[0]}, *samples], 1
    probability = uncertainty.required or 0.0
    if uncertainty.constrains_tail:  # these few samples only find starts, which tuning then holds to the tail's mean
        probability = 1 - _CVAR_AS_CHANCE * (1 - probability)
    spec = EnsembleSpec(problem, uncertainty.optimize, uncertainty.tail_level, probability, samples, costed)
    ensemble = ensemble_of(simulator, spec)
    refuse_faults(ensemble.members)
    return ensemble


def refuse_faults(models: Iterable[SampleModel]) -> None:
    """Raise an error if there is a sample in which no plan can be run."""
    if faulty := next((model for model in models if model.fault), None):
        cause = f"no plan can be run at {sample_text(faulty.sample)}: {faulty.fault}. Narrow it with min or max"
        raise ProblemError(cause, "uncertainty")


def far_apart(samples: Sequence[Sample], count: int) -> list[Sample]:
    """Up to `count` of the samples: the first, and then always the one farthest from those chosen."""
    if not samples:
        return []
    points = np.array([list(sample.values()) for sample in samples])
    points /= np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1)
    chosen, distances = [0], np.linalg.norm(points - points[0], axis=1)
    while len(chosen) < count and distances.max() > 0:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return [samples[place] for place in chosen]
