"""How a Reproduction is shown."""

from __future__ import annotations

from io import BytesIO
from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.kind import Kind
from policyopt.report.reproduction.page import page, values_csv
from policyopt.report.reproduction.text import text
from policyopt.report.result import restored
from policyopt.studies.reproduce.reproduction import Paper, Reproduction
from policyopt.studies.reproduce.study import RECIPES, panels_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _WithPapers(Kind[Reproduction]):
    """Besides the usual files, a sheet of figures for each paper."""

    @property
    def files(self) -> list[str]:
        return [*super().files, *(f"{model}.png" for model in RECIPES)]

    def images(self, answer: Reproduction) -> dict[str, bytes]:
        sheets = {f"{paper.model}.png": _sheet(paper) for paper in answer.papers if paper.panels}
        return super().images(answer) | sheets


def _sheet(paper: Paper) -> bytes:
    from policyopt.report.reproduction.figure import sheet

    image = BytesIO()
    sheet(paper.title, paper.panels).savefig(image, format="png", dpi=85)
    return image.getvalue()


def _figure(reproduction: Reproduction) -> Figure:
    from policyopt.report.reproduction.figure import contests

    return contests(reproduction)


def _restored(saved: Reproduction) -> Reproduction:
    return saved.model_copy(update={"papers": list(map(_restored_paper, saved.papers))})


def _restored_paper(paper: Paper) -> Paper:
    contests = [
        own.model_copy(update={"published": restored(own.published), "optimised": restored(own.optimised)})
        for own in paper.contests
    ]
    return paper.model_copy(update={"contests": contests, "panels": panels_of(paper.model)})


KIND = _WithPapers(
    type=Reproduction,
    restored=_restored,
    status=lambda reproduction: reproduction.status,
    json=result_text,
    text=text,
    figure=_figure,
    tables={"README.md": page, "values.csv": values_csv},
)
