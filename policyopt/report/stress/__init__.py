"""How a stress test is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.kind import Kind
from policyopt.report.result import restore
from policyopt.report.stress.tables import fan_csv, samples_csv, summary_csv
from policyopt.report.stress.text import document
from policyopt.studies.stress.answer import Stress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(stress: Stress) -> Figure:
    from policyopt.report.stress.figure import figure

    return figure(stress)


KIND = Kind[Stress](
    type=Stress,
    restore=lambda saved: saved.model_copy(update={"result": restore(saved.result)}),
    status=lambda stress: stress.status,
    json=result_text,
    text=document,
    figure=_figure,
    tables={"stress.csv": summary_csv, "samples.csv": samples_csv, "fan.csv": fan_csv},
)
