"""Sheets of small panels: a paper's figures, and its policies beside the optimised ones."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from policyopt.problem import words
from policyopt.report.panels import TIME_MARGIN
from policyopt.report.reproduction.cells import change
from policyopt.report.style import LIMIT, NOTHING, SERIES, page
from policyopt.studies.reproduce.reproduction import Contest, Curve, Panel, Reproduction

_COLUMNS = 3
_PANEL_INCHES = (4.2, 3.2)
_LEGEND_COLUMNS = 4
_LEGEND_ROW_POINTS = 12
_VISIBLE_RATIO = 500
"""A curve this many times below the highest peak cannot be told from the axis."""
_COLOURS = (*SERIES, LIMIT)
_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "joined": {"marker": "."},
}
_LEGEND: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "borderaxespad": 0,
    "borderpad": 0.1,
    "fontsize": 8,
    "labelspacing": 0.2,
    "columnspacing": 0.9,
    "handlelength": 1.3,
    "handletextpad": 0.4,
}


def sheet(title: str, panels: Sequence[Panel]) -> Figure:
    """A figure with these panels in a grid."""
    columns = max(min(len(panels), _COLUMNS), 1)
    rows = max(math.ceil(len(panels) / columns), 1)
    with page(title, [1]) as (figure, (unused,)):
        unused.remove()
        figure.set_size_inches(max(columns, 1.7) * _PANEL_INCHES[0], rows * _PANEL_INCHES[1] + 0.5)
        for place, panel in enumerate(panels, 1):
            _draw(figure.add_subplot(rows, columns, place), panel)
    return figure


def contests(reproduction: Reproduction) -> Figure:
    """A sheet with a panel for each policy of a paper that was optimised."""
    panels = [_contest(paper.model, contest) for paper in reproduction.papers for contest in paper.contests]
    return sheet("Each paper's policy beside the optimised one", panels)


def _contest(model: str, contest: Contest) -> Panel:
    """One curve under the optimised policy and under the paper's."""
    runs = [run for run in (contest.optimised.trajectory, contest.published.trajectory) if run]
    # A long horizon would squeeze the epidemic into the left edge.
    visible = max((run[contest.curve].max() for run in runs), default=0) / _VISIBLE_RATIO
    end = TIME_MARGIN * max((run.times[run[contest.curve] >= visible].max(initial=0) for run in runs), default=0)
    curves = []
    if run := contest.optimised.trajectory:
        curves.append(Curve(run.times[run.times <= end], run[contest.curve][run.times <= end], "optimised"))
    if run := contest.published.trajectory:
        values = run[contest.curve][run.times <= end]
        curves.append(Curve(run.times[run.times <= end], values, "the paper's", style="dashed"))
    label = contest.published.problem.model.descriptions.get(contest.curve, contest.curve)
    return Panel(f"{contest.title}\n{model}: objective {change(contest)}", "day", label, curves)


def _draw(axes: Axes, panel: Panel) -> None:
    """Draw one panel, with its legend between the title and the plot."""
    for place, curve in enumerate(panel.curves):
        colour = _COLOURS[(place if curve.colour is None else curve.colour) % len(_COLOURS)]
        x, y = np.asarray(curve.x), np.asarray(curve.y)
        if curve.style == "point":
            axes.plot(x, y, "o", color=colour)
            axes.annotate(curve.label, (x, y), (-7, -4), textcoords="offset points", ha="right", fontsize=8.5)
            axes.set_xmargin(0.1)
        else:
            axes.plot(x, y, color=colour, label=curve.label, linewidth=1.5, **_STYLES[curve.style])
    for start, end in panel.spans:
        axes.axvspan(start, end, color=NOTHING, alpha=0.18, linewidth=0)
    if panel.log:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: words.figure(value)))
    axes.set(xlabel=panel.x, ylabel=panel.y)
    # Between the title and the plot, a legend can hide no curve.
    entries = len(axes.get_legend_handles_labels()[1])
    if entries:
        axes.legend(ncols=_LEGEND_COLUMNS, **_LEGEND)
    axes.set_title(
        panel.title, loc="left", fontsize=10, pad=6 + _LEGEND_ROW_POINTS * math.ceil(entries / _LEGEND_COLUMNS)
    )
