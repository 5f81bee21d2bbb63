"""How one Result is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.kind import Kind
from policyopt.report.result.tables import baseline_csv, schedule_csv, trajectories_csv
from policyopt.report.result.text import document
from policyopt.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(result: Result) -> Figure:
    from policyopt.report.result.figure import figure

    return figure(result)


def restore(saved: Result) -> Result:
    """A loaded result with its trajectories, which are replayed since its JSON leaves them out."""
    from policyopt.optimize.replay import with_trajectories

    return with_trajectories(saved)


KIND = Kind[Result](
    type=Result,
    restore=restore,
    status=lambda result: result.status,
    json=result_text,
    text=document,
    figure=_figure,
    tables={
        "schedule.csv": schedule_csv,
        "trajectories.csv": trajectories_csv,
        "doing_nothing.csv": baseline_csv,
    },
)
