"""How a Frontier is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.frontier.tables import TABLES
from policyopt.report.frontier.text import document
from policyopt.report.kind import Kind
from policyopt.report.result import restore
from policyopt.studies.frontier.answer import Frontier

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(answer: Frontier) -> Figure:
    from policyopt.report.frontier.figure import figure

    return figure(answer)


def _restore(saved: Frontier) -> Frontier:
    return saved.model_copy(update={"results": list(map(restore, saved.results))})


KIND = Kind[Frontier](
    type=Frontier,
    restore=_restore,
    status=lambda answer: answer.status,
    json=result_text,
    text=document,
    figure=_figure,
    tables=TABLES,
)
