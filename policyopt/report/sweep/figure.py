"""A sweep drawn: curves over one name, or a heat map over two."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from policyopt.problem import words
from policyopt.report.actions import label as described
from policyopt.report.many_results import is_sound
from policyopt.report.result.goal import Goal
from policyopt.report.style import INK, LIMIT, PLAN, label_values, page, wrap
from policyopt.report.sweep.text import details, headline
from policyopt.studies.sweep.answer import Point, Sweep, score

_MOST_PANELS = 4
_MOST_LABELLED_CELLS = 10
_BAD = "breaks a constraint, or failed"


def figure(sweep: Sweep) -> Figure:
    title = sweep.results[0].problem.title or headline(sweep)
    return _curves(sweep, title) if len(sweep.axes) == 1 else _heat_map(sweep, title)


def _tick_label(value: float | str) -> str:
    return wrap(value, 14) if isinstance(value, str) else words.figure(value, 4)


def _curves(sweep: Sweep, title: str) -> Figure:
    """The objective and the first few details, each in a panel over the one name that was varied."""
    ((name, values),) = sweep.axes.items()
    is_categorical = isinstance(values[0], str)
    held = sweep.held is not None
    first = sweep.results[0]
    goal = Goal.of(first.problem)
    order = values if is_categorical else sorted(values)
    points = {point.varied[name]: point for point in sweep.results}
    labels = [goal.of_score(first), *(label for label, _ in details(first, held=held))][:_MOST_PANELS]
    heights = np.full((len(order), len(labels)), np.nan)
    for row, value in enumerate(order):
        if point := points.get(value):
            numbers = [goal.sign * score(point), *(number for _, number in details(point, held=held))][: len(labels)]
            heights[row, : len(numbers)] = np.array(numbers, float)
    bad = np.array([value in points and not is_sound(points[value]) for value in order])
    places = np.arange(len(order)) if is_categorical else np.array(order)
    with page(title, [2.4] + [1.3] * (len(labels) - 1)) as (drawing, panels):
        for panel, label, column in zip(panels, labels, heights.T, strict=True):
            panel.plot(places, np.where(bad, np.nan, column), "o" if is_categorical else "o-", color=PLAN, markersize=5)
            panel.plot(places[bad], column[bad], "x", color=LIMIT, markersize=8, markeredgewidth=2, label=_BAD)
            _widen_flat_axis(panel)
            label_values(panel, label)
        panels[0].set_title(wrap(headline(sweep), 100), loc="left", fontsize=10.5)
        if bad.any():
            drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower left")
        if is_categorical:
            panels[-1].set_xticks(places, list(map(_tick_label, order)))
            panels[-1].set_xlim(-0.5, len(order) - 0.5)
        panels[-1].set_xlabel(wrap(described(name, first.problem.model), 90))
    return drawing


def _widen_flat_axis(panel: Axes) -> None:
    """Widen a narrow axis, on which a constant such as a binding cap would show its rounding errors as a trend."""
    low, high = panel.get_ylim()
    middle = (low + high) / 2
    least = 0.005 * abs(low + high)
    if high - low < least:
        panel.set_ylim(middle - least, middle + least)


def _heat_map(sweep: Sweep, title: str) -> Figure:
    """The objective over the grid of two names, with a cross on each point that is not sound."""
    (across, columns), (up, rows) = ((name, sorted(values)) for name, values in sweep.axes.items())
    goal = Goal.of(sweep.results[0].problem)
    grid = np.full((len(rows), len(columns)), np.nan)

    def cell(point: Point) -> tuple[int, int]:
        return rows.index(point.varied[up]), columns.index(point.varied[across])

    for point in sweep.results:
        if point.status in ("solved", "simulated"):
            grid[cell(point)] = goal.sign * score(point)
    with page(title, [5.0]) as (drawing, (panel,)):
        image = panel.imshow(grid, origin="lower", aspect="auto", cmap=colormaps["cividis"].with_extremes(bad="#EEE"))
        drawing.colorbar(image, label=wrap(goal.of_score(sweep.results[0]), 50))
        has_numbers = max(grid.shape) <= _MOST_LABELLED_CELLS
        if has_numbers:
            for row, column in np.argwhere(np.isfinite(grid)):
                ink = "white" if np.asarray(image.norm(grid[row, column])) < 0.55 else INK
                panel.text(column, row, words.figure(grid[row, column], 3), ha="center", va="center", color=ink)
        marked = [cell(point) for point in sweep.results if not is_sound(point)] + np.argwhere(np.isnan(grid)).tolist()
        if marked:
            # A cross moves aside for the number in its cell.
            ys, xs = np.array(marked).T + (0.28 if has_numbers else 0.0)
            panel.plot(xs, ys, "x", color=LIMIT, markersize=8, markeredgewidth=2, label=_BAD)
            drawing.legend(loc="outside lower left")
        for axis, name, values in ((panel.xaxis, across, columns), (panel.yaxis, up, rows)):
            ticks = range(0, len(values), math.ceil(len(values) / _MOST_LABELLED_CELLS))
            axis.set_ticks(ticks, [_tick_label(values[tick]) for tick in ticks])
            axis.set_label_text(wrap(described(name, sweep.results[0].problem.model), 55))
        panel.grid(False)
        panel.set_title(wrap(headline(sweep), 90), loc="left", fontsize=10.5)
    return drawing
