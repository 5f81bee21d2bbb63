"""One result as CSV files."""

from collections.abc import Sequence
from itertools import pairwise

from policyopt.io.csv_file import Cell, csv_text
from policyopt.problem.calendar import Calendar
from policyopt.report.plan import PlanWords
from policyopt.results.result import Result, Trajectory

Rows = Sequence[Sequence[Cell]]
"""The headings, then the rows."""


def schedule_csv(result: Result) -> str:
    return csv_text(schedule_rows(result))


def trajectories_csv(result: Result) -> str | None:
    return _trajectory_csv(result.trajectory, result.problem.calendar)


def baseline_csv(result: Result) -> str | None:
    return _trajectory_csv(result.baseline_trajectory, result.problem.calendar)


def _trajectory_csv(trajectory: Trajectory | None, calendar: Calendar) -> str | None:
    return None if trajectory is None else csv_text(trajectory_rows(trajectory, calendar))


def schedule_rows(result: Result) -> Rows:
    """Each piece of each control, then each round of each measure."""
    plan = PlanWords(result)
    calendar = result.problem.calendar

    def row(kind: str, name: str, start: float, end: float, value: float | None, action: str) -> list[Cell]:
        dates = [calendar.date_of(start), calendar.date_of(end)] if calendar.start else []
        return [kind, name, start, end, *dates, value, action]

    dates = ["start_date", "end_date"] if calendar.start else []
    rows: list[list[Cell]] = [["kind", "name", "start", "end", *dates, "value", "action"]]
    for lever, schedule in result.controls.items():
        for (start, end), value in zip(pairwise(schedule.times), schedule.values, strict=True):
            rows.append(row("control", lever, start, end, value, plan.actions[lever].words(value)))
    effects = {measure.name: plan.measures.effect(measure) for measure in plan.compiled.measures}
    for switch in result.switches:
        rows.append(row("measure", switch.measure, switch.on, switch.off, None, effects[switch.measure]))
    return rows


def trajectory_rows(trajectory: Trajectory, calendar: Calendar) -> Rows:
    """A row for each time, with its date if the problem has dates, and a column for each series."""
    times = trajectory.times.tolist()
    columns: list[list[Cell]] = [["t", *times]]
    if calendar.start:
        columns.append(["date", *map(calendar.date_of, times)])
    columns += ([name, *values.tolist()] for name, values in trajectory.series.items())
    return list(zip(*columns, strict=True))
