"""How a Sensitivity is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.kind import Kind
from policyopt.report.result import restore
from policyopt.report.sensitivity.tables import TABLES
from policyopt.report.sensitivity.text import document
from policyopt.studies.sensitivity.answer import Sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(answer: Sensitivity) -> Figure:
    from policyopt.report.sensitivity.figure import figure

    return figure(answer)


def _restore(saved: Sensitivity) -> Sensitivity:
    late = saved.late_start
    if late:
        runs = {key: restore(run) for key in ("reoptimized", "shifted") if (run := getattr(late, key))}
        late = late.model_copy(update=runs)
    return saved.model_copy(update={"result": restore(saved.result), "late_start": late})


KIND = Kind[Sensitivity](
    type=Sensitivity,
    restore=_restore,
    status=lambda answer: answer.result.status,
    json=result_text,
    text=document,
    figure=_figure,
    tables=TABLES,
)
