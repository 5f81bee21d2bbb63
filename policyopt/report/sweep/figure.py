"""A sweep drawn: curves over one name, or a heat map over two."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from policyopt.problem import words
from policyopt.report.actions import label as described
from policyopt.report.result.goal import Goal
from policyopt.report.style import INK, LIMIT, PLAN, label_values, page, wrapped
from policyopt.report.sweep.columns import verdict
from policyopt.report.sweep.text import details, headline
from policyopt.studies.sweep.answer import Point, Sweep, score

_MOST_PANELS = 4
_BAD = "breaks a constraint, or failed"


def figure(sweep: Sweep) -> Figure:
    title = sweep.results[0].problem.title or headline(sweep)
    return _curves(sweep, title) if len(sweep.axes) == 1 else _heat_map(sweep, title)


def _shown(value: float | str) -> str:
    return wrapped(value, 14) if isinstance(value, str) else words.figure(value, 4)


def _curves(sweep: Sweep, title: str) -> Figure:
    ((name, values),) = sweep.axes.items()
    named, held, first = isinstance(values[0], str), sweep.held is not None, sweep.results[0]
    goal, order = Goal.of(first.problem), values if named else sorted(values)
    points = {point.varied[name]: point for point in sweep.results}
    labels = [goal.of_score(first), *(label for label, _ in details(first, held=held))][:_MOST_PANELS]
    heights = np.full((len(order), len(labels)), np.nan)
    for row, value in enumerate(order):
        if point := points.get(value):
            own = [goal.sign * score(point), *(number for _, number in details(point, held=held))][: len(labels)]
            heights[row, : len(own)] = np.array(own, float)
    bad = np.array([value in points and bool(verdict(points[value])) for value in order])
    places = np.arange(len(order)) if named else np.array(order)
    with page(title, [2.4] + [1.3] * (len(labels) - 1)) as (drawing, panels):
        for panel, label, column in zip(panels, labels, heights.T, strict=True):
            panel.plot(places, np.where(bad, np.nan, column), "o" if named else "o-", color=PLAN, markersize=5)
            panel.plot(places[bad], column[bad], "x", color=LIMIT, markersize=8, markeredgewidth=2, label=_BAD)
            _not_magnified(panel)
            label_values(panel, label)
        panels[0].set_title(wrapped(headline(sweep), 100), loc="left", fontsize=10.5)
        if bad.any():
            drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower left")
        if named:
            panels[-1].set_xticks(places, list(map(_shown, order)))
            panels[-1].set_xlim(-0.5, len(order) - 0.5)
        panels[-1].set_xlabel(wrapped(described(name, first.problem.model), 90))
    return drawing


def _not_magnified(panel: Axes) -> None:
    """A constant, such as a cap that always binds, would otherwise show its rounding errors as a trend."""
    low, high = panel.get_ylim()
    middle, least = (low + high) / 2, 0.005 * abs(low + high)
    if high - low < least:
        panel.set_ylim(middle - least, middle + least)


def _heat_map(sweep: Sweep, title: str) -> Figure:
    (across, columns), (up, rows) = ((name, sorted(values)) for name, values in sweep.axes.items())
    goal, grid = Goal.of(sweep.results[0].problem), np.full((len(rows), len(columns)), np.nan)

    def cell(point: Point) -> tuple[int, int]:
        return rows.index(point.varied[up]), columns.index(point.varied[across])

    for point in sweep.results:
        if point.status in ("solved", "simulated"):
            grid[cell(point)] = goal.sign * score(point)
    with page(title, [5.0]) as (drawing, (panel,)):
        image = panel.imshow(grid, origin="lower", aspect="auto", cmap=colormaps["cividis"].with_extremes(bad="#EEE"))
        drawing.colorbar(image, label=wrapped(goal.of_score(sweep.results[0]), 50))
        if max(grid.shape) <= 10:
            for row, column in np.argwhere(np.isfinite(grid)):
                ink = "white" if np.asarray(image.norm(grid[row, column])) < 0.55 else INK
                panel.text(column, row, words.figure(grid[row, column], 3), ha="center", va="center", color=ink)
        marked = [cell(point) for point in sweep.results if verdict(point)] + np.argwhere(np.isnan(grid)).tolist()
        if marked:
            ys, xs = np.array(marked).T + 0.28 * (max(grid.shape) <= 10)
            panel.plot(xs, ys, "x", color=LIMIT, markersize=8, markeredgewidth=2, label=_BAD)
            drawing.legend(loc="outside lower left")
        for axis, name, values in ((panel.xaxis, across, columns), (panel.yaxis, up, rows)):
            ticks = range(0, len(values), -(-len(values) // 10))
            axis.set_ticks(ticks, [_shown(values[tick]) for tick in ticks])
            axis.set_label_text(wrapped(described(name, sweep.results[0].problem.model), 55))
        panel.grid(False)
        panel.set_title(wrapped(headline(sweep), 90), loc="left", fontsize=10.5)
    return drawing
