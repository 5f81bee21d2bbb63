"""How a Sweep is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.kind import Kind
from policyopt.report.result import restore
from policyopt.report.sweep.tables import TABLES
from policyopt.report.sweep.text import document
from policyopt.studies.sweep.answer import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(answer: Sweep) -> Figure:
    from policyopt.report.sweep.figure import figure

    return figure(answer)


def _restore(saved: Sweep) -> Sweep:
    held = saved.held and restore(saved.held)
    return saved.model_copy(update={"results": list(map(restore, saved.results)), "held": held})


KIND = Kind[Sweep](
    type=Sweep,
    restore=_restore,
    status=lambda answer: answer.status,
    json=result_text,
    text=document,
    figure=_figure,
    tables=TABLES,
)
