"""How a Sensitivity is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.kind import Kind
from policyopt.report.result import restored
from policyopt.report.sensitivity.tables import TABLES
from policyopt.report.sensitivity.text import text
from policyopt.studies.sensitivity.answer import Sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(answer: Sensitivity) -> Figure:
    from policyopt.report.sensitivity.figure import figure

    return figure(answer)


def _restored(saved: Sensitivity) -> Sensitivity:
    late = saved.late_start
    if late:
        runs = {key: restored(own) for key in ("reoptimized", "shifted") if (own := getattr(late, key))}
        late = late.model_copy(update=runs)
    return saved.model_copy(update={"result": restored(saved.result), "late_start": late})


KIND = Kind[Sensitivity](
    type=Sensitivity,
    restored=_restored,
    status=lambda answer: answer.result.status,
    json=result_text,
    text=text,
    figure=_figure,
    tables=TABLES,
)
