"""How an Analysis is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.analysis.tables import equilibria_csv, fates_csv, parameters_csv, run_csv
from policyopt.report.analysis.text import document
from policyopt.report.kind import Kind
from policyopt.studies.analysis.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(analysis: Analysis) -> Figure:
    from policyopt.report.analysis.figure import figure

    return figure(analysis)


KIND = Kind[Analysis](
    type=Analysis,
    restore=lambda saved: saved,
    status=lambda _: "solved",
    json=result_text,
    text=document,
    figure=_figure,
    tables={
        "parameters.csv": parameters_csv,
        "equilibria.csv": equilibria_csv,
        "reproduction_number.csv": run_csv,
        "fates.csv": fates_csv,
    },
)
