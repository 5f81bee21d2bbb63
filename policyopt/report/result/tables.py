"""One result as CSV files."""

from itertools import pairwise

from policyopt.io.csv_file import Cell, csv_text
from policyopt.problem.calendar import Calendar
from policyopt.report.plan import PlanWords
from policyopt.results.result import Result, Trajectory


def schedule_csv(result: Result) -> str:
    """Each piece of each control, then each round of each measure."""
    plan, calendar = PlanWords(result), result.problem.calendar

    def row(kind: str, name: str, start: float, end: float, value: float | None, action: str) -> list[Cell]:
        dates = [calendar.date_of(start), calendar.date_of(end)] if calendar.start else []
        return [kind, name, start, end, *dates, value, action]

    dates = ["start_date", "end_date"] if calendar.start else []
    rows: list[list[Cell]] = [["kind", "name", "start", "end", *dates, "value", "action"]]
    for lever, schedule in result.controls.items():
        for (start, end), value in zip(pairwise(schedule.times), schedule.values, strict=True):
            rows.append(row("control", lever, start, end, value, plan.actions[lever].words(value)))
    effects = {rule.name: plan.measures.effect(rule) for rule in plan.compiled.measures}
    rows += (row("measure", s.measure, s.on, s.off, None, effects[s.measure]) for s in result.switches)
    return csv_text(rows)


def trajectories_csv(result: Result) -> str | None:
    return _trajectory_csv(result.trajectory, result.problem.calendar)


def baseline_csv(result: Result) -> str | None:
    return _trajectory_csv(result.baseline_trajectory, result.problem.calendar)


def _trajectory_csv(trajectory: Trajectory | None, calendar: Calendar) -> str | None:
    if trajectory is None:
        return None
    times = trajectory.times.tolist()
    columns: list[list[Cell]] = [["t", *times]]
    if calendar.start:
        columns.append(["date", *map(calendar.date_of, times)])
    columns += ([name, *values.tolist()] for name, values in trajectory.series.items())
    return csv_text(zip(*columns, strict=True))
