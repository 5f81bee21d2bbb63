"""The answer of `stress`."""

from typing import TYPE_CHECKING, Literal

from policyopt.problem.problem import FORMAT
from policyopt.results.frames import Table, data_frame, flatten, from_columns, from_rows
from policyopt.results.result import Chance, Notice, Part, Result, Risk

if TYPE_CHECKING:
    from pandas import DataFrame


PERCENTILES = (5, 25, 50, 75, 95)


class Spread(Part):
    """The statistics of one figure, over the samples in which it has a value."""

    mean: float
    sd: float
    lowest: float
    p5: float
    median: float
    p95: float
    highest: float


class Fan(Part):
    """A fan chart: for each curve, one series for each of the `percentiles`, taken time by time."""

    times: list[float]
    percentiles: list[int]
    curves: dict[str, list[list[float | None]]]


class Stress(Part):
    """The answer of `stress`: what one plan does over samples of what is uncertain.

    Attributes:
        format: The version of the JSON format, which is 1.
        kind: "stress".
        status: "simulated"; or "infeasible" or "failed" if the solve was, and "failed" if the samples' check failed.
        seed: The seed of the samples.
        risk: The statistic of the objective, and each constraint's chance of breaking.
        spreads: The mean, standard deviation and percentiles of each figure, under the keys "objective",
            "costs.NAME", "constraints.NAME" and "outputs.NAME".
        warnings: Those about the samples. The result has its own.
        result: The plan, and its figures at the nominal values.
        fan: The percentiles over time of the epidemic, of what is capped, and of the levers.
        samples: By column: what was drawn, under "drawn.NAME"; the figures, under the keys of `spreads`; and 1 or 0
            under "broken.NAME".

    Example:
        >>> import policyopt
        >>> problem = policyopt.load("one_lockdown").replace(uncertainty={"parameters": {"beta": [0.4, 0.6]}})
        >>> samples = policyopt.stress(problem, set={"day": 20}, samples=50).to_frame()
        >>> len(samples), bool(samples["drawn.beta"].between(0.4, 0.6).all())
        (50, True)
    """

    format: int = FORMAT
    kind: Literal["stress"] = "stress"
    status: Literal["simulated", "infeasible", "failed"]
    seed: int
    risk: Risk
    spreads: dict[str, Spread]
    warnings: list[Notice]
    result: Result
    fan: Fan
    samples: dict[str, list[float | None]]

    def to_frame(self, table: str = "samples") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "samples" (the default) has a row for each, with what was drawn and the figures. "spreads" has a row
                of statistics for each figure. "chances" has each constraint's chance of breaking. "fan" has the
                percentiles of each curve over time.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        spreads = ({"figure": key, **flatten(spread)} for key, spread in self.spreads.items())
        chances = ({"constraint": name, **flatten(chance)} for name, chance in self.risk.constraints.items())
        return data_frame(
            table,
            {
                "samples": lambda: from_columns(self.samples),
                "spreads": lambda: from_rows(spreads, "figure", *Spread.model_fields),
                "chances": lambda: from_rows(chances, "constraint", *Chance.model_fields),
                "fan": self._fan_table,
            },
        )

    def _fan_table(self) -> Table:
        columns = {
            f"{curve} p{percentile}": series
            for curve, bands in self.fan.curves.items()
            for percentile, series in zip(self.fan.percentiles, bands, strict=True)
        }
        return from_columns({"time": self.fan.times, **columns})
