"""How a Comparison is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.comparison.tables import comparison_csv, schedules_csv, trajectories_csv
from policyopt.report.comparison.text import document
from policyopt.report.kind import Kind
from policyopt.report.result import restore
from policyopt.studies.compare.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(comparison: Comparison) -> Figure:
    from policyopt.report.comparison.figure import figure

    return figure(comparison)


def _restore(saved: Comparison) -> Comparison:
    lists = {"results": saved.results, "free_forms": saved.free_forms}
    return saved.model_copy(update={key: list(map(restore, results)) for key, results in lists.items()})


KIND = Kind[Comparison](
    type=Comparison,
    restore=_restore,
    status=lambda comparison: comparison.status,
    json=result_text,
    text=document,
    figure=_figure,
    tables={"comparison.csv": comparison_csv, "schedule.csv": schedules_csv, "trajectories.csv": trajectories_csv},
)
