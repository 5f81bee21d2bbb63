"""A stress test as CSV files."""

from policyopt.io.csv_file import Cell, csv_text
from policyopt.results.result import Result
from policyopt.studies.stress.answer import Spread, Stress


def nominal_figures(result: Result) -> dict[str, float | None]:
    """By the keys of a stress test's spreads."""
    return {
        "objective": result.objective,
        **{f"costs.{name}": value for name, value in result.costs.items()},
        **{f"constraints.{name}": own.value for name, own in result.constraints.items()},
        **{f"outputs.{name}": value for name, value in result.outputs.items()},
    }


def summary_csv(stress: Stress) -> str:
    nominal = nominal_figures(stress.result)
    chances = {f"constraints.{name}": [own.chance, own.low, own.high] for name, own in stress.risk.constraints.items()}
    rows: list[list[Cell]] = [["figure", "nominal", *Spread.model_fields, "chance_broken", "chance_low", "chance_high"]]
    for key, spread in stress.spreads.items():
        rows.append([key, nominal[key], *dict(spread).values(), *chances.get(key, (None, None, None))])
    return csv_text(rows)


def samples_csv(stress: Stress) -> str:
    return csv_text([list(stress.samples), *zip(*stress.samples.values(), strict=True)])


def fan_csv(stress: Stress) -> str:
    fan = stress.fan
    headings = [f"{curve} p{percentile}" for curve in fan.curves for percentile in fan.percentiles]
    series = (own for bands in fan.curves.values() for own in bands)
    return csv_text([["time", *headings], *zip(fan.times, *series, strict=True)])
