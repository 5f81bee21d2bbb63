"""The answer of `stress`."""

from typing import Literal

from policyopt.problem.problem import FORMAT
from policyopt.results.result import Notice, Part, Result, Risk

PERCENTILES = (5, 25, 50, 75, 95)


class Spread(Part):
    """One figure over the samples in which it has a value."""

    mean: float
    sd: float
    lowest: float
    p5: float
    median: float
    p95: float
    highest: float


class Fan(Part):
    """For each curve, one series for each of the `percentiles`, taken time by time."""

    times: list[float]
    percentiles: list[int]
    curves: dict[str, list[list[float | None]]]


class Stress(Part):
    """`spreads` and `samples` have the keys "objective", "costs.NAME", "constraints.NAME" and "outputs.NAME"."""

    format: int = FORMAT
    kind: Literal["stress"] = "stress"
    status: Literal["simulated", "infeasible", "failed"]
    seed: int
    risk: Risk
    spreads: dict[str, Spread]
    warnings: list[Notice]
    result: Result
    """The plan, and its figures at the nominal values."""
    fan: Fan
    samples: dict[str, list[float | None]]
    """By column: what was drawn, under "drawn.NAME"; the figures; and 1 or 0 under "broken.NAME"."""
