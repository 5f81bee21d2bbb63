"""How a fit is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.csv_file import Cell, csv_text
from policyopt.io.problem_file import problem_text
from policyopt.io.result_file import result_text
from policyopt.problem.calendar import Calendar
from policyopt.report.fit.text import FITTED_FILE, document
from policyopt.report.kind import Kind
from policyopt.studies.fit.answer import Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(answer: Fitted) -> Figure:
    from policyopt.report.fit.figure import figure

    return figure(answer)


def _estimates_csv(answer: Fitted) -> str:
    rows = ([name, estimate.value, estimate.low, estimate.high] for name, estimate in answer.estimates.items())
    return csv_text([["name", "value", "low", "high"], *rows])


def _series_csv(answer: Fitted) -> str:
    """A row for each observation, with the fitted value and its prediction interval."""
    calendar = Calendar(answer.start_date, answer.time_unit)
    rows: list[list[Cell]] = [["series", "time", "date", "observed", "fitted", "low", "high"]]
    for series in answer.series:
        for time, *values in zip(series.times, series.observed, series.fitted, series.low, series.high, strict=True):
            rows.append([series.column, time, calendar.date_of(time), *values])
    return csv_text(rows)


KIND = Kind[Fitted](
    type=Fitted,
    restore=lambda saved: saved,
    status=lambda answer: answer.status,
    json=result_text,
    text=document,
    saved_text=document,
    figure=_figure,
    tables={
        FITTED_FILE: lambda answer: problem_text(answer.problem) if answer.problem else None,
        "estimates.csv": _estimates_csv,
        "series.csv": _series_csv,
    },
)
