"""A stress test as CSV files."""

from policyopt.io.csv_file import Cell, csv_text
from policyopt.results.result import Result
from policyopt.studies.stress.answer import Spread, Stress


def nominal_figures(result: Result) -> dict[str, float | None]:
    """A result's figures, by the keys of a stress test's spreads."""
    return {
        "objective": result.objective,
        **{f"costs.{name}": value for name, value in result.costs.items()},
        **{f"constraints.{name}": constraint.value for name, constraint in result.constraints.items()},
        **{f"outputs.{name}": value for name, value in result.outputs.items()},
    }


def summary_csv(stress: Stress) -> str:
    """The statistics of each figure over the samples, and the chance of breaking each constraint."""
    nominal = nominal_figures(stress.result)
    chances = {
        f"constraints.{name}": [chance.chance, chance.low, chance.high]
        for name, chance in stress.risk.constraints.items()
    }
    rows: list[list[Cell]] = [["figure", "nominal", *Spread.model_fields, "chance_broken", "chance_low", "chance_high"]]
    for key, spread in stress.spreads.items():
        rows.append([key, nominal[key], *dict(spread).values(), *chances.get(key, (None, None, None))])
    return csv_text(rows)


def samples_csv(stress: Stress) -> str:
    return csv_text([list(stress.samples), *zip(*stress.samples.values(), strict=True)])


def fan_csv(stress: Stress) -> str:
    """The percentiles of each curve over time."""
    fan = stress.fan
    headings = [f"{curve} p{percentile}" for curve in fan.curves for percentile in fan.percentiles]
    series = (band for bands in fan.curves.values() for band in bands)
    return csv_text([["time", *headings], *zip(fan.times, *series, strict=True)])
