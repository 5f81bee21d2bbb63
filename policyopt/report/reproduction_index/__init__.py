"""How a ReproductionIndex is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.csv_file import csv_text
from policyopt.io.result_file import result_text
from policyopt.report.kind import Kind
from policyopt.report.reproduction_index.text import document
from policyopt.studies.reproduction_index.answer import Counts, ReproductionIndex, Window

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(answer: ReproductionIndex) -> Figure:
    from policyopt.report.reproduction_index.figure import figure

    return figure(answer)


def _index_csv(answer: ReproductionIndex) -> str:
    return csv_text([list(Window.model_fields), *(list(dict(window).values()) for window in answer.moving)])


def _counts_csv(answer: ReproductionIndex) -> str:
    return csv_text([list(Counts.model_fields), *(list(dict(counts).values()) for counts in answer.counts)])


KIND = Kind[ReproductionIndex](
    type=ReproductionIndex,
    restore=lambda saved: saved,
    status=lambda answer: answer.status,
    json=result_text,
    text=document,
    figure=_figure,
    tables={"index.csv": _index_csv, "counts.csv": _counts_csv},
)
