"""How a Reproduction is shown."""

from __future__ import annotations

from io import BytesIO
from typing import TYPE_CHECKING

from policyopt.io.result_file import result_text
from policyopt.report.kind import Kind
from policyopt.report.reproduction.page import page, values_csv
from policyopt.report.reproduction.text import document
from policyopt.report.result import restore
from policyopt.studies.reproduce.reproduction import Paper, Reproduction
from policyopt.studies.reproduce.study import RECIPES, panels_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _ReproductionKind(Kind[Reproduction]):
    """A kind whose folder also holds a sheet of figures for each paper."""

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


def _restore(saved: Reproduction) -> Reproduction:
    return saved.model_copy(update={"papers": list(map(_restore_paper, saved.papers))})


def _restore_paper(paper: Paper) -> Paper:
    """A loaded paper with its trajectories replayed and its figures computed again."""
    contests = [
        contest.model_copy(update={"published": restore(contest.published), "optimised": restore(contest.optimised)})
        for contest in paper.contests
    ]
    return paper.model_copy(update={"contests": contests, "panels": panels_of(paper.model)})


KIND = _ReproductionKind(
    type=Reproduction,
    restore=_restore,
    status=lambda reproduction: reproduction.status,
    json=result_text,
    text=document,
    figure=_figure,
    tables={"README.md": page, "values.csv": values_csv},
)
