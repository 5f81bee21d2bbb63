"""Samples of what is uncertain. Each use has a random stream of its own, so that no two uses share a sample."""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from itertools import combinations

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.uncertainty import Uncertainty
from policyopt.simulation.sample_models import Sample

SPLIT_FROM = 40
"""A table of fewer rows is taken for the whole distribution: halving it would leave too little of either half."""

_SHUFFLES = 200


class Use(IntEnum):
    OPTIMISING = 0
    TUNING = 1
    REPORTING = 2


@dataclass(frozen=True)
class SampleSet:
    samples: list[Sample]
    independent: int
    """Fewer than the samples where a table's rows had to be used again."""
    whole: bool
    """Whether they are the distribution itself, and so have no sampling error."""
    chancy: bool
    """Whether they come from a table that is itself a random sample, whose chance gaps no strata can fill."""


def has_short_table(uncertainty: Uncertainty) -> bool:
    return any(len(column) < SPLIT_FROM for column in uncertainty.table.values())


def draw_samples(problem: Problem, use: Use, count: int, seed: int, *, split: bool = True) -> SampleSet:
    """Independent samples for reporting; otherwise one from each of `count` equally likely strata.

    With `split`, half of a table's rows are for reporting alone, and always the same half.
    """
    uncertainty, model = problem.uncertainty, compiled_problem(problem, "none").dynamics
    assert uncertainty is not None
    laws, rows, short = uncertainty.distributions(), _rows(uncertainty, use, split), has_short_table(uncertainty)
    if rows is not None and not laws:
        count = len(rows) if short else min(count, len(rows))
    keys = [*laws, *["table"] * (rows is not None)]
    shares = dict(zip(keys, _shares(keys, use, count, seed), strict=True))
    columns = {_name(key): law.quantiles(shares[key], model, f"uncertainty.{key}") for key, law in laws.items()}
    if rows is not None:
        # Ranks, so that every row is used once before any is used twice.
        places = shares["table"].argsort().argsort() + 0.5
        if use == Use.REPORTING:
            rows = np.random.default_rng([seed, use]).permutation(rows)
        picked = rows[(places * len(rows) / count).astype(int)]
        columns |= {name: np.array(column)[picked] for name, column in uncertainty.table.items()}
    samples = [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]
    if rows is None or short:
        return SampleSet(samples, count, whole=short and not laws, chancy=False)
    return SampleSet(samples, min(count, len(rows)), whole=False, chancy=True)


def _name(key: str) -> str:
    return key if key.startswith("timing.") else key.split(".", 1)[1]


def _rows(uncertainty: Uncertainty, use: Use, split: bool) -> Array | None:
    """In the order of the first column, so that strata of rows are strata of something."""
    if not uncertainty.table:
        return None
    first = np.array(next(iter(uncertainty.table.values())))
    rows = np.arange(len(first))
    if split and not has_short_table(uncertainty):
        rows = np.random.default_rng(0).permutation(rows)[int(use == Use.REPORTING) :: 2]
    return rows[np.argsort(first[rows], kind="stable")]


def _shares(keys: list[str], use: Use, count: int, seed: int) -> list[Array]:
    """A stream for each key, so that fixing one name leaves the fresh samples of the others as they were."""
    streams = [np.random.default_rng([seed, use, zlib.crc32(key.encode())]) for key in keys]
    if use == Use.REPORTING:
        return [stream.random(count) for stream in streams]
    designs = (
        [(stream.permutation(count) + 0.5) / count for stream in streams]
        for _ in range(_SHUFFLES if use == Use.OPTIMISING and len(keys) <= 20 else 1)
    )
    # Of these Latin hypercubes, the one with the least chance correlation.
    return min(designs, key=lambda own: sum(((a - 0.5) @ (b - 0.5)) ** 2 for a, b in combinations(own, 2)))
